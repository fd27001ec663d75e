use std::io::{BufRead, BufReader, Read, Seek, SeekFrom};
use std::sync::Arc;
use std::sync::atomic::Ordering::Relaxed;

use arrow_schema::Field;
use flatgeobuf::packed_r_tree::PackedRTree;
use flatgeobuf::{ColumnType, Feature, Header};
use geoschema::Dims;
use geoschema::arrow::GeometryField;
use spq_columns::json_field;

use super::{MAGIC, TYPES, shape};
use crate::files::{Cursor, Input, read_claimed};
use crate::geometry::curves;
use crate::interface::Opened;
use crate::report::Report;
use crate::table::infer::{Seen, Survey};
use crate::table::row_builder::{self, Value};
use crate::{Crs, Error, Place, Result};

/// Reads a buffer and keeps its length before it, which its alignment counts on.
fn read_sized(reader: &mut impl Read, buffer: &mut Vec<u8>) -> Result<()> {
    let mut len = [0; 4];
    reader.read_exact(&mut len)?;
    Ok(read_claimed(len.as_slice().chain(reader), 4 + u64::from(u32::from_le_bytes(len)), buffer)?)
}

fn damaged(error: flatbuffers::InvalidFlatbuffer) -> Error {
    Error::data(format!(
        "the FlatBuffer is damaged: {}",
        error.to_string().lines().next().unwrap_or_default()
    ))
}

/// What the header says.
#[derive(Clone)]
struct Layout {
    input: Input,
    kind: flatgeobuf::GeometryType,
    dims: Dims,
    columns: Vec<(String, ColumnType)>,
    first_feature: u64,
    /// 0 if the writer did not know.
    count: u64,
}

struct Features {
    reader: BufReader<Cursor>,
    buffer: Vec<u8>,
    number: u64,
    count: u64,
}

impl Features {
    fn advance(&mut self) -> Result<bool> {
        if self.number >= self.count && (self.count > 0 || self.reader.fill_buf()?.is_empty()) {
            return Ok(false);
        }
        self.number += 1;
        read_sized(&mut self.reader, &mut self.buffer)
            .map(|()| true)
            .map_err(|error| error.at(Place::Feature(self.number)))
    }

    fn current(&self) -> Result<Feature<'_>> {
        flatgeobuf::size_prefixed_root_as_feature(&self.buffer).map_err(damaged)
    }
}

impl Layout {
    fn features(&self) -> Result<Features> {
        let mut reader = self.input.buffered()?;
        reader.seek(SeekFrom::Start(self.first_feature))?;
        Ok(Features { reader, buffer: Vec::new(), number: 0, count: self.count })
    }

    fn values<'a>(&self, feature: Feature<'a>) -> Result<Vec<Value<'a>>> {
        if self.columns.is_empty() && feature.columns().is_some_and(|columns| !columns.is_empty()) {
            return Err(Error::data(
                "columns that each feature declares for itself are not supported",
            ));
        }
        let (mut values, mut rest) = (
            vec![Value::Null; self.columns.len()],
            feature.properties().unwrap_or_default().bytes(),
        );
        // Some writers pad the properties with a byte.
        while let Some((index, after)) = rest.split_first_chunk() {
            rest = after;
            let index = usize::from(u16::from_le_bytes(*index));
            let value = self.columns.get(index).and_then(|(_, ty)| take_value(&mut rest, *ty));
            *values.get_mut(index).ok_or_else(|| Error::data("a property has no column"))? =
                value.ok_or_else(|| Error::data("a property is cut short or is not UTF-8"))?;
        }
        Ok(values)
    }

    /// Times are text in the file, so their type depends on all of them.
    fn fields(&self, report: &Report) -> Result<Vec<Field>> {
        let mut times = vec![Survey::default(); self.columns.len()];
        if self.columns.iter().any(|(_, ty)| *ty == ColumnType::DateTime) {
            let mut features = self.features()?;
            while features.advance()? {
                let values =
                    features.current().and_then(|feature| self.values(feature)).unwrap_or_default();
                for ((seen, value), (_, ty)) in times.iter_mut().zip(values).zip(&self.columns) {
                    if let (Value::Text(text), ColumnType::DateTime) = (value, *ty) {
                        seen.see(Seen::time(text), features.number, || text.to_owned());
                    }
                }
            }
        }
        let field = |((name, ty), seen): (&(String, ColumnType), Survey)| {
            if seen.has_lost_its_type() || seen.seen.has(Seen::TEXT) {
                seen.warn_of_text(name, Place::Feature, &report.warnings);
            }
            let data_type = TYPES
                .into_iter()
                .find(|(known, _)| known == ty)
                .map_or(seen.seen.data_type(), |(_, data_type)| data_type);
            let field = Field::new(name, data_type, true);
            if *ty == ColumnType::Json { json_field(field) } else { field }
        };
        Ok(self.columns.iter().zip(times).map(field).collect())
    }
}

