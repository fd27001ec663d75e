//! Decoded geometry as an Arrow array of WKB.

use std::ops::Range;
use std::sync::Arc;

use arrow_array::builder::make_view;
use arrow_array::{ArrayRef, BinaryArray, BinaryViewArray};
use arrow_buffer::{NullBufferBuilder, OffsetBuffer};
use geoschema::wkb::{POINT_BYTES, point_wkb};
use geoschema::{Columns, Dims, GeometryType, Kind};

use crate::{Error, Result};

const MOST_RESERVED: usize = 16 << 20;

pub(crate) struct WkbBuilder {
    values: Vec<u8>,
    /// Empty for as long as all rows are points in two dimensions, which are equally long.
    offsets: Vec<i32>,
    /// In the place of offsets, if the array is to be one of views.
    views: Option<Vec<u128>>,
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
            views: None,
            likely_rows: rows.min(MOST_RESERVED / 4),
            nulls: NullBufferBuilder::new(0),
        }
    }

    /// Makes it build an array of views.
    pub(crate) fn use_views(&mut self) {
        self.views = Some(Vec::with_capacity(self.likely_rows));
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
            let are_points = || types.iter().fold(true, |all, &code| all & (code == point));
            if let Some(views) = &mut self.views {
                append_views(columns, rows, are_points(), &mut self.values, views);
                continue;
            }
            if self.offsets.is_empty() {
                if are_points() {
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
        if let Some(views) = self.views {
            // Repeated points leave most of the reserved room unused.
            self.values.shrink_to(2 * self.values.len());
            let values = [self.values.into()].into();
            #[allow(unsafe_code, reason = "checking the views takes as long as making them")]
            // SAFETY: each row has one view, which is of bytes that were then written to the one buffer. Its length
            // has just been found to fit the views' offsets.
            let array = unsafe {
                BinaryViewArray::new_unchecked(views.into(), values, self.nulls.finish())
            };
            return Ok(Arc::new(array));
        }
        let offsets = match self.offsets.is_empty() {
            true => OffsetBuffer::from_repeated_length(POINT_BYTES, self.nulls.len()),
            false => OffsetBuffer::new(self.offsets.into()),
        };
        let array = BinaryArray::try_new(offsets, self.values.into(), self.nulls.finish());
        Ok(Arc::new(array.map_err(Error::data)?))
    }
}

/// Sorting puts equal points side by side, and their views then share one copy.
fn append_views(
    columns: &Columns,
    rows: Range<usize>,
    are_points: bool,
    values: &mut Vec<u8>,
    views: &mut Vec<u128>,
) {
    let raw = columns.as_raw();
    let [first, end] = [rows.start, rows.end]
        .map(|row| raw.coord_offsets[raw.part_offsets[row] as usize] as usize);
    if are_points && end - first == rows.len() {
        // The views of points differ only in their last member, which is the offset.
        let (start, mut last, mut view) = (make_view(&point_wkb([0.0; 2]), 0, 0), None, 0);
        views.extend(raw.x[first..end].iter().zip(&raw.y[first..end]).map(|(&x, &y)| {
            let bits = Some([x.to_bits(), y.to_bits()]);
            if std::mem::replace(&mut last, bits) != bits {
                view = start | (values.len() as u128) << 96;
                values.extend_from_slice(&point_wkb([x, y]));
            }
            view
        }));
        return;
    }
    let mut offsets = vec![values.len()];
    columns.write_wkb(rows, values, |end| offsets.push(end));
    let view = |&[start, end]: &[usize; 2]| make_view(&values[start..end], 0, start as u32);
    views.extend(offsets.array_windows().map(view));
}

#[test]
fn other_rows_may_follow_points() {
    let [point, other, empty] = [[0.0, 2.0], [-0.0, 2.0], [f64::NAN; 2]].map(point_wkb);
    let line = [1, 2, 0, 0, 0, 0, 0, 0, 0];
    let points = [&point, &point, &other, &point, &empty, &point].map(|own| Some(&own[..]));
    let rows = [&points[..], &[None, Some(&line), Some(&point)]].concat();
    let mut columns = Columns::new();
    for &row in &rows {
        columns.push_wkb_option(row).unwrap();
    }
    for (cut, end) in (0..=rows.len()).flat_map(|end| (0..=end).map(move |cut| (cut, end))) {
        for as_views in [false, true] {
            let mut builder = WkbBuilder::new(0, 0);
            if as_views {
                builder.use_views();
            }
            builder.append(&columns, [0..cut, cut..end].into_iter());
            let array = geoschema::arrow::WkbArray::new(&builder.finish().unwrap()).unwrap();
            assert_eq!(array.iter().collect::<Vec<_>>(), rows[..end]);
        }
    }
}
