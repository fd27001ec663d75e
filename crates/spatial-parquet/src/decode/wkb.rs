//! Decoded geometry as an Arrow array of WKB.

use std::ops::Range;
use std::sync::Arc;

use arrow_array::{ArrayRef, BinaryArray};
use arrow_buffer::{NullBufferBuilder, OffsetBuffer};
use geoschema::wkb::POINT_BYTES;
use geoschema::{Columns, Dims, GeometryType, Kind};

use crate::{Error, Result};

const MOST_RESERVED: usize = 16 << 20;

pub(crate) struct WkbBuilder {
    values: Vec<u8>,
    /// Empty for as long as all rows are points in two dimensions, which are equally long.
    offsets: Vec<i32>,
    likely_rows: usize,
    nulls: NullBufferBuilder,
}

impl WkbBuilder {
    /// With room for so many rows and vertices, since growing would copy what has been written.
    pub(crate) fn new(rows: usize, vertices: usize) -> WkbBuilder {
        let bytes = rows.saturating_mul(13).saturating_add(vertices.saturating_mul(16));
        WkbBuilder {
            values: Vec::with_capacity(bytes.min(MOST_RESERVED)),
            offsets: Vec::new(),
            likely_rows: rows.min(MOST_RESERVED / 4),
            nulls: NullBufferBuilder::new(0),
        }
    }

    pub(crate) fn append(&mut self, columns: &Columns, rows: impl Iterator<Item = Range<usize>>) {
        let point = GeometryType::new(Kind::Point, Dims::Xy).code();
        for rows in rows {
            let (types, before) = (&columns.as_raw().types[rows.clone()], self.nulls.len());
            if types.contains(&0) {
                types.iter().for_each(|&code| self.nulls.append(code != 0));
            } else {
                self.nulls.append_n_non_nulls(types.len());
            }
            if self.offsets.is_empty() {
                if types.iter().fold(true, |all, &code| all & (code == point)) {
                    columns.write_wkb(rows, &mut self.values, |_| ());
                    continue;
                }
                self.offsets.reserve(self.likely_rows + 1);
                self.offsets.extend((0..before + 1).map(|row| (row * POINT_BYTES) as i32));
            }
            self.offsets.resize(before + 1 + rows.len(), 0);
            let mut slots = self.offsets[before + 1..].iter_mut();
            let row_end = move |end| slots.next().into_iter().for_each(|slot| *slot = end as i32);
            columns.write_wkb(rows, &mut self.values, row_end);
        }
    }

    pub(crate) fn finish(mut self) -> Result<ArrayRef> {
        if self.values.len() > i32::MAX as usize {
            return Err(Error::data("a batch would hold more than 2 GiB of WKB"));
        }
        let offsets = match self.offsets.is_empty() {
            true => OffsetBuffer::from_repeated_length(POINT_BYTES, self.nulls.len()),
            false => OffsetBuffer::new(self.offsets.into()),
        };
        let array = BinaryArray::try_new(offsets, self.values.into(), self.nulls.finish());
        Ok(Arc::new(array.map_err(Error::data)?))
    }
}

#[test]
fn other_rows_may_follow_points() {
    use arrow_array::cast::AsArray;
    use geoschema::wkb::point_wkb;

    let [point, empty] = [[1.0, 2.0], [f64::NAN; 2]].map(point_wkb);
    let line = [1, 2, 0, 0, 0, 0, 0, 0, 0];
    let rows = [Some(&point[..]), Some(&empty), Some(&point), None, Some(&line), Some(&point)];
    let mut columns = Columns::new();
    for row in rows {
        columns.push_wkb_option(row).unwrap();
    }
    for (cut, end) in (0..=rows.len()).flat_map(|end| (0..=end).map(move |cut| (cut, end))) {
        let mut builder = WkbBuilder::new(0, 0);
        builder.append(&columns, [0..cut, cut..end].into_iter());
        let array = builder.finish().unwrap();
        assert_eq!(array.as_binary::<i32>().iter().collect::<Vec<_>>(), rows[..end]);
    }
}
