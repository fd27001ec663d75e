//! Files that another tool wrote last.

use arrow_schema::extension::EXTENSION_TYPE_METADATA_KEY;
use arrow_schema::{Field, Schema};
use geoschema::arrow::PRIMARY_KEY;

use crate::descriptor::{Descriptor, GeometryColumn};
use crate::portable::{FIELD_KEY, is_portable};
use crate::{Crs, Error, ErrorKind, GeometryField, Layout, Result, packed};

/// Recognises portable geometry by its type, and takes from `survived` only what filtering and
/// reordering leave true. Refuses anything else.
pub(crate) fn describe_rewritten(
    stored: &Schema,
    survived: Option<Descriptor>,
) -> Result<Descriptor> {
    let was_packed =
        survived.as_ref().is_some_and(|descriptor| descriptor.layout == Layout::Packed.to_string());
    if was_packed || stored.fields().iter().any(|field| packed::is_packed(field.data_type())) {
        let cause = "another tool has rewritten this packed file, so its rows may not match their geometry; \
                     go back to the original, and use the portable layout (--layout portable) for files that other tools rewrite";
        return Err(Error::new(ErrorKind::Rewritten, cause));
    }
    let describe = |field: &Field| {
        let mut column =
            GeometryColumn::new(&GeometryField::new(Crs::Unknown).to_field(field.name()));
        let known = survived
            .iter()
            .flat_map(|descriptor| &descriptor.columns)
            .find(|known| known.name == column.name);
        match (known, field.metadata().get(FIELD_KEY)) {
            (_, Some(json)) => {
                drop(column.metadata.insert(EXTENSION_TYPE_METADATA_KEY.to_owned(), json.clone()))
            }
            (Some(known), None) => column.metadata.clone_from(&known.metadata),
            (None, None) => {}
        }
        column
    };
    let columns: Vec<_> = stored
        .fields()
        .iter()
        .filter(|field| is_portable(field.data_type()))
        .map(|field| describe(field))
        .collect();
    let named = survived
        .as_ref()
        .map(|descriptor| &descriptor.primary)
        .or(stored.metadata().get(PRIMARY_KEY));
    let primary = columns.iter().find(|column| Some(&column.name) == named).or(columns.first());
    let primary = primary.ok_or_else(|| {
        Error::new(
            ErrorKind::NotSpatialParquet,
            "this is Parquet but not Spatial Parquet; convert it first",
        )
    })?;
    Ok(Descriptor {
        version: survived.as_ref().map_or(1, |descriptor| descriptor.version),
        layout: Layout::Portable.to_string(),
        codec: None,
        sort: String::new(),
        primary: primary.name.clone(),
        columns,
        overviews: false,
    })
}
