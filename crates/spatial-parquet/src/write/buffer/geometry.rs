//! One geometry column's values for rows that lie all over a buffer.

use arrow_array::ArrayRef;
use arrow_schema::DataType;
use geoschema::arrow::WkbArray;
use geoschema::wkb::point_wkb;
use geoschema::{Columns, Dims, GeometryType, Kind, RawColumns};

use super::Buffer;
use super::array::{BufferedArray, text_array, touch};
use super::measure::wkb_array;
use super::row::Row;
use crate::{Error, Result};

pub(crate) struct BufferedGeometry<'a> {
    buffer: &'a Buffer,
    arrays: Vec<WkbArray>,
    /// In the primary column, a plain point is in its [`Row`] and perhaps in no array.
    is_primary: bool,
    /// Whether every row is such a point, or null.
    has_no_wkb: bool,
}

fn points(rows: &[Row]) -> Result<Columns> {
    let axis = |axis: usize| rows.iter().map(|row| row.center[axis]).collect();
    let offsets: Vec<_> = (0..rows.len() as u32 + 1).collect();
    let raw = RawColumns {
        types: vec![GeometryType::new(Kind::Point, Dims::Xy).code(); rows.len()],
        part_offsets: offsets.clone(),
        coord_offsets: offsets,
        x: axis(0),
        y: axis(1),
        ..RawColumns::default()
    };
    Columns::from_raw(raw).map_err(Error::data)
}

impl<'a> BufferedGeometry<'a> {
    pub(crate) fn new(buffer: &'a Buffer, batches: &[BufferedArray], is_primary: bool) -> Self {
        let arrays = batches.iter().map(|array| wkb_array(&array.values)).collect();
        let has_no_wkb = is_primary && batches.iter().all(|array| array.values.is_empty());
        BufferedGeometry { buffer, arrays, is_primary, has_no_wkb }
    }

    /// The rows that `order` names, or none unless this is the primary column.
    fn rows(&self, order: &[u32]) -> Vec<Row> {
        if self.is_primary { self.buffer.rows(order) } else { Vec::new() }
    }

    /// The WKB of the rows that `order` names. It is `None` for a null, and where `rows` has a plain point.
    fn wkb(&self, order: &[u32], rows: &[Row]) -> Vec<Option<&[u8]>> {
        let wkb = |(at, &index): (usize, &u32)| {
            let (batch, row) =
                rows.get(at).is_none_or(Row::needs_wkb).then(|| self.buffer.place(index))?;
            self.arrays[batch].get(row)
        };
        order.iter().enumerate().map(wkb).collect()
    }

    /// Each row's bytes of WKB, in a column that is not the primary one.
    pub(crate) fn lengths(&self, order: &[u32]) -> impl Iterator<Item = usize> {
        self.wkb(order, &[]).into_iter().map(|wkb| wkb.map_or(0, <[u8]>::len))
    }

    /// Replaces the contents of `columns` by the rows that `order` names.
    pub(crate) fn gather(&self, order: &[u32], columns: &mut Columns) -> Result<()> {
        let rows = self.rows(order);
        if self.is_primary && rows.iter().all(Row::is_point) {
            return points(&rows).map(|points| *columns = points);
        }
        columns.clear();
        let all = self.wkb(order, &rows);
        touch(&all);
        for (at, wkb) in all.into_iter().enumerate() {
            match (wkb, rows.get(at).filter(|row| row.is_point())) {
                (Some(wkb), _) => columns.push_wkb(wkb).map_err(Error::data)?,
                (_, Some(row)) => columns.push_wkb(&point_wkb(row.center)).map_err(Error::data)?,
                _ => columns.push_null(),
            }
        }
        Ok(())
    }

    /// The rows that `order` names, as a `LargeBinary` array of WKB.
    pub(crate) fn array(&self, order: &[u32]) -> Result<ArrayRef> {
        let rows = self.rows(order);
        let points: Vec<_> =
            rows.iter().map(|row| row.is_point().then(|| point_wkb(row.center))).collect();
        let mut all = self.wkb(order, &rows);
        for (wkb, point) in all.iter_mut().zip(&points) {
            *wkb = wkb.or(point.as_ref().map(|point| &point[..]));
        }
        text_array(&all, &DataType::LargeBinary)
    }

    /// As [`array`](Self::array), but with nulls for plain points, and empty if there is nothing else.
    pub(crate) fn without_points(&self, order: &[u32]) -> Result<ArrayRef> {
        let rows = if self.has_no_wkb { Vec::new() } else { self.rows(order) };
        let are_points = self.is_primary && !rows.iter().any(Row::needs_wkb);
        let all = if are_points { Vec::new() } else { self.wkb(order, &rows) };
        text_array(&all, &DataType::LargeBinary)
    }
}
