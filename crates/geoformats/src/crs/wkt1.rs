//! Which EPSG method a WKT1 projection means.

use serde_json::{Value, json};

use super::definition::{DEGREE, factor};
use super::methods::{self, Method, Quantity, is_among};
use super::methods::{KROVAK_NORTH, LAMBERT_1SP, MERCATOR_A, POLAR_A, POLAR_B, PSEUDO_MERCATOR};
use super::wkt::Node;

/// The PROJJSON conversion of a `PROJCS`, whose parameters are in these units.
pub(super) fn conversion(node: &Node, angle: &Value, length: &Value) -> Option<Value> {
    let mut name = node.child("PROJECTION")?.name()?;
    // An extension overrides the rest. GDAL spells Web Mercator so.
    if let Some(extension) = node.child("EXTENSION") {
        let terms: Vec<_> = extension.values.get(1)?.split(' ').collect();
        let web = ["+proj=merc", "+a=6378137", "+b=6378137", "+nadgrids=@null"];
        name =
            web.iter().all(|term| terms.contains(term)).then_some("Mercator_Auxiliary_Sphere")?;
    }
    let given = node.all("PARAMETER").map(|given| Some((given.name()?, given.number(1)?)));
    let given: Vec<_> = given.collect::<Option<_>>()?;
    let degrees_per_unit = factor(angle)? / DEGREE;
    let (method, values) =
        methods::methods().filter(|method| is_among(name, method.wkt1)).find_map(|method| {
            fit(&method, name, &given, degrees_per_unit, node).map(|values| (method, values))
        })?;
    let id = |code| json!({"authority": "EPSG", "code": code});
    let parameters = method.parameters.iter().zip(values).map(|(&code, value)| {
        let known = methods::parameter(code)?;
        let unit = match known.quantity {
            Quantity::Angle => angle.clone(),
            Quantity::Length => length.clone(),
            Quantity::Scale => "unity".into(),
        };
        Some(json!({"name": known.name, "value": value, "unit": unit, "id": id(code)}))
    });
    Some(json!({
        "name": "unnamed",
        "method": {"name": method.name, "id": id(method.code)},
        "parameters": parameters.collect::<Option<Vec<_>>>()?,
    }))
}

/// The values of the method's parameters, if the method accounts for everything given.
fn fit(
    method: &Method,
    name: &str,
    given: &[(&str, f64)],
    degrees_per_unit: f64,
    node: &Node,
) -> Option<Vec<f64>> {
    let find = |names| given.iter().find(|(name, _)| is_among(name, names)).map(|given| given.1);
    let known: Vec<_> =
        method.parameters.iter().filter_map(|&code| methods::parameter(code)).collect();
    let values = known.iter().map(|parameter| {
        find(parameter.wkt1).or(match (parameter.code, method.code) {
            (8814, _) => find("Azimuth"),
            (8805, LAMBERT_1SP) => Some(1.0),
            (8801, MERCATOR_A | PSEUDO_MERCATOR) | (8806 | 8807, _) => Some(0.0),
            _ => None,
        })
    });
    let values: Vec<f64> = values.collect::<Option<_>>()?;
    let latitude = values[0] * degrees_per_unit;
    let is_accounted_for = |&(name, value): &(&str, f64)| {
        if let Some(at) = known.iter().position(|parameter| is_among(name, parameter.wkt1)) {
            return values[at] == value;
        }
        match method.code {
            LAMBERT_1SP if is_among(name, "Standard_Parallel_1") => value == values[0],
            PSEUDO_MERCATOR if is_among(name, "Standard_Parallel_1 Auxiliary_Sphere_Type") => {
                value == 0.0
            }
            KROVAK_NORTH if is_among(name, "X_Scale XY_Plane_Rotation") => true,
            _ if is_among(name, "Scale_Factor Y_Scale") => value == 1.0,
            _ => is_among(name, "Latitude_Of_Origin") && value == 0.0,
        }
    };
    let applies = match method.code {
        POLAR_A => (latitude.abs() - 90.0).abs() < 1e-9,
        POLAR_B if is_among(name, "Stereographic_North_Pole") => latitude > 0.0,
        POLAR_B if is_among(name, "Stereographic_South_Pole") => latitude < 0.0,
        MERCATOR_A | PSEUDO_MERCATOR => latitude == 0.0,
        // Plain Krovak runs south and west: ESRI turns it by parameters, GDAL by axes.
        KROVAK_NORTH => match (find("X_Scale"), find("XY_Plane_Rotation")) {
            (None, None) => node.child("AXIS")?.values.get(1)?.eq_ignore_ascii_case("east"),
            turn => turn == (Some(-1.0), Some(90.0)),
        },
        _ => true,
    };
    (applies && given.iter().all(is_accounted_for)).then_some(values)
}
