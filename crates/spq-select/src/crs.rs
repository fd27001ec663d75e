use geoschema::arrow::Crs;

/// Whether two CRSs are spelled alike or state one code. Coordinates are east first in all, so CRS84 is
/// EPSG:4326.
pub fn same_code(a: &Crs, b: &Crs) -> bool {
    let identity = |crs: &Crs| {
        let code =
            crs.code().map(|(authority, code)| format!("{authority}:{code}").to_ascii_uppercase());
        let is_lon_lat = *crs == Crs::Absent || code.as_deref() == Some("OGC:CRS84");
        if is_lon_lat { Some("EPSG:4326".to_owned()) } else { code }
    };
    a == b || identity(a).is_some_and(|code| Some(code) == identity(b))
}
