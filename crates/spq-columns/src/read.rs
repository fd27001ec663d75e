//! A Parquet file's columns as Arrow, with what the `parquet` crate alone would lose.

use std::sync::Arc;

use arrow_array::cast::AsArray;
use arrow_array::{Array, ArrayRef};
use arrow_schema::{DataType, Field, FieldRef, Fields, IntervalUnit, Schema, TimeUnit};
use parquet::arrow::{ARROW_SCHEMA_META_KEY, parquet_to_arrow_schema};
use parquet::basic::{ConvertedType, Encoding, LogicalType, Type as Physical};
use parquet::column::page::PageReader;
use parquet::column::reader::ColumnReaderImpl;
use parquet::data_type::Int96Type;
use parquet::file::metadata::{ColumnChunkMetaData, ParquetMetaData};
use parquet::schema::types::{ColumnDescPtr, SchemaDescPtr, SchemaDescriptor, Type};

use crate::annotation::mark;
use crate::categories::Categories;
use crate::conform::{conform, value_type};
use crate::leaf_groups::MOST_READ_LEAVES;
use crate::nested::{children, leaf_fields, map_leaf_fields, map_leaves, with_children};
use crate::tree::{map_stored_leaves, retyped, with_maps_as_lists};
use crate::units::{INTERVAL, INTERVAL_BYTES};
use crate::{Error, Result, hint};

/// Who wrote a file.
#[derive(Clone, Copy, PartialEq)]
pub enum Origin {
    /// We did, so its Arrow schema is what we were given.
    Ours,
    /// Another tool did, and it is read as pyarrow reads it.
    Other,
}

/// Which values are decoded to views. They need no copy, but not every engine takes them everywhere.
#[derive(Debug, Clone, Copy, Default, PartialEq)]
pub enum Views {
    /// None are.
    #[default]
    None,
    /// Top-level columns of plain text are.
    TopLevel,
    /// So are the text in lists, structs and maps, and the primary geometry's WKB.
    All,
}

/// What a leaf needs after decoding, beyond a change of type.
#[derive(Default)]
struct Leaf {
    categories: Option<Categories>,
    /// The `parquet` crate builds its dictionary anew, because some pages have none.
    is_rebuilt: bool,
}

/// How to decode one file.
pub struct Decoding {
    /// The schema to give the `parquet` crate in the place of the file's own.
    pub parquet: SchemaDescPtr,
    /// The types to ask the `parquet` crate for.
    pub decoded: Fields,
    /// The columns after [`restore`](Self::restore), with the file's metadata.
    pub schema: Schema,
    /// What the decoded columns cannot keep of the file.
    pub warnings: Vec<String>,
    /// What each leaf needs after decoding, by column and then by leaf.
    leaves: Vec<Vec<Leaf>>,
}

type Int96Unit<'a> = &'a mut dyn FnMut(usize, Option<TimeUnit>) -> TimeUnit;

struct Walk<'a> {
    metadata: &'a ParquetMetaData,
    origin: Origin,
    /// The leaves of the footer's Arrow schema, if it has as many.
    hinted: Vec<&'a Field>,
    /// Groups with a logical type of their own, by their first leaf.
    groups: Vec<(usize, &'a Type)>,
    int96_unit: Int96Unit<'a>,
    next_leaf: usize,
    leaves: Vec<Leaf>,
    raw_intervals: Vec<usize>,
    has_wide_maps: bool,
    warnings: Vec<String>,
}

fn annotated_groups<'a>(node: &'a Type, next_leaf: &mut usize, found: &mut Vec<(usize, &'a Type)>) {
    if node.is_primitive() {
        return *next_leaf += 1;
    }
    if matches!(
        node.get_basic_info().logical_type_ref(),
        Some(LogicalType::Variant(_) | LogicalType::File)
    ) {
        found.push((*next_leaf, node));
    }
    node.get_fields().iter().for_each(|field| annotated_groups(field, next_leaf, found));
}

fn is_all_dictionary(chunk: &ColumnChunkMetaData) -> bool {
    let only =
        |encoding| chunk.page_encoding_stats_mask().is_some_and(|pages| pages.is_only(encoding));
    only(Encoding::RLE_DICTIONARY) || only(Encoding::PLAIN_DICTIONARY)
}

