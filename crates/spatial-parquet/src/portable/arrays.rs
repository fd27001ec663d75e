//! The layout's Arrow arrays, however another tool has respelled them, as columns.

use arrow_array::cast::AsArray;
use arrow_array::types::{Decimal128Type, Float64Type, Int32Type};
use arrow_array::{Array, ArrayRef};
use arrow_schema::DataType;
use geoschema::{Columns, GeometryType, RawColumns, Wound};

use super::decimal::to_double;
use crate::error::require;
use crate::{Error, Result};

fn member<'a>(parent: &'a ArrayRef, name: &str) -> Option<&'a ArrayRef> {
    parent.as_struct_opt()?.column_by_name(name)
}

fn malformed() -> Error {
    Error::damaged("the column does not have the portable layout")
}

/// A list's offsets from 0, and the items that they cover.
fn unnest(array: Option<&ArrayRef>) -> Result<(Vec<u32>, ArrayRef)> {
    fn rebased<O: arrow_array::OffsetSizeTrait>(
        list: &arrow_array::GenericListArray<O>,
    ) -> (Vec<u32>, ArrayRef) {
        let (start, end) = (list.offsets()[0].as_usize(), list.offsets()[list.len()].as_usize());
        (
            list.offsets().iter().map(|offset| (offset.as_usize() - start) as u32).collect(),
            list.values().slice(start, end - start),
        )
    }
    let array = array.ok_or_else(malformed)?;
    let (offsets, items) = (array.as_list_opt::<i32>().map(rebased))
        .or_else(|| array.as_list_opt::<i64>().map(rebased))
        .ok_or_else(malformed)?;
    require(items.null_count() == 0, "a geometry has a null inside it")?;
    Ok((offsets, items))
}

fn cast(array: &ArrayRef, to: &DataType) -> Result<ArrayRef> {
    let strict = arrow_cast::CastOptions { safe: false, ..Default::default() };
    arrow_cast::cast_with_options(array, to, &strict).map_err(Error::damaged)
}

/// With 0 for null.
fn doubles(array: &ArrayRef) -> Result<Vec<f64>> {
    let mut values: Vec<f64> = match *array.data_type() {
        DataType::Decimal128(_, scale) => array
            .as_primitive::<Decimal128Type>()
            .values()
            .iter()
            .copied()
            .map(to_double(scale))
            .collect(),
        DataType::Decimal32(_, scale)
        | DataType::Decimal64(_, scale)
        | DataType::Decimal256(_, scale) => {
            return doubles(&cast(array, &DataType::Decimal128(38, scale))?);
        }
        _ => cast(array, &DataType::Float64)?.as_primitive::<Float64Type>().values().to_vec(),
    };
    if let Some(nulls) = array.nulls() {
        values
            .iter_mut()
            .zip(nulls)
            .filter(|(_, valid)| !valid)
            .for_each(|(value, _)| *value = 0.0);
    }
    Ok(values)
}

pub(crate) fn to_columns(array: &ArrayRef) -> Result<Columns> {
    let (part_offsets, parts) = unnest(member(array, "parts"))?;
    let (coord_offsets, coordinates) = unnest(Some(&parts))?;
    let (mark_offsets, marks) = unnest(member(array, "marks"))?;
    let marks = cast(&marks, &DataType::Int32)?
        .as_primitive::<Int32Type>()
        .values()
        .iter()
        .map(|&mark| mark as u32)
        .collect();
    let types = cast(member(array, "type").ok_or_else(malformed)?, &DataType::Int32)?;
    let code = |(row, iso): (usize, Option<i32>)| match iso.filter(|_| array.is_valid(row)) {
        None => Ok(0),
        Some(iso) => GeometryType::from_iso_code(iso as u32)
            .map(GeometryType::code)
            .ok_or_else(|| Error::damaged(format!("the type {iso} is unknown"))),
    };
    let types =
        types.as_primitive::<Int32Type>().iter().enumerate().map(code).collect::<Result<_>>()?;
    let required = |name| {
        doubles(
            member(&coordinates, name)
                .filter(|axis| axis.null_count() == 0)
                .ok_or_else(malformed)?,
        )
    };
    let mut raw = RawColumns {
        types,
        part_offsets,
        coord_offsets,
        x: required("x")?,
        y: required("y")?,
        ..RawColumns::default()
    };
    for (name, axis) in [("z", &mut raw.z), ("m", &mut raw.m)] {
        *axis = member(&coordinates, name).map(doubles).transpose()?.unwrap_or_default();
    }
    Wound { columns: raw, mark_offsets, marks }.restore().map_err(Error::damaged)
}
