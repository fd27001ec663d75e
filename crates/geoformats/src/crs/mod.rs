//! Coordinate reference systems in the forms that formats want. Nothing here transforms coordinates.
//!
//! Every form is read into PROJJSON and written from it. What cannot be carried over faithfully
//! gives `None`.

mod bound;
mod definition;
mod epsg;
mod esri;
mod methods;
mod names;
mod read;
#[cfg(test)]
mod tests;
mod wkt;
mod wkt1;
mod wkt2;

use geoschema::arrow::projjson_code;
use serde_json::{Value, json};

use self::definition::{Definition, datum_of, epsg_code, factor, name_of, same_factor};
use self::wkt::Node;
use crate::Crs;
use crate::report::Warnings;

const SCHEMA: &str = "https://proj.org/schemas/v0.7/projjson.schema.json";

/// The CRS as a PROJJSON object, if it is stated and can be put so.
pub(crate) fn to_projjson(crs: &Crs) -> Option<Value> {
    match crs {
        Crs::ProjJson(text) => serde_json::from_str(text).ok().filter(Value::is_object),
        Crs::Code(_) => match code(crs)? {
            (authority, code) if authority == "EPSG" => epsg::projjson(code.parse().ok()?),
            (authority, code) if authority == "OGC" => ogc(&code),
            _ => None,
        },
        Crs::Text(text) => from_wkt(&Node::parse(text)?),
        _ => None,
    }
}

/// The text of a `.prj` file: ESRI's WKT1, or WKT2 where that cannot say it.
pub(crate) fn to_prj(crs: &Crs) -> Option<String> {
    match crs {
        Crs::Text(text) if Node::parse(text)?.is(read::WKT1) => Some(text.clone()),
        _ => meaning(crs).and_then(|crs| esri::write(&crs)).or_else(|| to_wkt(crs)),
    }
}

/// The CRS in some version of WKT.
pub(crate) fn to_wkt(crs: &Crs) -> Option<String> {
    if let Crs::Text(text) = crs {
        let node = Node::parse(text)?;
        return (node.is(read::WKT1) || node.keyword.ends_with("CRS")).then(|| text.clone());
    }
    let crs = meaning(crs)?;
    bound::to_wkt(&crs)
        .or_else(|| wkt2::write(&crs))
        .or_else(|| epsg::wkt2(epsg_code(&crs)?))
        .or_else(|| esri::write(&crs))
}

/// The authority, in capitals, and the code that the CRS itself states.
pub(crate) fn code(crs: &Crs) -> Option<(String, String)> {
    match crs {
        Crs::Text(text) => Node::parse(text)?.id(),
        other => other.code(),
    }
}

/// The code that the CRS states, or else that of the EPSG entry which its definition matches.
pub(crate) fn matching_code(crs: &Crs) -> Option<(String, String)> {
    code(crs).or_else(|| projjson_code(&to_projjson(crs)?))
}

/// Reads a CRS as people and GeoJSON's `crs` member name it.
pub(crate) fn from_name(name: &str) -> Crs {
    let lower = name.trim().to_ascii_lowercase();
    let parts: Vec<_> = lower.split([':', '/']).collect();
    let (authority, code) = match parts[..] {
        ["urn", "ogc" | "x-ogc", "def", "crs", authority, _, code]
        | ["urn", "ogc" | "x-ogc", "def", "crs", authority, code]
        | ["http" | "https", "", "", "www.opengis.net", "def", "crs", authority, _, code]
        | [authority @ ("epsg" | "ogc"), code] => (authority, code),
        [code] if code.bytes().all(|digit| digit.is_ascii_digit()) => ("epsg", code),
        _ => return Crs::parse(name),
    };
    let spelled = format!("{authority}:{code}").to_ascii_uppercase().replace("CRS84H", "CRS84h");
    match Crs::parse(&spelled) {
        code @ Crs::Code(_) => code,
        _ => Crs::parse(name),
    }
}

/// Reads the WKT that a file states. GDAL and R's sf spell "unknown" as a local system whose name says so.
pub(crate) fn from_file(wkt: &str) -> Crs {
    let is_undefined = |node: Node| {
        let name = node.name().unwrap_or_default().to_ascii_lowercase();
        name.starts_with("undefined") && name.contains("srs")
            || node.is(read::LOCAL) && name == "unknown"
    };
    if wkt.is_empty() || wkt == "undefined" || Node::parse(wkt).is_some_and(is_undefined) {
        Crs::Unknown
    } else {
        Crs::parse(wkt)
    }
}

/// Whether coordinates are degrees of longitude and latitude on WGS 84.
pub(crate) fn is_lon_lat(crs: &Crs) -> bool {
    same(crs, &Crs::Absent)
}

/// Whether the CRS gives angles in another unit than degrees, such as grads, or has a southing before a westing.
pub(crate) fn has_unusual_axes(crs: &Crs) -> bool {
    meaning(crs).is_some_and(|crs| {
        let axes = &crs["coordinate_system"]["axis"];
        let is_degrees =
            factor(&axes[0]["unit"]).is_some_and(|unit| same_factor(unit, 1f64.to_radians()));
        crs["type"] == "GeographicCRS" && !is_degrees
            || axes[0]["direction"] == "south" && axes[1]["direction"] == "west"
    })
}

/// Whether stored coordinates mean the same in both. Those are east first whatever the axis order.
pub(crate) fn same(a: &Crs, b: &Crs) -> bool {
    if a == b {
        return true;
    }
    match (meaning(a), meaning(b)) {
        (Some(a), Some(b)) => same_projjson(&a, &b),
        _ => code(a).is_some_and(|stated| Some(stated) == code(b)),
    }
}