impl Walk<'_> {
    /// The field as it is decoded, and as it is shown.
    fn field(&mut self, field: &Field) -> Result<(FieldRef, FieldRef)> {
        let Some(fields) = children(field.data_type()) else { return self.leaf(field) };
        let group = self
            .groups
            .iter()
            .find(|(leaf, group)| (*leaf, group.name()) == (self.next_leaf, field.name()));
        let marked = group
            .filter(|_| matches!(field.data_type(), DataType::Struct(_)))
            .map(|(_, group)| mark(field.clone(), group));
        let first_leaf = self.next_leaf;
        let (mut decoded, shown): (Vec<_>, _) =
            fields.iter().map(|child| self.field(child)).collect::<Result<_>>()?;
        let decoded = match field.data_type() {
            // The crate can read some of the leaves of a list, but only all of a map's.
            DataType::Map(..) if self.next_leaf - first_leaf > MOST_READ_LEAVES => {
                self.has_wide_maps = true;
                DataType::List(decoded.remove(0))
            }
            other => with_children(other, decoded),
        };
        let shown = with_children(field.data_type(), shown);
        let marked = marked.unwrap_or_else(|| field.clone());
        Ok((field.clone().with_data_type(decoded).into(), marked.with_data_type(shown).into()))
    }

    /// A leaf's type as it is decoded, and as it is shown, going by what is stored.
    fn types(
        &mut self,
        number: usize,
        stored: &ColumnDescPtr,
        own: &DataType,
    ) -> (DataType, DataType) {
        let hinted = self.hinted.get(number).map(|field| value_type(field.data_type()));
        let both = |data_type: DataType| (data_type.clone(), data_type);
        let is_foreign = self.origin == Origin::Other;
        match (value_type(own), hinted) {
            _ if stored.physical_type() == Physical::INT96 => {
                let unit = if let Some(DataType::Timestamp(unit, _)) = hinted {
                    Some(*unit)
                } else {
                    None
                };
                both(DataType::Timestamp((self.int96_unit)(number, unit), None))
            }
            (
                _,
                Some(unit @ DataType::Interval(IntervalUnit::DayTime | IntervalUnit::YearMonth)),
            ) if stored.converted_type() == ConvertedType::INTERVAL => both(unit.clone()),
            _ if stored.converted_type() == ConvertedType::INTERVAL => {
                self.raw_intervals.push(number);
                (INTERVAL_BYTES, INTERVAL)
            }
            (bytes, _) if hint::has_paged_dictionary(own) => {
                let entries = match bytes {
                    DataType::Utf8View => DataType::Utf8,
                    DataType::BinaryView => DataType::Binary,
                    other => other.clone(),
                };
                (DataType::Dictionary(DataType::Int32.into(), entries.into()), own.clone())
            }
            (values, _) if values != own && !is_foreign => (values.clone(), own.clone()),
            // pyarrow stores seconds as milliseconds, and their zone only in the Arrow schema.
            (DataType::Timestamp(unit, Some(_)), Some(DataType::Timestamp(_, zone @ Some(_)))) => {
                both(DataType::Timestamp(*unit, zone.clone()))
            }
            (DataType::Date64, _) if stored.physical_type() == Physical::INT32 => {
                both(DataType::Date32)
            }
            (DataType::Decimal256(precision @ ..=38, scale), None) => {
                (own.clone(), DataType::Decimal128(*precision, *scale))
            }
            (values, _) => both(values.clone()),
        }
    }

    fn leaf(&mut self, field: &Field) -> Result<(FieldRef, FieldRef)> {
        let (number, columns) =
            (self.next_leaf, self.metadata.file_metadata().schema_descr().columns());
        let stored =
            columns.get(number).ok_or_else(|| Error::new("its schema has too few leaves"))?;
        self.next_leaf += 1;
        if let Some(LogicalType::_Unknown { .. }) = stored.logical_type_ref() {
            self.warnings.push(format!("`{}` has a logical type that this release does not know, so only its stored values are kept", stored.path().string()));
        }
        let (decoded, shown) = self.types(number, stored, field.data_type());
        let mut shown = mark(field.clone().with_data_type(shown), stored.self_type());
        let mut leaf = Leaf::default();
        if let DataType::Dictionary(..) = decoded {
            leaf.is_rebuilt = !self
                .metadata
                .row_groups()
                .iter()
                .all(|group| group.columns().get(number).is_some_and(is_all_dictionary));
        }
        let mut as_stored = shown.clone().with_data_type(decoded.clone());
        if let Some((sample, is_ordered)) = hint::recall(&mut as_stored)? {
            let entries = sample
                .as_any_dictionary_opt()
                .map(|dictionary| dictionary.values())
                .filter(|entries| !entries.is_empty());
            leaf.categories = entries.map(Categories::of).transpose()?;
            shown =
                shown.with_data_type(sample.data_type().clone()).with_dict_is_ordered(is_ordered);
        }
        shown.set_metadata(as_stored.metadata().clone());
        self.leaves.push(leaf);
        Ok((field.clone().with_data_type(decoded).into(), shown.into()))
    }
}

