//! The portable layout: the paper's nested schema in standard lists, each row complete in itself.

pub(crate) mod arrays;
#[cfg(not(target_family = "wasm"))]
pub(crate) mod chunks;
pub(crate) mod decimal;
pub(crate) mod leaves;

use arrow_schema::{DataType, Field, Fields};
use geoschema::Dims;

/// The stored field's metadata repeats the column's GeoArrow JSON under this key, because some tools
/// keep a field's metadata and drop the file's.
pub(crate) const FIELD_KEY: &str = "spatial_parquet:geoarrow";

/// What a column's type depends on.
#[derive(Debug, Clone, Copy, Default, PartialEq)]
pub(crate) struct Form {
    pub dims: Dims,
    /// The scale of x and y as DECIMAL, or `None` for DOUBLE.
    pub scale: Option<u8>,
}

fn list_item(data_type: DataType) -> Field {
    Field::new("element", data_type, false)
}

impl Form {
    fn coordinate_fields(self) -> Fields {
        let number = self.scale.map_or(DataType::Float64, |scale| {
            DataType::Decimal128(decimal::PRECISION, scale as i8)
        });
        let extra = [("z", self.dims.has_z()), ("m", self.dims.has_m())]
            .into_iter()
            .filter(|(_, present)| *present);
        let xy = ["x", "y"].map(|name| Field::new(name, number.clone(), false));
        xy.into_iter()
            .chain(extra.map(|(name, _)| Field::new(name, DataType::Float64, true)))
            .collect()
    }

    fn fields(self) -> Fields {
        let part = DataType::List(list_item(DataType::Struct(self.coordinate_fields())).into());
        Fields::from(vec![
            Field::new("type", DataType::Int32, false),
            Field::new_list("parts", list_item(part), false),
            Field::new_list("marks", list_item(DataType::Int32), false),
        ])
    }

    pub(crate) fn stored_field(self, field: &Field) -> Field {
        let metadata =
            field.extension_type_metadata().map(|json| (FIELD_KEY.to_owned(), json.to_owned()));
        Field::new_struct(field.name(), self.fields(), true)
            .with_metadata(metadata.into_iter().collect::<std::collections::BTreeMap<_, _>>())
    }
}

fn item_type(list: &DataType) -> Option<&DataType> {
    match list {
        DataType::List(item) | DataType::LargeList(item) => Some(item.data_type()),
        _ => None,
    }
}

fn member<'a>(parent: &'a DataType, name: &str) -> Option<&'a DataType> {
    let DataType::Struct(fields) = parent else { return None };
    fields.find(name).map(|(_, field)| field.data_type())
}

/// Whether a column has this layout's shape, allowing for how other tools respell types.
pub(crate) fn is_portable(data_type: &DataType) -> bool {
    let coordinate = member(data_type, "parts").and_then(item_type).and_then(item_type);
    let is_number = |name| {
        coordinate.and_then(|coordinate| member(coordinate, name)).is_some_and(DataType::is_numeric)
    };
    member(data_type, "type").is_some_and(DataType::is_integer)
        && member(data_type, "marks").and_then(item_type).is_some_and(DataType::is_integer)
        && is_number("x")
        && is_number("y")
}
