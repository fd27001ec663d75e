//! A CRS on a datum that EPSG lacks, with the shift that ties it to WGS 84: WKT1's `TOWGS84`, and
//! PROJJSON's `BoundCRS`.

use serde_json::{Value, json};

use super::definition::{DEGREE, epsg_code, factor, name_of, same_factor};
use super::wkt::Node;
use super::{epsg, esri};

const TRANSLATIONS: (&str, u64) = ("Geocentric translations (geog2D domain)", 9603);
const POSITION_VECTOR: (&str, u64) = ("Position Vector transformation (geog2D domain)", 9606);
/// In the order of `TOWGS84`. Their EPSG codes count up from the first.
const PARAMETERS: [&str; 7] = [
    "X-axis translation",
    "Y-axis translation",
    "Z-axis translation",
    "X-axis rotation",
    "Y-axis rotation",
    "Z-axis rotation",
    "Scale difference",
];
const FIRST_CODE: u64 = 8605;

/// The unit in which `TOWGS84` gives a parameter.
fn unit(position: usize) -> Value {
    match position {
        0..3 => "metre".into(),
        3..6 => {
            json!({"type": "AngularUnit", "name": "arc-second", "conversion_factor": DEGREE / 3600.0})
        }
        _ => json!({"type": "ScaleUnit", "name": "parts per million", "conversion_factor": 1e-6}),
    }
}

pub(super) fn to_wgs_84(source: Value, shift: &Node) -> Option<Value> {
    let (method, code) = match shift.values.len() {
        3 => TRANSLATIONS,
        7 => POSITION_VECTOR,
        _ => return None,
    };
    let id = |code: u64| json!({"authority": "EPSG", "code": code});
    let parameters = (0..shift.values.len()).map(|position| {
        Some(json!({
            "name": PARAMETERS[position],
            "value": shift.number(position)?,
            "unit": unit(position),
            "id": id(FIRST_CODE + position as u64),
        }))
    });
    let mut target = epsg::projjson(4326)?;
    target.as_object_mut()?.shift_remove("$schema");
    Some(json!({
        "type": "BoundCRS",
        "name": name_of(&source),
        "source_crs": source,
        "target_crs": target,
        "transformation": {
            "name": "Transformation to WGS 84",
            "method": {"name": method, "id": id(code)},
            "parameters": parameters.collect::<Option<Vec<_>>>()?,
        },
    }))
}

/// The seven numbers of `TOWGS84`, if that can say what a `BoundCRS` does.
pub(super) fn shift(crs: &Value) -> Option<[f64; 7]> {
    let (transformation, mut shift) = (&crs["transformation"], [0.0; 7]);
    let method = epsg_code(&transformation["method"])?;
    if ![TRANSLATIONS.1, POSITION_VECTOR.1].contains(&method)
        || epsg_code(&crs["target_crs"]) != Some(4326)
    {
        return None;
    }
    for given in transformation["parameters"].as_array()? {
        let position = usize::try_from(epsg_code(given)?.checked_sub(FIRST_CODE)?).ok()?;
        let is_usual = same_factor(factor(&given["unit"])?, factor(&unit(position))?);
        *shift.get_mut(position)? = given["value"].as_f64().filter(|_| is_usual)?;
    }
    Some(shift)
}

/// A `BoundCRS` as WKT1, with `TOWGS84` after its ellipsoid.
pub(super) fn to_wkt(crs: &Value) -> Option<String> {
    let numbers = shift(crs)?.map(|number| number.to_string()).join(",");
    let wkt = esri::write(&crs["source_crs"])?;
    let (datum, rest) = wkt.rsplit_once("],PRIMEM[")?;
    Some(format!("{datum},TOWGS84[{numbers}]],PRIMEM[{rest}"))
}
