//! Puts the rows of one buffer in order. No row moves: an order is a list of positions in the buffer.

use sfc::Curve;
use tracing::trace_span;

use crate::write::buffer::{Buffer, Row};
use crate::{Error, Result, Sort, WriteOptions};

/// Some consecutive rows of the output, which is what the sorter yields.
pub(crate) struct SortedRows {
    pub buffer: Buffer,
    pub order: Vec<u32>,
    /// Where in `order` each R*-Grove partition ends, since a page should end there too.
    pub partition_ends: Option<Vec<usize>>,
}

/// The order of all rows along `curve`. Rows with equal keys stay as they came.
pub(crate) fn along(buffer: &Buffer, curve: Curve) -> Result<Vec<u32>> {
    let _parallel = trace_span!("sort").entered();
    sfc::order(buffer.all_rows(), curve).map_err(Error::argument)
}

impl SortedRows {
    pub(crate) fn as_given(buffer: Buffer) -> SortedRows {
        SortedRows { order: (0..buffer.len() as u32).collect(), buffer, partition_ends: None }
    }

    /// Orders `buffer` by the options' sort and sort group.
    pub(crate) fn new(buffer: Buffer, options: &WriteOptions) -> Result<SortedRows> {
        let order = match (options.sort.curve(), options.sort_group) {
            (None, _) => return Ok(SortedRows::as_given(buffer)),
            _ if options.sort == Sort::RGrove => return SortedRows::partitioned(buffer, options),
            (Some(curve), None) => along(&buffer, curve)?,
            (Some(curve), Some(group)) => {
                sfc::order_in_groups(buffer.all_rows(), curve, group).map_err(Error::argument)?
            }
        };
        Ok(SortedRows { buffer, order, partition_ends: None })
    }

    fn partitioned(buffer: Buffer, options: &WriteOptions) -> Result<SortedRows> {
        let (mut order, mut ends) = (Vec::new(), Vec::new());
        for rows in buffer.all_rows().chunks(options.sort_group.unwrap_or(usize::MAX)) {
            let partitions = sfc::rgrove(rows, Row::weight, options.vertices_in_page() as u64)
                .map_err(Error::argument)?;
            let start = order.len();
            ends.extend(partitions.ends.iter().map(|end| start + end));
            order.extend(partitions.order.iter().map(|index| start as u32 + index));
        }
        Ok(SortedRows { buffer, order, partition_ends: Some(ends) })
    }
}
