//! Helpers for an adapter that hands a table to a query engine.

use std::collections::BTreeMap;
use std::sync::{Mutex, PoisonError};

use arrow_schema::{FieldRef, Schema, SchemaRef};
use spatial_parquet::geoschema::arrow::is_geometry;
use spatial_parquet::{Crs, GeometryField};
use spq_select::Parts;

use crate::{Result, Table};

/// The CRS as the PROJJSON that our GeoParquet states, or as it is if it has none.
///
/// A file keeps its CRS as the source spelled it. Engines compare spellings, and would refuse to join the
/// text of a `.prj` with the same system in GeoParquet.
pub fn as_projjson(crs: Crs) -> Crs {
    /// Engines ask again for each scan, and a search of EPSG's dataset takes longer than a small window.
    static KNOWN: Mutex<BTreeMap<String, Crs>> = Mutex::new(BTreeMap::new());
    let (Crs::Code(text) | Crs::Text(text)) = &crs else { return crs };
    let known = || KNOWN.lock().unwrap_or_else(PoisonError::into_inner);
    if let Some(found) = known().get(text) {
        return found.clone();
    }
    let found = geoformats::projjson_crs(&crs).unwrap_or_else(|| crs.clone());
    known().insert(text.clone(), found.clone());
    found
}

/// The schema for an engine that looks codes up itself, in its own edition of EPSG's dataset. A code stays,
/// and any other CRS is [PROJJSON](as_projjson).
pub fn schema(stored: &Schema) -> SchemaRef {
    with_projjson(stored, |crs| matches!(crs, Crs::Text(_)))
}

/// The schema with each CRS that `is_restated` as PROJJSON.
pub(crate) fn with_projjson(stored: &Schema, is_restated: fn(&Crs) -> bool) -> SchemaRef {
    let restate = |field: &FieldRef| match GeometryField::from_field(field) {
        Ok(mut described) if is_geometry(field) && is_restated(&described.crs) => {
            described.crs = as_projjson(described.crs);
            let mut restated = field.as_ref().clone();
            for (key, value) in described.to_field("").metadata().iter() {
                restated.metadata_mut().insert(key.clone(), value.clone());
            }
            restated.into()
        }
        _ => field.clone(),
    };
    let fields: Vec<_> = stored.fields().iter().map(restate).collect();
    Schema::new_with_metadata(fields, stored.metadata().clone()).into()
}

/// The number of rows in the inputs that were opened, whatever the query.
pub fn all_rows(table: &Table) -> Result<u64> {
    Ok(Table::new(table.opened.clone(), Parts::default())?.count()?.0)
}
