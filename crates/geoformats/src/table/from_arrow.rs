//! Converts batches from Arrow or Parquet to this crate's form, in which every geometry is valid WKB.

use std::borrow::Cow;
use std::collections::BTreeMap;
use std::sync::Arc;

use arrow_array::builder::LargeBinaryBuilder;
use arrow_array::cast::AsArray;
use arrow_array::{Array, ArrayRef, BooleanArray, RecordBatch};
use arrow_schema::{DataType, Schema, SchemaRef};
use geoschema::arrow::{GeometryField, PRIMARY_KEY};
use geoschema::wkb::{plain_point, summarize};
use spq_columns::pandas::{self, RangeIndex};
use spq_columns::{batch_of, unpack, value_type};

use super::geo_metadata::apply_metadata;
use super::names::GeometrySource;
use super::role::{Encoding, Role};
use super::unmarked::{self, Peek};
use crate::geometry::geoarrow::native;
use crate::geometry::{cell, curves};
use crate::report::{Report, Unjudged, Warnings};
use crate::text::numbers;
use crate::{Crs, Error, Place, ReadOptions, Result, geometry};

/// Spark would trust this copy of the schema over the columns that are really there.
const SPARK_SCHEMA_KEY: &str = "org.apache.spark.sql.parquet.row.metadata";

/// Where an output column comes from. Positions are among the columns that are read.
enum ColumnOrigin {
    Attribute(usize),
    Geometry(usize, Encoding),
    Points { x: usize, y: usize, is_lon_lat: bool },
    Index(RangeIndex),
}

/// Converts batches of the input's columns in `read` to batches of `schema`.
pub(crate) struct Converter {
    pub schema: SchemaRef,
    /// The positions in the input of the columns to read.
    pub read: Vec<usize>,
    origins: Vec<ColumnOrigin>,
    /// A column whose CRS is the SRID in its first rows, and that SRID.
    srid: Option<(usize, Option<u32>)>,
    /// Whether the input says itself where its geometry is.
    pub is_marked: bool,
}

/// Which of the input's columns an output column is made of.
#[derive(Clone, Copy, PartialEq)]
pub(crate) enum Stored {
    Attribute(usize),
    Geometry(usize, Encoding),
    Points([usize; 2]),
    Nowhere,
}

type Fault<'a> = &'a mut dyn FnMut(usize, Error);

impl Converter {
    /// `roles` has each column's role as its type declares it. Metadata and column names may change those.
    pub(crate) fn new(
        input: &Schema,
        mut roles: Vec<Role>,
        peek: &mut dyn Peek,
        options: &ReadOptions,
        report: &Report,
    ) -> Result<Converter> {
        // GeoPandas's Feather files, and tables that pyarrow has read, also carry GeoParquet's metadata.
        let primary = apply_metadata(input, &mut roles, &report.warnings)?;
        let is_marked = roles.iter().any(|role| matches!(role, Role::Geometry(..)));
        let (found, mut srid) = (
            (!is_marked)
                .then(|| unmarked::find(input, peek, options, &report.warnings))
                .transpose()?,
            None,
        );
        match found {
            None => report.warn_of_unused_names(options),
            Some(GeometrySource::Point { x, y, .. }) => {
                (roles[x], roles[y]) = (Role::Dropped, Role::Dropped)
            }
            Some(GeometrySource::Shape(column) | GeometrySource::Pair { column, .. }) => {
                let first = peek.first(column)?.map(|array| unmarked::srids(&array)).transpose()?;
                let first = first.into_iter().flatten().flatten().next();
                let crs = first.map_or(Crs::Unknown, |srid| Crs::Code(format!("EPSG:{srid}")));
                let is_text = value_type(input.field(column).data_type()).is_string();
                roles[column] = Role::Geometry(
                    if is_text { Encoding::Text } else { Encoding::Wkb },
                    GeometryField::new(crs),
                );
                srid = options.crs.is_none().then_some((column, first));
            }
        }
        let is_coordinate = |column| matches!(found, Some(GeometrySource::Point { x, y, .. }) if column == x || column == y);
        let read: Vec<_> = (0..roles.len())
            .filter(|&column| !matches!(roles[column], Role::Dropped) || is_coordinate(column))
            .collect();
        let position = |column: usize| read.partition_point(|&other| other < column);

        let (mut fields, mut origins) = (Vec::new(), Vec::new());
        for (column, (field, role)) in input.fields().iter().zip(roles).enumerate() {
            let (field, origin) = match role {
                Role::Dropped => continue,
                Role::Attribute => {
                    (field.as_ref().clone(), ColumnOrigin::Attribute(position(column)))
                }
                Role::Geometry(encoding, described) => (
                    geometry::field(field.name(), &described),
                    ColumnOrigin::Geometry(position(column), encoding),
                ),
            };
            fields.push(field);
            origins.push(origin);
        }
        if let Some(GeometrySource::Point { x, y, is_lon_lat }) = found {
            let name = geometry::unused_name("geometry", |name| {
                fields.iter().any(|field| field.name() == name)
            });
            fields.push(geometry::field(
                &name,
                &GeometryField::new(if is_lon_lat { Crs::Absent } else { Crs::Unknown }),
            ));
            origins.push(ColumnOrigin::Points {
                x: position(x),
                y: position(y),
                is_lon_lat: is_lon_lat && options.crs.is_none(),
            });
        }
        let mut schema = Schema::new_with_metadata(fields, input.metadata().clone());
        schema.metadata.retain(|key, _| key != "geo" && key != SPARK_SCHEMA_KEY);
        let first = geoschema::arrow::primary_column(&schema)
            .map(|column| schema.field(column).name().clone());
        if let Some(primary) = primary.filter(|primary| Some(primary) != first.as_ref()) {
            schema.metadata.insert(PRIMARY_KEY, primary);
        }
        match RangeIndex::of(&schema) {
            Some(index) if index.rows() == peek.rows()? => {
                index.add_to(&mut schema);
                origins.push(ColumnOrigin::Index(index));
            }
            _ => pandas::forget_range(&mut schema),
        }
        let srid = srid.map(|(column, srid)| (position(column), srid));
        Ok(Converter { schema: Arc::new(schema), read, origins, srid, is_marked })
    }

