use super::*;

const WGS_84: &str = r#"GEOGCS["GCS_WGS_1984",DATUM["D_WGS_1984",SPHEROID["WGS_1984",6378137.0,298.257223563]],PRIMEM["Greenwich",0.0],UNIT["Degree",0.0174532925199433]]"#;
const UTM_30: &str = r#"PROJCS["ETRS_1989_UTM_Zone_30N",GEOGCS["GCS_ETRS_1989",DATUM["D_ETRS_1989",SPHEROID["GRS_1980",6378137.0,298.257222101]],PRIMEM["Greenwich",0.0],UNIT["Degree",0.0174532925199433]],PROJECTION["Transverse_Mercator"],PARAMETER["False_Easting",500000.0],PARAMETER["False_Northing",0.0],PARAMETER["Central_Meridian",-3.0],PARAMETER["Scale_Factor",0.9996],PARAMETER["Latitude_Of_Origin",0.0],UNIT["Meter",1.0]]"#;

fn text(wkt: &str) -> Crs {
    Crs::Text(wkt.into())
}

fn epsg(code: u64) -> Crs {
    Crs::Code(format!("EPSG:{code}"))
}

fn identified(wkt: &str) -> Option<u64> {
    epsg_code(&to_projjson(&text(wkt)).unwrap())
}

#[test]
fn a_code_becomes_complete_projjson() {
    let crs = to_projjson(&Crs::Code("epsg:3413".into())).unwrap();
    assert_eq!(crs["conversion"]["parameters"][0]["value"], 70.0);
    assert_eq!(crs["base_crs"]["coordinate_system"]["subtype"], "ellipsoidal");
    assert_eq!(crs["coordinate_system"]["axis"][0]["direction"], "south");
    let crs84 = to_projjson(&Crs::Code("OGC:CRS84".into())).unwrap();
    assert_eq!(crs84["coordinate_system"]["axis"][0]["direction"], "east");
    assert_eq!(crs84["id"], json!({"authority": "OGC", "code": "CRS84"}));
    for crs in [Crs::Absent, Crs::Unknown, epsg(1), Crs::Code("ESRI:4326".into())] {
        assert_eq!(to_projjson(&crs), None);
    }
}

