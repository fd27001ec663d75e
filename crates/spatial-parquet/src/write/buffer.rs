//! Rows waiting to be ordered and written.

use arrow_array::cast::AsArray;
use arrow_array::{Array, ArrayRef, RecordBatch};
use geoschema::arrow::WkbArray;
use geoschema::{Columns, wkb};
use rayon::prelude::*;
use sfc::{Curve, Locate};

use super::table::Table;
use crate::{Error, Result, Sort, WriteOptions};

/// Bytes of WKB that are worth another task.
const TASK_BYTES: usize = 1 << 17;

/// What ordering and cutting need of a row, in one place so that each costs one cache miss.
#[derive(Clone, Copy, Default)]
pub(super) struct Row {
    pub center: [f64; 2],
    /// What its primary geometry adds to a page.
    pub weight: u32,
    batch: u32,
}

impl Locate for Row {
    #[inline]
    fn center(&self) -> [f64; 2] {
        self.center
    }
}

/// An amount of rows.
#[derive(Clone, Copy, Default)]
pub(super) struct Size {
    pub rows: usize,
    pub weight: usize,
    pub bytes: usize,
}

impl std::ops::Add for Size {
    type Output = Size;

    fn add(self, other: Size) -> Size {
        Size {
            rows: self.rows + other.rows,
            weight: self.weight + other.weight,
            bytes: self.bytes + other.bytes,
        }
    }
}

impl std::ops::AddAssign for Size {
    fn add_assign(&mut self, other: Size) {
        *self = *self + other;
    }
}

struct Batch {
    rows: RecordBatch,
    start: usize,
    /// The mean, apart from the primary geometry.
    other_bytes_per_row: usize,
}

/// A row's batch and its position there.
pub(super) type Place = (usize, usize);

#[derive(Default)]
pub(super) struct Buffer {
    batches: Vec<Batch>,
    rows: Vec<Row>,
    size: Size,
    memory: usize,
}

/// Positions in a buffer, and where pages should end if the order has an opinion.
pub(super) struct Ordered {
    pub order: Vec<u32>,
    pub partition_ends: Option<Vec<usize>>,
}

/// A geometry's vertices, or for one that is mostly structure, as many as its bytes would hold.
pub(super) fn weight(vertices: usize, wkb_len: usize) -> u32 {
    vertices.max(wkb_len / 32).max(1) as u32
}

pub(super) fn wkb_array(array: &ArrayRef) -> WkbArray {
    WkbArray::new(array).expect("batches were checked against the schema")
}

/// The bytes that an array's own rows take, even if it is a slice of a larger one.
fn slice_bytes(array: &ArrayRef) -> usize {
    let views = (array.as_string_view_opt().map(|views| views.total_buffer_bytes_used()))
        .or_else(|| array.as_binary_view_opt().map(|views| views.total_buffer_bytes_used()));
    let own = views
        .map(|bytes| bytes + 16 * array.len())
        .or_else(|| array.to_data().get_slice_memory_size().ok());
    own.unwrap_or_else(|| array.get_array_memory_size())
}

pub(super) fn batch_bytes(batch: &RecordBatch) -> usize {
    batch.columns().iter().map(slice_bytes).sum()
}

impl Buffer {
    pub(super) fn len(&self) -> usize {
        self.rows.len()
    }

    pub(super) fn size(&self) -> Size {
        self.size
    }

    /// Checks every geometry now, while errors can still name the input's row.
    pub(super) fn push(&mut self, table: &Table, batch: RecordBatch, first_row: u64) -> Result<()> {
        let (start, len) = (self.rows.len(), batch.num_rows());
        if len == 0 {
            return Ok(());
        }
        self.rows.resize(start + len, Row { batch: self.batches.len() as u32, ..Row::default() });
        for &column in &table.geometries {
            let array = wkb_array(batch.column(column));
            let task_rows = (len * TASK_BYTES / slice_bytes(batch.column(column)).max(1)).max(1);
            let measure = |(task, rows): (usize, &mut [Row])| {
                rows.iter_mut().zip(task * task_rows..).find_map(|(row, index)| {
                    let (center, weight) =
                        match array.get(index).map(|bytes| (wkb::summarize(bytes), bytes.len())) {
                            None => ([f64::NAN; 2], 1),
                            Some((Ok(summary), len)) => {
                                (summary.bbox.to_array().center(), weight(summary.vertices, len))
                            }
                            Some((Err(error), _)) => {
                                return Some(Error::data(error).in_row(first_row + index as u64));
                            }
                        };
                    if column == table.primary {
                        (row.center, row.weight) = (center, weight);
                    }
                    None
                })
            };
            if let Some(error) =
                self.rows[start..].par_chunks_mut(task_rows).enumerate().find_map_first(measure)
            {
                return Err(error.in_column(table.schema.field(column).name()));
            }
        }
        let bytes = batch_bytes(&batch);
        // Spare capacity counts, but not the rest of a larger batch, whose other slices count for themselves.
        self.memory +=
            Some(batch.get_array_memory_size()).filter(|&held| held < 3 * bytes).unwrap_or(bytes);
        let other_bytes_per_row = (bytes - slice_bytes(batch.column(table.primary))) / len.max(1);
        self.size += Size {
            rows: len,
            weight: self.rows[start..].iter().map(|row| row.weight as usize).sum(),
            bytes,
        };
        self.batches.push(Batch { rows: batch, start, other_bytes_per_row });
        Ok(())
    }

