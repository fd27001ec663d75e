use std::io::{BufRead, BufReader, Read, Seek, SeekFrom};
use std::sync::Arc;
use std::sync::atomic::Ordering::Relaxed;

use arrow_array::RecordBatch;
use arrow_schema::{Field, SchemaRef};
use flatbuffers::VerifierOptions;
use flatgeobuf::packed_r_tree::PackedRTree;
use flatgeobuf::{ColumnType, Feature, Header, size_prefixed_root_as_feature_with_opts};
use geoschema::arrow::GeometryField;
use geoschema::{Dims, MAX_DEPTH};
use spq_columns::json_field;

use super::{MAGIC, TYPES, shape};
use crate::files::{Cursor, Input, append_claimed};
use crate::geometry::curves;
use crate::interface::{Batches, Opened, PIECE_BYTES, ahead};
use crate::limits::{MAX_COLUMNS, too_wide};
use crate::report::{Report, Warnings};
use crate::table::infer::{TypeInference, ValueKinds};
use crate::table::row_builder::{self, RowBuilder, Value};
use crate::{Crs, Error, Place, Result};

/// The most cells in a piece. Sparse features take far more memory as rows than in the file.
const PIECE_CELLS: usize = 1 << 19;

/// Appends a FlatBuffer together with the length before it, on which its alignment depends.
fn read_sized(reader: &mut impl BufRead, bytes: &mut Vec<u8>) -> Result<()> {
    let mut len = [0; 4];
    reader.read_exact(&mut len)?;
    bytes.extend(len);
    append_claimed(reader, u32::from_le_bytes(len).into(), bytes)
}

fn damaged(error: flatbuffers::InvalidFlatbuffer) -> Error {
    Error::data(format!(
        "the FlatBuffer is damaged: {}",
        error.to_string().lines().next().unwrap_or_default()
    ))
}

/// What the header says.
struct FileLayout {
    input: Input,
    kind: flatgeobuf::GeometryType,
    dims: Dims,
    columns: Vec<(String, ColumnType)>,
    first_feature: u64,
    /// The number of features, or 0 if the writer did not know it.
    count: u64,
}

struct FeatureStream {
    reader: BufReader<Cursor>,
    number: u64,
    count: u64,
    /// An error that is reported once the features before it have been returned.
    failure: Option<Error>,
}

/// A batch, and the features before its end that cannot be read, with their numbers.
type DecodedFeatures = (Option<RecordBatch>, Vec<(u64, Error)>);

/// Some features' bytes, to be read on any thread.
struct RawFeatures {
    /// The number of features before this piece.
    first: u64,
    bytes: Vec<u8>,
    ends: Vec<usize>,
}

impl RawFeatures {
    /// The verified features, each with its number from 1.
    fn features(&self) -> impl Iterator<Item = (Result<Feature<'_>>, u64)> {
        let each = [0]
            .iter()
            .chain(&self.ends)
            .zip(&self.ends)
            .map(|(&start, &end)| &self.bytes[start..end]);
        // Tables nest once for the feature, each collection, a multi-geometry and its member.
        let limits = VerifierOptions { max_depth: MAX_DEPTH + 3, ..VerifierOptions::default() };
        each.map(move |bytes| {
            size_prefixed_root_as_feature_with_opts(&limits, bytes).map_err(damaged)
        })
        .zip(self.first + 1..)
    }
}

impl FeatureStream {
    /// Appends the next feature to `piece`, or returns false at the end.
    fn add_next(&mut self, piece: &mut RawFeatures) -> Result<bool> {
        if self.number >= self.count && (self.count > 0 || self.reader.fill_buf()?.is_empty()) {
            return Ok(false);
        }
        self.number += 1;
        read_sized(&mut self.reader, &mut piece.bytes)
            .map_err(|error| error.at(Place::Feature(self.number)))?;
        piece.ends.push(piece.bytes.len());
        Ok(true)
    }

    /// Cuts the features into pieces. Each feature has `columns` columns.
    fn pieces(mut self, columns: usize) -> impl Iterator<Item = Result<RawFeatures>> {
        std::iter::from_fn(move || {
            let mut piece = RawFeatures { first: self.number, bytes: Vec::new(), ends: Vec::new() };
            while self.failure.is_none()
                && piece.bytes.len() < PIECE_BYTES
                && piece.ends.len() * columns < PIECE_CELLS
            {
                match self.add_next(&mut piece) {
                    Ok(true) => {}
                    Ok(false) => break,
                    Err(error) => self.failure = Some(error),
                }
            }
            if piece.ends.is_empty() { self.failure.take().map(Err) } else { Some(Ok(piece)) }
        })
    }
}