impl Decoding {
    /// `int96_unit` picks the unit of an INT96 leaf, given its number and the unit that was written.
    pub fn new(
        metadata: &ParquetMetaData,
        origin: Origin,
        int96_unit: &mut dyn FnMut(usize, Option<TimeUnit>) -> TimeUnit,
    ) -> Result<Decoding> {
        let (file, parquet) =
            (metadata.file_metadata(), metadata.file_metadata().schema_descr_ptr());
        // As in pyarrow, an Arrow schema that does not fit is passed over.
        let schema =
            parquet_to_arrow_schema(&parquet, file.key_value_metadata()).or_else(|_| {
                let others = file
                    .key_value_metadata()
                    .into_iter()
                    .flatten()
                    .filter(|entry| entry.key != ARROW_SCHEMA_META_KEY);
                parquet_to_arrow_schema(&parquet, Some(&others.cloned().collect()))
            })?;
        // Only these leaves can gain from it, and most files have none.
        let needs_hint = |leaf: &ColumnDescPtr| {
            use ConvertedType::{DECIMAL, INTERVAL, TIMESTAMP_MICROS, TIMESTAMP_MILLIS};
            leaf.physical_type() == Physical::INT96
                || matches!(
                    leaf.converted_type(),
                    DECIMAL | INTERVAL | TIMESTAMP_MICROS | TIMESTAMP_MILLIS
                )
        };
        let written =
            parquet.columns().iter().any(needs_hint).then(|| hint::arrow_schema(file)).flatten();
        let mut hinted: Vec<_> = written
            .iter()
            .flat_map(|schema| schema.fields())
            .flat_map(|field| leaf_fields(field))
            .collect();
        if hinted.len() != parquet.num_columns() {
            hinted.clear();
        }
        let mut groups = Vec::new();
        annotated_groups(parquet.root_schema(), &mut 0, &mut groups);
        let mut walk = Walk {
            metadata,
            origin,
            hinted,
            groups,
            int96_unit,
            next_leaf: 0,
            leaves: Vec::new(),
            raw_intervals: Vec::new(),
            has_wide_maps: false,
            warnings: Vec::new(),
        };
        let (mut decoded, mut shown, mut leaves) = (Vec::new(), Vec::new(), Vec::new());
        for field in schema.fields() {
            let fields = walk.field(field)?;
            decoded.push(fields.0);
            shown.push(fields.1);
            leaves.push(std::mem::take(&mut walk.leaves));
        }
        let mut parquet = with_raw_intervals(&parquet, &walk.raw_intervals)?;
        if walk.has_wide_maps {
            let root = with_maps_as_lists(&parquet.root_schema_ptr(), MOST_READ_LEAVES)?;
            parquet = Arc::new(SchemaDescriptor::new(root));
        }
        Ok(Decoding {
            parquet,
            decoded: decoded.into(),
            schema: Schema::new_with_metadata(shown, schema.metadata),
            warnings: walk.warnings,
            leaves,
        })
    }