    /// What the batches hold on to.
    pub(super) fn memory(&self) -> usize {
        self.memory
    }

    pub(super) fn as_given(&self) -> Ordered {
        Ordered { order: (0..self.len() as u32).collect(), partition_ends: None }
    }

    pub(super) fn sorted(&self, curve: Curve) -> Result<Vec<u32>> {
        sfc::order(&self.rows, curve).map_err(Error::argument)
    }

    pub(super) fn ordered(&self, options: &WriteOptions) -> Result<Ordered> {
        let Some(curve) = options.sort.curve() else { return Ok(self.as_given()) };
        let Some(group) =
            options.sort_group.or((options.sort == Sort::RGrove).then_some(usize::MAX))
        else {
            return Ok(Ordered { order: self.sorted(curve)?, partition_ends: None });
        };
        if options.sort != Sort::RGrove {
            let order = sfc::order_in_groups(&self.rows, curve, group).map_err(Error::argument)?;
            return Ok(Ordered { order, partition_ends: None });
        }
        let (mut order, mut ends) = (Vec::new(), Vec::new());
        for rows in self.rows.chunks(group) {
            let (partitions, start) = (
                sfc::rgrove(rows, |row| row.weight, options.page_vertices as u64)
                    .map_err(Error::argument)?,
                order.len(),
            );
            ends.extend(partitions.ends.iter().map(|end| start + end));
            order.extend(partitions.order.iter().map(|index| start as u32 + index));
        }
        Ok(Ordered { order, partition_ends: Some(ends) })
    }

    #[inline]
    pub(super) fn row(&self, index: u32) -> Row {
        self.rows[index as usize]
    }

    /// An estimate, from the row's weight and its batch's mean.
    #[inline]
    pub(super) fn row_size(&self, row: Row) -> Size {
        let weight = row.weight as usize;
        Size {
            rows: 1,
            weight,
            bytes: 16 * weight + 9 + self.batches[row.batch as usize].other_bytes_per_row,
        }
    }

    pub(super) fn places(&self, order: &[u32]) -> Vec<Place> {
        let place = |&index: &u32| {
            let batch = self.row(index).batch as usize;
            (batch, index as usize - self.batches[batch].start)
        };
        order.par_iter().with_min_len(1 << 14).map(place).collect()
    }

    pub(super) fn column(&self, column: usize) -> BufferedColumn<'_> {
        BufferedColumn(
            self.batches.iter().map(|batch| batch.rows.column(column).as_ref()).collect(),
        )
    }

    pub(super) fn geometry(&self, column: usize) -> BufferedGeometry {
        BufferedGeometry(
            self.batches.iter().map(|batch| wkb_array(batch.rows.column(column))).collect(),
        )
    }
}

/// One column of every batch.
pub(super) struct BufferedColumn<'a>(Vec<&'a dyn Array>);

impl BufferedColumn<'_> {
    pub(super) fn gather(&self, places: &[Place]) -> Result<ArrayRef> {
        let (batch, start) = places[0];
        if places.iter().zip(start..).all(|(&place, row)| place == (batch, row)) {
            return Ok(self.0[batch].slice(start, places.len()));
        }
        arrow_select::interleave::interleave(&self.0, places).map_err(Error::data)
    }
}

pub(super) struct BufferedGeometry(Vec<WkbArray>);

impl BufferedGeometry {
    #[inline]
    pub(super) fn get(&self, (batch, row): Place) -> Option<&[u8]> {
        self.0[batch].get(row)
    }

    /// Replaces the contents of `columns`.
    pub(super) fn gather(&self, places: &[Place], columns: &mut Columns) -> Result<()> {
        columns.clear();
        for &place in places {
            match self.get(place) {
                Some(wkb) => columns.push_wkb(wkb).map_err(Error::data)?,
                None => columns.push_null(),
            }
        }
        Ok(())
    }
}
