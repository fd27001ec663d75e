//! Whether an input's column is an attribute, a geometry, or neither.

use geoschema::Kind;
use geoschema::arrow::GeometryField;

use crate::{Error, Result};

/// How an input column holds geometry.
#[derive(Debug, Clone, Copy, PartialEq)]
pub(crate) enum Encoding {
    Wkb,
    /// WKT or hexadecimal WKB.
    Text,
    Native(Kind),
}

impl Encoding {
    /// Parses GeoParquet's `encoding`, or what follows `geoarrow.` in an extension name.
    pub(crate) fn parse(name: &str) -> Result<Encoding> {
        let native = Kind::ALL[..6].iter().find(|kind| kind.to_string().eq_ignore_ascii_case(name));
        match native {
            Some(&kind) => Ok(Encoding::Native(kind)),
            None if name.eq_ignore_ascii_case("wkb") => Ok(Encoding::Wkb),
            None if name.eq_ignore_ascii_case("wkt") => Ok(Encoding::Text),
            None => Err(Error::data(format!("the geometry encoding `{name}` is not supported"))),
        }
    }
}

/// What becomes of an input column.
#[derive(Debug, Clone)]
pub(crate) enum Role {
    Attribute,
    Geometry(Encoding, GeometryField),
    /// A covering, which is derived from the geometry, or a coordinate, which goes into it.
    Dropped,
}

impl Role {
    /// The role that a field's extension type declares.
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