/// Says so if a file's two statements of its CRS, in `places`, are known to differ.
pub(crate) fn warn_of_disagreement(kept: &Crs, other: &Crs, places: &str, warnings: &Warnings) {
    let differ = match (code(kept), code(other)) {
        (Some(a), Some(b)) if a == b => false,
        (Some(a), Some(b)) if a.0 == b.0 => true,
        _ => {
            kept != other
                && meaning(kept).zip(meaning(other)).is_some_and(|(a, b)| !same_projjson(&a, &b))
        }
    };
    if differ {
        warnings.add(format!(
            "{places} disagree on the CRS: {kept} is taken, and not {other}; --crs declares another"
        ));
    }
}

fn same_projjson(a: &Value, b: &Value) -> bool {
    let same_id = projjson_code(a).is_some_and(|id| Some(id) == projjson_code(b));
    if let (Some(a), Some(b)) = (Definition::new(a), Definition::new(b)) {
        // Editions of the dataset name the datum of one code differently.
        return a.same_numbers(&b) && (same_id || epsg::same_datum(&a.datum, &b.datum));
    }
    if same_id || a == b {
        return true;
    }
    if let (Some(shift), Some(other)) = (bound::shift(a), bound::shift(b)) {
        return shift == other && same_projjson(&a["source_crs"], &b["source_crs"]);
    }
    if let (Some(a), Some(b)) = (a["components"].as_array(), b["components"].as_array()) {
        return a.len() == b.len() && a.iter().zip(b).all(|(a, b)| same_projjson(a, b));
    }
    let (up_a, up_b) = (&a["coordinate_system"]["axis"][0], &b["coordinate_system"]["axis"][0]);
    [a, b].iter().all(|crs| crs["type"] == "VerticalCRS")
        && names::key(name_of(datum_of(a))) == names::key(name_of(datum_of(b)))
        && up_a["direction"] == up_b["direction"]
        && factor(&up_a["unit"]).zip(factor(&up_b["unit"])).is_some_and(|(a, b)| same_factor(a, b))
}

/// PROJJSON for what the CRS means, stated or not.
fn meaning(crs: &Crs) -> Option<Value> {
    if *crs == Crs::Absent {
        return epsg::projjson(4326);
    }
    let projjson = to_projjson(crs)?;
    // An object that holds little but an id means what the id does.
    let is_stub =
        ["coordinate_system", "components"].iter().all(|member| projjson.get(member).is_none());
    match projjson_code(&projjson) {
        Some((authority, code)) if is_stub => {
            to_projjson(&Crs::Code(format!("{authority}:{code}")))
        }
        _ => Some(projjson),
    }
}

/// OGC's CRSs are EPSG's with longitude first. Gives a code as OGC spells it, and its twin.
pub(crate) fn epsg_twin(code: &str) -> Option<(&'static str, u32)> {
    let known = [("CRS84", 4326), ("CRS84h", 4979), ("CRS83", 4269), ("CRS27", 4267)];
    known.into_iter().find(|known| known.0.eq_ignore_ascii_case(code))
}

fn ogc(code: &str) -> Option<Value> {
    let (code, twin) = epsg_twin(code)?;
    let mut crs = epsg::projjson(twin.into())?;
    crs["coordinate_system"].as_object_mut()?.shift_remove("id");
    crs["coordinate_system"]["axis"].as_array_mut()?.swap(0, 1);
    crs["name"] = format!("{} ({code})", name_of(&crs)).into();
    crs["id"] = json!({"authority": "OGC", "code": code});
    Some(crs)
}

fn from_wkt(node: &Node) -> Option<Value> {
    let mut crs = read::crs(node)?;
    match crs.get_mut("components").and_then(Value::as_array_mut) {
        Some(parts) => parts[0] = recognise(parts[0].take(), node.children.first()?)?,
        None => crs = recognise(crs, node)?,
    }
    crs["$schema"] = SCHEMA.into();
    Some(crs)
}

/// Puts EPSG's definition in place of a CRS that was read from `node`, or of its base, where the
/// two match.
fn recognise(mut crs: Value, node: &Node) -> Option<Value> {
    let datum_node = node.child("GEOGCS").unwrap_or(node).child("DATUM");
    // For a datum that EPSG lacks, a shift is all that ties it to the Earth.
    let tied = |crs| match datum_node.and_then(|datum| datum.child("TOWGS84")) {
        Some(shift) => bound::to_wgs_84(crs, shift),
        None => Some(crs),
    };
    let Some(definition) = Definition::new(&crs) else { return tied(crs) };
    if epsg_code(&crs).is_some_and(|code| epsg::contradicts(code, &definition)) {
        crs.as_object_mut()?.shift_remove("id");
    }
    let Some(base) = epsg::find_datum(&definition.datum) else { return tied(crs) };
    let is_on_datum = |known: &Value| {
        Definition::new(known)
            .is_some_and(|known| epsg::same_datum(&known.datum, &definition.datum))
    };
    let known = match projjson_code(&crs) {
        Some(_) => epsg_code(&crs).and_then(epsg::projjson).filter(is_on_datum),
        None if epsg::is_2d(&crs) => epsg::identify(&definition).and_then(epsg::projjson),
        None => None,
    };
    if known.is_some() {
        return known;
    }
    if definition.projection.is_some() && epsg::is_2d(&crs) {
        crs["base_crs"] = epsg::projjson(base.code)?;
    }
    Some(crs)
}