fn take_value<'a>(rest: &mut &'a [u8], ty: ColumnType) -> Option<Value<'a>> {
    macro_rules! number {
        ($ty:ty) => {
            <$ty>::from_le_bytes(*rest.split_off(..size_of::<$ty>())?.first_chunk()?)
        };
    }
    Some(match ty {
        ColumnType::Bool => Value::Bool(number!(u8) != 0),
        ColumnType::Byte => Value::Int(number!(i8).into()),
        ColumnType::UByte => Value::Int(number!(u8).into()),
        ColumnType::Short => Value::Int(number!(i16).into()),
        ColumnType::UShort => Value::Int(number!(u16).into()),
        ColumnType::Int => Value::Int(number!(i32).into()),
        ColumnType::UInt => Value::Int(number!(u32).into()),
        ColumnType::Long => Value::Int(number!(i64)),
        ColumnType::ULong => Value::UInt(number!(u64)),
        ColumnType::Float => Value::Float(number!(f32).into()),
        ColumnType::Double => Value::Float(number!(f64)),
        _ => {
            let len = number!(u32) as usize;
            let bytes = rest.split_off(..len)?;
            if ty == ColumnType::Binary {
                Value::Bytes(bytes)
            } else {
                Value::Text(std::str::from_utf8(bytes).ok()?)
            }
        }
    })
}

fn crs(header: Header) -> Crs {
    let Some(crs) = header.crs() else { return Crs::Unknown };
    let authority = crs.org().unwrap_or("EPSG").to_uppercase();
    match (crs.code(), crs.code_string(), crs.wkt()) {
        (code @ 1.., ..) if authority == "EPSG" => Crs::Code(format!("EPSG:{code}")),
        (_, _, Some(wkt)) => Crs::parse(wkt),
        (code @ 1.., ..) => Crs::Code(format!("{authority}:{code}")),
        (_, Some(code), _) => Crs::Code(format!("{authority}:{code}")),
        _ => Crs::Unknown,
    }
}

pub(crate) fn open(input: Input, report: &Arc<Report>) -> Result<Opened> {
    let (mut reader, mut buffer, mut magic) = (input.buffered()?, Vec::new(), [0; MAGIC.len()]);
    reader.read_exact(&mut magic)?;
    if magic[3] > MAGIC[3] {
        return Err(Error::data(format!(
            "FlatGeobuf version {} is newer than this release",
            magic[3]
        )));
    }
    read_sized(&mut reader, &mut buffer)?;
    let header = flatgeobuf::size_prefixed_root_as_header(&buffer).map_err(damaged)?;
    let (count, node_size, len) =
        (header.features_count(), header.index_node_size(), reader.get_ref().len);
    if count > len || node_size == 1 {
        return Err(Error::data("the file is cut short, or its header is damaged"));
    }
    if header.has_t() || header.has_tm() {
        report.warnings.add("the T and TM values of coordinates are left out");
    }
    let index_len = if count > 0 && node_size > 0 {
        PackedRTree::index_size(count as usize, node_size)
    } else {
        0
    };
    shape::check_type(header.geometry_type())?;
    let layout = Layout {
        input,
        kind: header.geometry_type(),
        dims: Dims::new(header.has_z(), header.has_m()),
        columns: header
            .columns()
            .unwrap_or_default()
            .iter()
            .map(|column| (column.name().to_owned(), column.type_()))
            .collect(),
        first_feature: (MAGIC.len() + buffer.len() + index_len) as u64,
        count,
    };
    let (stated, wkt) = (crs(header), header.crs().and_then(|crs| crs.wkt()));
    crate::crs::warn_of_disagreement(
        &stated,
        &wkt.map_or(Crs::Unknown, Crs::parse),
        "its code and its WKT",
        &report.warnings,
    );
    let schema =
        row_builder::schema(layout.fields(report)?, "geometry", &GeometryField::new(stated));

    let (own_schema, report) = (schema.clone(), report.clone());
    let start = move || {
        let (mut features, mut wkb) = (layout.features()?, Vec::new());
        report.total.store(len, Relaxed);
        Ok(row_builder::batches(own_schema, move |builder| {
            if !features.advance()? {
                return Ok(false);
            }
            report.done.store(features.reader.get_ref().position, Relaxed);
            wkb.clear();
            let values = features.current().and_then(|feature| {
                feature.geometry().map_or(Ok(()), |geometry| {
                    shape::to_wkb(geometry, layout.kind, layout.dims, &mut wkb)?;
                    let may_be_curved = !(1..=6).contains(&layout.kind.0);
                    if may_be_curved {
                        curves::straighten(&mut wkb, &report.warnings)
                    } else {
                        Ok(())
                    }
                })?;
                layout.values(feature)
            });
            match values {
                Ok(values) => values
                    .into_iter()
                    .try_for_each(|value| builder.push(value))
                    .and_then(|()| builder.end_row(&wkb)),
                Err(error) => report.invalid_row(error, || Place::Feature(features.number)),
            }
            .map(|()| true)
        }))
    };
    Ok(Opened { schema, start: Box::new(start) })
}