    pub(crate) fn stored(&self, column: usize) -> Stored {
        match self.origins[column] {
            ColumnOrigin::Attribute(position) => Stored::Attribute(self.read[position]),
            ColumnOrigin::Geometry(position, encoding) => {
                Stored::Geometry(self.read[position], encoding)
            }
            ColumnOrigin::Points { x, y, .. } => Stored::Points([self.read[x], self.read[y]]),
            ColumnOrigin::Index(_) => Stored::Nowhere,
        }
    }

    /// Keeps only these output columns, given in rising order, and stops reading what the others needed.
    pub(crate) fn keep(&mut self, columns: &[usize]) -> Result<()> {
        let mut each = 0..;
        self.origins
            .retain(|_| each.next().is_some_and(|column| columns.binary_search(&column).is_ok()));
        self.schema = Arc::new(self.schema.project(columns)?);
        let positions = self.origins.iter_mut().flat_map(|origin| match origin {
            ColumnOrigin::Attribute(position) | ColumnOrigin::Geometry(position, _) => {
                vec![position]
            }
            ColumnOrigin::Points { x, y, .. } => vec![x, y],
            ColumnOrigin::Index(_) => Vec::new(),
        });
        let positions: Vec<_> = positions.collect();
        let mut used: Vec<_> = positions.iter().map(|position| **position).collect();
        used.sort_unstable();
        used.dedup();
        positions
            .into_iter()
            .for_each(|position| *position = used.partition_point(|other| other < position));
        self.srid =
            self.srid.and_then(|(column, srid)| Some((used.binary_search(&column).ok()?, srid)));
        self.read = used.into_iter().map(|position| self.read[position]).collect();
        Ok(())
    }

    /// The positions of the geometry columns among the columns that are read.
    pub(crate) fn geometries(&self) -> impl Iterator<Item = usize> {
        self.origins.iter().filter_map(|origin| match origin {
            ColumnOrigin::Geometry(position, _) => Some(*position),
            _ => None,
        })
    }

