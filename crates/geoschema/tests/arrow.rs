//! Geometry fields.

use geoschema::arrow::{Crs, GeometryField, is_geometry};

#[test]
fn each_kind_of_crs_stays_what_it_is() {
    let stated = ["OGC:CRS84", "EPSG:25830", r#"{"name":"Local"}"#, r#"LOCAL_CS["Site"]"#];
    let all = [Crs::Absent, Crs::Unknown].into_iter().chain(stated.map(Crs::parse));
    let names = [
        "OGC:CRS84 (by default)",
        "unknown",
        "OGC:CRS84",
        "EPSG:25830",
        "Local (PROJJSON with no id)",
        "Site",
    ];
    for (crs, name) in all.zip(names) {
        assert_eq!(crs.to_string(), name);
        let mut described = GeometryField::new(crs);
        (described.edges, described.epoch) = (Some("spherical".into()), Some(2021.47));
        let field = described.to_field("shape");
        assert!(is_geometry(&field));
        assert_eq!(GeometryField::from_field(&field).unwrap(), described);
    }
}

#[test]
fn an_srid_is_no_authoritys_code() {
    let described = GeometryField::new(Crs::parse("srid:5070"));
    let field = described.to_field("shape");
    assert_eq!(field.extension_type_metadata(), Some(r#"{"crs":"5070","crs_type":"srid"}"#));
    assert_eq!(GeometryField::from_field(&field).unwrap(), described);
    assert_eq!((described.crs.srid(), Crs::parse("srid:0")), (Some("5070"), Crs::Unknown));
}
