//! Arrow tables whose geometry is WKB or GeoArrow's nested lists, turned into this crate's form.

use std::sync::Arc;
use std::sync::atomic::Ordering::Relaxed;

use arrow_array::cast::AsArray;
use arrow_array::types::Float64Type;
use arrow_array::{Array, ArrayRef, RecordBatch};
use arrow_schema::{ArrowError, DataType, Schema, SchemaRef};
use geoschema::arrow::{GeometryField, PRIMARY_KEY};
use geoschema::{Columns, Dims, GeometryType, Kind, RawColumns};

use crate::reader::{Batches, Opened};
use crate::report::Report;
use crate::{Error, Result, geometry, geoparquet};

/// How an input column holds geometry.
#[derive(Debug, Clone, Copy, PartialEq)]
pub(crate) enum Encoding {
    Wkb,
    Native(Kind),
}

impl Encoding {
    /// From GeoParquet's `encoding`, or what follows `geoarrow.` in an extension name.
    pub(crate) fn parse(name: &str) -> Result<Encoding> {
        let native = Kind::ALL[..6].iter().find(|kind| kind.to_string().eq_ignore_ascii_case(name));
        match native {
            Some(&kind) => Ok(Encoding::Native(kind)),
            None if name.eq_ignore_ascii_case("wkb") => Ok(Encoding::Wkb),
            None => Err(Error::data(format!("the geometry encoding `{name}` is not supported"))),
        }
    }
}

/// What becomes of an input column.
#[derive(Debug, Clone)]
pub(crate) enum Role {
    Attribute,
    Geometry(Encoding, GeometryField),
    /// A covering, which is derived from the geometry.
    Dropped,
}

impl Role {
    /// What a field's extension type says.
    pub(crate) fn of_field(field: &arrow_schema::Field) -> Result<Role> {
        let name = field.extension_type_name().unwrap_or_default();
        match name
            .strip_prefix("geoarrow.")
            .or(name.strip_prefix("ogc."))
            .filter(|&name| name != "box")
        {
            Some(encoding) => {
                Ok(Role::Geometry(Encoding::parse(encoding)?, GeometryField::from_field(field)?))
            }
            None => Ok(Role::Attribute),
        }
    }
}

/// Opens a stream of batches, which `start` gives when they are first wanted.
pub(crate) fn open<I>(
    schema: &Schema,
    report: &Arc<Report>,
    start: impl FnOnce() -> Result<I> + Send + 'static,
) -> Result<Opened>
where
    I: Iterator<Item = Result<RecordBatch, ArrowError>> + Send + 'static,
{
    let mut roles =
        schema.fields().iter().map(|field| Role::of_field(field)).collect::<Result<Vec<_>>>()?;
    // GeoPandas's Feather files, and tables that pyarrow has read, carry GeoParquet's metadata.
    let primary = geoparquet::apply_metadata(schema, &mut roles)?;
    let converter = Converter::new(schema, roles, primary.as_deref());
    let (schema, report) = (converter.schema.as_ref().clone(), report.clone());
    let start = move || {
        let mut rows = 0;
        Ok(Box::new(start()?.map(move |batch| {
            let batch = batch?.project(&converter.kept)?;
            let bytes = batch
                .columns()
                .iter()
                .filter_map(|array| array.to_data().get_slice_memory_size().ok());
            report.done.fetch_add(bytes.sum::<usize>() as u64, Relaxed);
            rows += batch.num_rows() as u64;
            converter.convert(&batch, rows - batch.num_rows() as u64, &report)
        })) as Batches)
    };
    Ok(Opened { schema, start: Box::new(start) })
}

/// Converts batches of an input's kept columns.
pub(crate) struct Converter {
    pub schema: SchemaRef,
    /// The positions of the kept columns in the input.
    pub kept: Vec<usize>,
    encodings: Vec<Option<Encoding>>,
}

impl Converter {
    pub(crate) fn new(input: &Schema, roles: Vec<Role>, primary: Option<&str>) -> Converter {
        let (mut fields, mut kept, mut encodings) = (Vec::new(), Vec::new(), Vec::new());
        for (index, (field, role)) in input.fields().iter().zip(roles).enumerate() {
            let (field, encoding) = match role {
                Role::Dropped => continue,
                Role::Attribute => (field.as_ref().clone(), None),
                Role::Geometry(encoding, described) => {
                    (geometry::field(field.name(), &described), Some(encoding))
                }
            };
            fields.push(field);
            kept.push(index);
            encodings.push(encoding);
        }
        let first =
            encodings.iter().position(Option::is_some).map(|index| fields[index].name().clone());
        let mut schema = Schema::new_with_metadata(fields, input.metadata().clone());
        schema.metadata.remove("geo");
        if let Some(primary) = primary.filter(|&primary| Some(primary) != first.as_deref()) {
            schema.metadata.insert(PRIMARY_KEY.to_owned(), primary.to_owned());
        }
        Converter { schema: Arc::new(schema), kept, encodings }
    }

