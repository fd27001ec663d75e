//! From PROJJSON to WKT2, which holds any projection method and any axes.

use geoschema::arrow::projjson_code;
use serde_json::Value;

use super::definition::{DEGREE, Definition, factor, name_of};

/// A geographic or projected CRS.
pub(super) fn write(crs: &Value) -> Option<String> {
    let (system, conversion) = (&crs["coordinate_system"], &crs["conversion"]);
    let axes = system["axis"].as_array()?;
    let listed = axes.iter().map(|axis| {
        let direction =
            axis["direction"].as_str().filter(|word| word.chars().all(char::is_alphabetic))?;
        let meridian = match axis.get("meridian") {
            Some(at) => {
                format!(",MERIDIAN[{},ANGLEUNIT[\"degree\",{DEGREE}]]", at["longitude"].as_f64()?)
            }
            None => String::new(),
        };
        Some(format!(
            ",AXIS[{},{direction}{meridian},{}]",
            quoted(name_of(axis)),
            unit(&axis["unit"])?
        ))
    });
    let axes = format!("{}]{}{}", axes.len(), listed.collect::<Option<String>>()?, id(crs));
    if crs["type"] != "ProjectedCRS" {
        return Some(format!("GEOGCRS[{},CS[ellipsoidal,{axes}]", geographic(crs)?));
    }
    let parameters = conversion["parameters"].as_array().into_iter().flatten().map(|given| {
        let (value, unit) = (given["value"].as_f64()?, unit(&given["unit"])?);
        Some(format!(",PARAMETER[{},{value},{unit}{}]", quoted(name_of(given)), id(given)))
    });
    Some(format!(
        "PROJCRS[{},BASEGEOGCRS[{}{}],CONVERSION[{},METHOD[{}{}]{}],CS[Cartesian,{axes}]",
        quoted(name_of(crs)),
        geographic(&crs["base_crs"])?,
        id(&crs["base_crs"]),
        quoted(name_of(conversion)),
        quoted(conversion["method"]["name"].as_str()?),
        id(&conversion["method"]),
        parameters.collect::<Option<String>>()?,
    ))
}

fn geographic(crs: &Value) -> Option<String> {
    let Definition { name, datum, projection: None, .. } = Definition::new(crs)? else {
        return None;
    };
    Some(format!(
        "{},DATUM[{},ELLIPSOID[{},{},{}]],PRIMEM[{},{},ANGLEUNIT[\"degree\",{DEGREE}]]",
        quoted(&name),
        quoted(datum.name.trim_end_matches(" ensemble")),
        quoted(&datum.ellipsoid),
        datum.semi_major_axis,
        datum.inverse_flattening,
        quoted(&datum.meridian_name),
        datum.meridian,
    ))
}

fn quoted(text: &str) -> String {
    format!("\"{}\"", text.replace('"', "\"\""))
}

fn id(object: &Value) -> String {
    let id = projjson_code(object);
    id.map(|(authority, code)| format!(",ID[{},{}]", quoted(&authority), quoted(&code)))
        .unwrap_or_default()
}

fn unit(unit: &Value) -> Option<String> {
    let keyword = match unit.as_str().or(unit["type"].as_str())? {
        "degree" | "AngularUnit" => "ANGLEUNIT",
        "metre" | "LinearUnit" => "LENGTHUNIT",
        "unity" | "ScaleUnit" => "SCALEUNIT",
        _ => return None,
    };
    Some(format!("{keyword}[{},{}]", quoted(unit.as_str().unwrap_or(name_of(unit))), factor(unit)?))
}