    /// Decodes plain text to string views, as deep as `views` says.
    pub fn show_as(&mut self, views: Views) -> Result<()> {
        let is_text = |leaf: &Field| *leaf.data_type() == DataType::Utf8;
        let (mut decoded, mut shown) = (self.decoded.to_vec(), self.schema.fields().to_vec());
        for (decoded, shown) in decoded.iter_mut().zip(&mut shown) {
            if views == Views::None || views == Views::TopLevel && !is_text(shown) {
                continue;
            }
            let pairs = leaf_fields(decoded).into_iter().zip(leaf_fields(shown));
            let plain: Vec<_> = pairs.map(|(one, other)| is_text(one) && is_text(other)).collect();
            for field in [decoded, shown] {
                let mut plain = plain.iter();
                let mut view = |leaf: &Field| match plain.next() {
                    Some(true) => Ok(leaf.clone().with_data_type(DataType::Utf8View)),
                    _ => Ok(leaf.clone()),
                };
                *field = map_leaf_fields(field, &mut view)?.into();
            }
        }
        (self.decoded, self.schema.fields) = (decoded.into(), shown.into());
        Ok(())
    }

    /// A decoded column, [with its nulls](crate::with_inherited_nulls), in the type that
    /// [`schema`](Self::schema) has for it.
    pub fn restore(&self, column: usize, array: &ArrayRef) -> Result<ArrayRef> {
        let (field, mut leaves) = (self.schema.field(column), self.leaves[column].iter());
        if leaves.clone().all(|leaf| leaf.categories.is_none() && !leaf.is_rebuilt) {
            return conform(array, field.data_type());
        }
        let restored = map_leaves(field, array, &mut |_, array| match leaves.next() {
            Some(Leaf { categories: Some(categories), .. }) => {
                categories.encode(array, &DataType::Int32)
            }
            // The crate gives nulls an entry that nobody wrote.
            Some(Leaf { is_rebuilt: true, .. })
                if let Some(dictionary) = array.as_any_dictionary_opt()
                    && array.null_count() > 0 =>
            {
                Ok(arrow_select::dictionary::garbage_collect_any_dictionary(dictionary)?)
            }
            _ => Ok(array.clone()),
        })?;
        conform(&restored, field.data_type())
    }
}

/// The crate reads an INTERVAL without its months, unless it takes it for bytes.
fn with_raw_intervals(schema: &SchemaDescPtr, leaves: &[usize]) -> Result<SchemaDescPtr> {
    if leaves.is_empty() {
        return Ok(schema.clone());
    }
    let mut numbers = 0..;
    let root = map_stored_leaves(&schema.root_schema_ptr(), &mut |leaf| match numbers
        .next()
        .is_some_and(|number| leaves.contains(&number))
    {
        true => retyped(leaf, leaf.get_physical_type(), None, ConvertedType::NONE),
        false => Ok(leaf.clone()),
    })?;
    Ok(Arc::new(SchemaDescriptor::new(root)))
}

/// The unit for an INT96 leaf, from all its chunks, and whether that unit holds all its values.
///
/// Microseconds reach every year that Spark writes, and nanoseconds only 1677 to 2262.
pub fn int96_unit(
    leaf: &ColumnDescPtr,
    chunks: impl Iterator<Item = parquet::errors::Result<Box<dyn PageReader>>>,
) -> Result<(TimeUnit, bool)> {
    const BATCH: usize = 8192;
    let (mut needs_nanos, mut fits_nanos) = (false, true);
    for pages in chunks {
        let mut reader = ColumnReaderImpl::<Int96Type>::new(leaf.clone(), pages?);
        loop {
            let (mut definitions, mut repetitions, mut values) =
                (Vec::new(), Vec::new(), Vec::new());
            if reader
                .read_records(BATCH, Some(&mut definitions), Some(&mut repetitions), &mut values)?
                .0
                == 0
            {
                break;
            }
            for value in values {
                let fraction =
                    (u64::from(value.data()[1]) << 32 | u64::from(value.data()[0])) as i64 % 1000;
                needs_nanos |= fraction != 0;
                fits_nanos &=
                    i64::try_from(i128::from(value.to_micros()) * 1000 + i128::from(fraction))
                        .is_ok();
            }
        }
    }
    Ok(if needs_nanos && fits_nanos {
        (TimeUnit::Nanosecond, true)
    } else {
        (TimeUnit::Microsecond, !needs_nanos)
    })
}