impl FileLayout {
    /// Calls `work` on the pieces in parallel, and gives the results in order.
    fn each_piece<T: Send + 'static>(
        self: Arc<Self>,
        work: impl Fn(&FileLayout, RawFeatures) -> Result<T> + Clone + Send + 'static,
    ) -> Result<impl Iterator<Item = Result<T>>> {
        let mut reader = self.input.buffered()?;
        reader.seek(SeekFrom::Start(self.first_feature))?;
        let pieces = FeatureStream { reader, number: 0, count: self.count, failure: None }
            .pieces(self.columns.len());
        Ok(ahead(pieces.map(move |piece| {
            let (layout, work) = (self.clone(), work.clone());
            piece.map(|piece| move || work(&layout, piece))
        })))
    }

    fn rows(
        &self,
        piece: &RawFeatures,
        schema: SchemaRef,
        warnings: &Warnings,
    ) -> Result<DecodedFeatures> {
        let mut builder = RowBuilder::with_room(schema, piece.ends.len(), piece.bytes.len());
        let (mut faults, mut wkb) = (Vec::new(), Vec::new());
        let may_be_curved = !(1..=6).contains(&self.kind.0);
        for (feature, number) in piece.features() {
            wkb.clear();
            let values = feature.and_then(|feature| {
                if let Some(geometry) = feature.geometry() {
                    shape::to_wkb(geometry, self.kind, self.dims, &mut wkb)?;
                    if may_be_curved {
                        curves::straighten(&mut wkb, 0, warnings)?;
                    }
                }
                self.values(feature)
            });
            match values {
                Ok(values) => {
                    values.into_iter().try_for_each(|value| builder.push(value))?;
                    builder.start_geometry().extend_from_slice(&wkb);
                    builder.end_row();
                }
                Err(error) => faults.push((number, error)),
            }
        }
        Ok((builder.take()?, faults))
    }

    fn times(&self, piece: RawFeatures) -> Result<Vec<TypeInference>> {
        let mut times = vec![TypeInference::default(); self.columns.len()];
        for (feature, number) in piece.features() {
            let values = feature.and_then(|feature| self.values(feature)).unwrap_or_default();
            for ((seen, value), (_, ty)) in times.iter_mut().zip(values).zip(&self.columns) {
                if let (Value::Text(text), ColumnType::DateTime) = (value, *ty) {
                    seen.see(ValueKinds::time(text), number, || text.to_owned());
                }
            }
        }
        Ok(times)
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
    fn fields(self: &Arc<Self>, report: &Report) -> Result<Vec<Field>> {
        let mut times = vec![TypeInference::default(); self.columns.len()];
        if self.columns.iter().any(|(_, ty)| *ty == ColumnType::DateTime) {
            for later in self.clone().each_piece(FileLayout::times)? {
                times.iter_mut().zip(later?).for_each(|(all, later)| all.add(&later));
            }
        }
        let field = |((name, ty), seen): (&(String, ColumnType), TypeInference)| {
            if seen.has_lost_its_type() || seen.seen.has(ValueKinds::TEXT) {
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
        (_, _, Some(wkt)) => crate::crs::from_file(wkt),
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
    if header.columns().is_some_and(|columns| columns.len() > MAX_COLUMNS) {
        return Err(too_wide());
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
    let layout = Arc::new(FileLayout {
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
    });
    let (stated, wkt) = (crs(header), header.crs().and_then(|crs| crs.wkt()));
    crate::crs::warn_of_disagreement(
        &stated,
        &wkt.map_or(Crs::Unknown, Crs::parse),
        "its code and its WKT",
        &report.warnings,
    );
    let schema =
        row_builder::schema(layout.fields(report)?, "geometry", &GeometryField::new(stated));

    let (shared, report) = (Arc::new(schema.clone()), report.clone());
    let start = move || {
        report.total.store(len - layout.first_feature.min(len), Relaxed);
        let own_report = report.clone();
        let read = move |layout: &FileLayout, piece: RawFeatures| {
            own_report.done.fetch_add(piece.bytes.len() as u64, Relaxed);
            layout.rows(&piece, shared.clone(), &own_report.warnings)
        };
        let batches = layout.each_piece(read)?.map(move |rows| {
            let (batch, faults) = rows?;
            for (number, error) in faults {
                report.invalid_row(error, || Place::Feature(number))?;
            }
            Ok(batch)
        });
        Ok(Box::new(batches.filter_map(Result::transpose)) as Batches)
    };
    Ok(Opened { schema, start: Box::new(start) })
}