    /// Leaves out rows whose geometry cannot be read. `number` gives a row's position in the input.
    pub(crate) fn convert(
        &self,
        batch: &RecordBatch,
        number: &dyn Fn(usize) -> u64,
        report: &Report,
    ) -> Result<Unjudged> {
        let (mut arrays, mut faults) = (Vec::new(), BTreeMap::new());
        let mut note = |row: usize, error: Error| _ = faults.entry(row).or_insert(error);
        let given = |column: usize| (batch.schema_ref().field(column), batch.column(column));
        for (origin, field) in self.origins.iter().zip(self.schema.fields()) {
            arrays.push(match *origin {
                ColumnOrigin::Attribute(column) => batch.column(column).clone(),
                ColumnOrigin::Index(ref index) => index.labels((0..batch.num_rows()).map(number)),
                ColumnOrigin::Points { x, y, is_lon_lat } => {
                    unmarked::points([x, y].map(given), is_lon_lat, &report.warnings, &mut note)?
                }
                ColumnOrigin::Geometry(column, encoding) => {
                    let mut note = |row, error: Error| note(row, error.in_column(field.name()));
                    to_wkb(batch.column(column), encoding, &report.warnings, &mut note)
                        .map_err(|error| error.in_column(field.name()))?
                }
            });
        }
        self.check_srids(batch, number, report)?;
        let converted = batch_of(self.schema.clone(), arrays, batch.num_rows())?;
        if faults.is_empty() {
            return Ok(Unjudged { batch: converted, faults: Vec::new() });
        }
        let keep: BooleanArray =
            (0..batch.num_rows()).map(|row| !faults.contains_key(&row)).collect();
        let placed = |(row, error)| (Place::Row(number(row) + 1), error);
        Ok(Unjudged {
            batch: arrow_select::filter::filter_record_batch(&converted, &keep)?,
            faults: faults.into_iter().map(placed).collect(),
        })
    }

    fn check_srids(
        &self,
        batch: &RecordBatch,
        number: &dyn Fn(usize) -> u64,
        report: &Report,
    ) -> Result<()> {
        let Some((column, first)) = self.srid else { return Ok(()) };
        let mut rows = (0..batch.num_rows())
            .map(|row| number(row) + 1)
            .zip(unmarked::srids(batch.column(column))?);
        match (rows.find_map(|(row, srid)| Some(row).zip(srid).filter(|_| srid != first)), first) {
            (Some((row, srid)), Some(first)) => {
                Err(Error::data(format!("the SRID is {srid} here and {first} above"))
                    .at(Place::Row(row)))
            }
            (Some((_, srid)), None) => {
                report.warnings.add(format!(
                    "only later rows have an SRID, {srid}, so the CRS is unknown; --crs declares it"
                ));
                Ok(())
            }
            _ => Ok(()),
        }
    }
}

/// Converts a geometry column to WKB. A row that cannot be read becomes null, and its error goes to `fault`.
fn to_wkb(
    array: &ArrayRef,
    encoding: Encoding,
    warnings: &Warnings,
    fault: Fault,
) -> Result<ArrayRef> {
    let (array, mut rebuilt) = (unpack(array)?, LargeBinaryBuilder::with_capacity(0, 0));
    let mut or_null = |row: usize, wkb: Result<Cow<[u8]>>| {
        wkb.map(Cow::into_owned).map_err(|error| fault(row, error)).ok()
    };
    match encoding {
        _ if array.data_type().is_null() => rebuilt.append_nulls(array.len()),
        Encoding::Native(kind) => return Ok(geometry::to_wkb(&native(&array, kind)?)),
        Encoding::Wkb => {
            let rows = geometry::wkb_array(&array)?;
            if rows.iter().flatten().all(|wkb| plain_point(wkb).is_some() || summarize(wkb).is_ok())
            {
                return Ok(arrow_cast::cast(&array, &DataType::LargeBinary)?);
            }
            for (row, wkb) in rows.iter().enumerate() {
                rebuilt.append_option(
                    wkb.and_then(|wkb| or_null(row, curves::checked(wkb, warnings))),
                );
            }
        }
        Encoding::Text => {
            let strict = arrow_cast::CastOptions { safe: false, ..Default::default() };
            let texts = arrow_cast::cast_with_options(&array, &DataType::LargeUtf8, &strict)?;
            for (row, text) in texts.as_string::<i64>().iter().enumerate() {
                let read = |text: &str| {
                    let mut wkb = Vec::new();
                    or_null(row, cell::shape(text, &mut wkb, warnings).map(|()| wkb.into()))
                };
                rebuilt.append_option(
                    text.map(str::trim)
                        .filter(|text| !numbers::is_missing(text) && !text.is_empty())
                        .and_then(read)
                        .filter(|wkb| !wkb.is_empty()),
                );
            }
        }
    }
    Ok(Arc::new(rebuilt.finish()))
}