#[test]
fn a_prj_is_identified_by_what_it_says_and_not_by_its_name() {
    assert_eq!(identified(WGS_84), Some(4326));
    assert_eq!(identified(UTM_30), Some(25830));
    assert_eq!(identified(&UTM_30.replace("-3.0", "3.0")), Some(25831));
    for (old, new) in [
        ("500000.0", "500000.1"),
        ("D_ETRS_1989", "D_Mine"),
        ("298.257222101", "298.257223563"),
        (r#""Meter",1.0"#, r#""Foot",0.3048"#),
        (r#""Greenwich",0.0"#, r#""Paris",2.33722917"#),
    ] {
        let changed = UTM_30.replace(old, new);
        assert_eq!(identified(&changed), None, "{new}");
        assert!(!same(&text(&changed), &epsg(25830)), "{new}");
    }
}

#[test]
fn an_id_that_the_numbers_contradict_is_dropped() {
    let wkt = UTM_30.replace("1.0]]", r#"1.0],AUTHORITY["EPSG","3857"]]"#);
    assert_eq!(code(&text(&wkt)), Some(("EPSG".into(), "3857".into())));
    assert_eq!(identified(&wkt), Some(25830));
}

#[test]
fn what_would_be_lost_gives_none() {
    for wkt in [
        UTM_30.replace("Transverse_Mercator", "Fuller"),
        UTM_30.replace(r#"UNIT["Meter""#, r#"PARAMETER["Twist",2.0],UNIT["Meter""#),
    ] {
        assert_eq!(to_projjson(&text(&wkt)), None);
        assert_eq!(to_prj(&text(&wkt)), Some(wkt));
    }
}

#[test]
fn a_shift_ties_an_unknown_datum_to_wgs_84() {
    let shifted = |numbers: &str| {
        text(
            &UTM_30
                .replace("D_ETRS_1989", "D_Mine")
                .replace("101]", &format!("101],TOWGS84[{numbers}]")),
        )
    };
    let bound = to_projjson(&shifted("1,2,3")).unwrap();
    assert_eq!([&bound["type"], &bound["source_crs"]["type"]], ["BoundCRS", "ProjectedCRS"]);
    let back = text(&to_prj(&Crs::ProjJson(bound.to_string())).unwrap());
    assert!(same(&back, &shifted("1,2,3")) && !same(&back, &shifted("1,2,4")));
}

#[test]
fn a_prj_is_written_as_esri_does() {
    assert_eq!(to_prj(&Crs::Absent).unwrap(), WGS_84);
    assert_eq!(to_prj(&Crs::Unknown), None);
    let feet = to_prj(&epsg(2263)).unwrap();
    assert!(feet.contains(r#"DATUM["D_North_American_1983""#), "{feet}");
    assert!(feet.contains(r#"PARAMETER["False_Easting",984250.0]"#), "{feet}");
    assert!(feet.ends_with(r#"UNIT["Foot_US",0.304800609601219]]"#), "{feet}");
    let grads = to_prj(&epsg(27572)).unwrap();
    assert!(grads.contains(r#"PRIMEM["Paris",2.33722917],UNIT["Grad""#), "{grads}");
    assert!(grads.contains(r#"PARAMETER["Standard_Parallel_1",52.0]"#), "{grads}");
    assert!(to_prj(&epsg(7415)).unwrap().contains(r#"],VERTCS["NAP_height""#));
    assert!(to_prj(&epsg(2218)).unwrap().starts_with("PROJCRS["));
}

#[test]
fn common_systems_survive_both_kinds_of_wkt() {
    for code in [
        4326, 4269, 4258, 4283, 4807, 32633, 25830, 3857, 3395, 27700, 2154, 27572, 28992, 2056,
        31467, 3035, 3067, 5070, 2263, 2193, 3413, 3031, 3577, 5514, 2046, 3375, 6677,
    ] {
        for wkt in [to_prj(&epsg(code)).unwrap(), to_wkt(&epsg(code)).unwrap()] {
            assert_eq!(identified(&wkt), Some(code), "{wkt}");
            assert!(same(&text(&wkt), &epsg(code)), "{wkt}");
        }
    }
    assert!(same(&text(&to_prj(&epsg(7415)).unwrap()), &epsg(7415)));
}

#[test]
fn projjson_without_an_id_stays_without() {
    let mut projjson = to_projjson(&epsg(25830)).unwrap();
    projjson.as_object_mut().unwrap().shift_remove("id");
    let crs = Crs::ProjJson(projjson.to_string());
    assert_eq!(to_projjson(&crs), Some(projjson));
    assert_eq!(code(&crs), None);
    assert!(same(&crs, &epsg(25830)));
}

#[test]
fn names_become_codes() {
    for (name, code) in [
        ("urn:ogc:def:crs:EPSG::25830", "EPSG:25830"),
        ("urn:ogc:def:crs:OGC:1.3:CRS84", "OGC:CRS84"),
        ("http://www.opengis.net/def/crs/EPSG/0/25830", "EPSG:25830"),
        ("http://www.opengis.net/def/crs/OGC/0/CRS84h", "OGC:CRS84h"),
        ("epsg:4326", "EPSG:4326"),
        ("4326", "EPSG:4326"),
    ] {
        assert_eq!(from_name(name), Crs::Code(code.into()));
    }
    assert_eq!(from_name(WGS_84), text(WGS_84));
    assert_eq!(from_name(""), text(""));
}

#[test]
fn sameness_ignores_axis_order_but_not_the_datum() {
    for crs in [Crs::Absent, from_name("OGC:CRS84"), epsg(4326), epsg(4979), text(WGS_84)] {
        assert!(is_lon_lat(&crs), "{crs}");
    }
    for crs in [Crs::Unknown, epsg(4258), epsg(4148), epsg(3857), epsg(4978), text("WGS 84")] {
        assert!(!is_lon_lat(&crs), "{crs}");
    }
    assert!(same(&epsg(25830), &epsg(3042)));
    assert!(!same(&epsg(4258), &epsg(4269)));
    assert!(!same(&epsg(28992), &epsg(7415)));
    assert!(same(&Crs::Unknown, &Crs::Unknown));
}

#[test]
fn damaged_text_gives_nothing() {
    let mut damaged = vec!["A[".repeat(30_000), "[".repeat(1 << 20), "é[\"ü\",ß]".into()];
    damaged.push("{\"a\":".repeat(100_000));
    damaged.extend((0..UTM_30.len()).map(|end| UTM_30[..end].to_owned()));
    for damaged in damaged {
        for crs in [text(&damaged), Crs::ProjJson(damaged.clone()), Crs::Code(damaged)] {
            assert_eq!((to_projjson(&crs), to_prj(&crs), to_wkt(&crs)), (None, None, None));
            assert!(!is_lon_lat(&crs));
        }
    }
}

#[test]
fn no_single_change_panics() {
    for whole in [UTM_30.to_owned(), to_wkt(&epsg(3413)).unwrap()] {
        for (at, by) in (0..whole.len()).flat_map(|at| ["", "é", "]", ","].map(|by| (at, by))) {
            to_prj(&Crs::ProjJson(
                json!(to_projjson(&text(&[&whole[..at], by, &whole[at + 1..]].concat())))
                    .to_string(),
            ));
        }
    }
}
