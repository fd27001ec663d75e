//! Coordinate reference systems in the forms that formats want. Nothing here transforms coordinates.

use serde_json::Value;

use crate::Crs;

/// The CRS as a PROJJSON object, if it is stated and can be put so.
pub(crate) fn to_projjson(crs: &Crs) -> Option<Value> {
    match crs {
        Crs::ProjJson(text) => serde_json::from_str(text).ok(),
        _ => None,
    }
}

/// Whether coordinates are degrees of longitude and latitude on WGS 84.
pub(crate) fn is_lon_lat(crs: &Crs) -> bool {
    let name = crs.to_string();
    ["OGC:CRS84", "EPSG:4326"].contains(&name.split(' ').next().unwrap_or_default())
}

/// Whether coordinates mean the same in both.
pub(crate) fn same(a: &Crs, b: &Crs) -> bool {
    a == b || is_lon_lat(a) && is_lon_lat(b)
}