    pub(crate) fn convert(
        &self,
        batch: &RecordBatch,
        first_row: u64,
        report: &Report,
    ) -> Result<RecordBatch> {
        let convert = |((array, encoding), field): (
            (&ArrayRef, &Option<Encoding>),
            &arrow_schema::FieldRef,
        )| {
            match encoding {
                None => Ok(array.clone()),
                Some(Encoding::Wkb) => geometry::wkb_array(array)
                    .and_then(|_| Ok(arrow_cast::cast(array, &DataType::LargeBinary)?)),
                Some(Encoding::Native(kind)) => {
                    native(array, *kind).map(|columns| geometry::to_wkb(&columns))
                }
            }
            .map_err(|error| error.in_column(field.name()))
        };
        let columns = batch
            .columns()
            .iter()
            .zip(&self.encodings)
            .zip(self.schema.fields())
            .map(convert)
            .collect::<Result<_>>()?;
        geometry::check(RecordBatch::try_new(self.schema.clone(), columns)?, first_row, report)
    }
}

fn malformed() -> Error {
    Error::data("the arrays are not nested as their geometry encoding says")
}

/// A list's offsets from 0, and the items that they cover.
fn unnest(array: &ArrayRef) -> Result<(Vec<u32>, ArrayRef)> {
    let (offsets, items): (Vec<i64>, _) = match array.data_type() {
        DataType::List(_) => (
            array.as_list::<i32>().offsets().iter().map(|&o| o.into()).collect(),
            array.as_list::<i32>().values(),
        ),
        DataType::LargeList(_) => {
            (array.as_list::<i64>().offsets().to_vec(), array.as_list::<i64>().values())
        }
        _ => return Err(malformed()),
    };
    let (start, end) = (offsets[0], offsets[offsets.len() - 1]);
    let items = items.slice(start as usize, (end - start) as usize);
    if items.null_count() > 0 {
        return Err(Error::data("a geometry has a null inside it"));
    }
    Ok((offsets.iter().map(|offset| (offset - start) as u32).collect(), items))
}

/// The x, y, z and m of separated or interleaved coordinates.
fn axes(array: &ArrayRef) -> Result<[Option<Vec<f64>>; 4]> {
    let floats = |array: &ArrayRef| {
        array.as_primitive_opt::<Float64Type>().map(|floats| floats.values().clone())
    };
    let names = ["x", "y", "z", "m"];
    match array.data_type() {
        DataType::Struct(_) => Ok(names.map(|name| {
            array.as_struct().column_by_name(name).and_then(floats).map(|v| v.to_vec())
        })),
        DataType::FixedSizeList(item, size @ 2..=4) => {
            let values = floats(array.as_fixed_size_list().values()).ok_or_else(malformed)?;
            let order = if (item.name().as_str(), size) == ("xym", &3) {
                "xym"
            } else {
                &"xyzm"[..*size as usize]
            };
            Ok(names.map(|name| {
                order
                    .find(name)
                    .map(|at| values.iter().skip(at).step_by(order.len()).copied().collect())
            }))
        }
        _ => Err(malformed()),
    }
}

fn native(array: &ArrayRef, kind: Kind) -> Result<Columns> {
    let depth = match kind {
        Kind::Point => 0,
        Kind::LineString | Kind::MultiPoint => 1,
        Kind::Polygon | Kind::MultiLineString => 2,
        _ => 3,
    };
    let (mut levels, mut items) = (Vec::new(), array.clone());
    for _ in 0..depth {
        let (offsets, inner) = unnest(&items)?;
        levels.push(offsets);
        items = inner;
    }
    let [Some(x), Some(y), z, m] = axes(&items)? else { return Err(malformed()) };
    let code = GeometryType::new(kind, Dims::new(z.is_some(), m.is_some())).code();
    let one_each = |count: usize| (0..=count as u32).collect::<Vec<_>>();
    let mut raw = RawColumns { types: vec![code; array.len()], ..RawColumns::default() };
    (raw.part_offsets, raw.coord_offsets) = match (kind, &mut levels[..]) {
        (Kind::LineString, [coords]) => (one_each(array.len()), std::mem::take(coords)),
        (_, [points]) => (std::mem::take(points), one_each(x.len())),
        (_, [parts, coords]) => (std::mem::take(parts), std::mem::take(coords)),
        (_, [polygons, rings, coords]) => {
            for row in polygons.windows(2) {
                let ends = &rings[row[0] as usize..=row[1] as usize];
                raw.shapes.extend(ends[1..].iter().map(|end| end - ends[0]));
            }
            raw.shape_offsets = polygons.clone();
            (
                polygons.iter().map(|&polygon| rings[polygon as usize]).collect(),
                std::mem::take(coords),
            )
        }
        _ => (one_each(x.len()), one_each(x.len())),
    };
    let all = Columns::from_raw(RawColumns {
        x,
        y,
        z: z.unwrap_or_default(),
        m: m.unwrap_or_default(),
        ..raw
    })?;
    // What lies under a null is undefined, so null rows are left behind.
    let mut columns = Columns::new();
    for row in 0..all.len() {
        match all.get(row).filter(|_| array.is_valid(row)) {
            Some(geometry) => columns.push_ref(geometry)?,
            None => columns.push_null(),
        }
    }
    Ok(columns)
}
