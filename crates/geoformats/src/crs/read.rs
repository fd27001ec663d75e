//! From WKT of any dialect to PROJJSON that says the same.

use serde_json::{Value, json};

use super::definition::{DEGREE, same_factor};
use super::methods::{self, Quantity, SOUTH_ORIENTATED};
use super::wkt::Node;
use super::wkt1;

pub(super) const WKT1: &str = "GEOGCS PROJCS GEOCCS COMPD_CS VERT_CS VERTCS LOCAL_CS";
pub(super) const LOCAL: &str = "LOCAL_CS ENGCRS ENGINEERINGCRS";
const UNITS: &str = "UNIT ANGLEUNIT LENGTHUNIT SCALEUNIT";

pub(super) fn crs(node: &Node) -> Option<Value> {
    let body = match node.keyword.as_str() {
        "GEOGCS" | "GEOGCRS" | "GEOGRAPHICCRS" | "GEODCRS" | "GEODETICCRS" => geographic(node)?,
        "PROJCS" | "PROJCRS" | "PROJECTEDCRS" => projected(node)?,
        "VERT_CS" | "VERTCS" | "VERTCRS" | "VERTICALCRS" => vertical(node)?,
        _ if node.is(LOCAL) => local(node)?,
        "COMPD_CS" | "COMPOUNDCRS" => {
            let parts = node.children.iter();
            let parts =
                parts.filter(|part| ["CS", "CRS"].iter().any(|end| part.keyword.ends_with(end)));
            let parts =
                parts.map(crs).collect::<Option<Vec<_>>>().filter(|parts| parts.len() > 1)?;
            json!({"type": "CompoundCRS", "components": parts})
        }
        _ => return None,
    };
    labelled(node, body)
}

/// Adds the node's name and id to an object.
fn labelled(node: &Node, mut object: Value) -> Option<Value> {
    object["name"] = node.name()?.into();
    if let Some((authority, code)) = node.id() {
        let code = code.parse::<u64>().map_or_else(|_| json!(code), Value::from);
        object["id"] = json!({"authority": authority, "code": code});
    }
    Some(object)
}

/// The unit that a node states, or else `default`.
fn unit(node: &Node, quantity: Quantity, default: Option<Value>) -> Option<Value> {
    let Some(unit) = node.child(UNITS) else { return default };
    let factor = unit.number(1).filter(|factor| *factor > 0.0)?;
    let (kind, usual, usual_factor) = match quantity {
        Quantity::Angle => ("AngularUnit", "degree", DEGREE),
        Quantity::Length => ("LinearUnit", "metre", 1.0),
        Quantity::Scale => ("ScaleUnit", "unity", 1.0),
    };
    // Degrees are often written with few digits.
    if (factor / usual_factor - 1.0).abs() < 1e-7 {
        return Some(usual.into());
    }
    Some(json!({"type": kind, "name": unit.name()?, "conversion_factor": factor}))
}

fn measure(value: f64, unit: Value) -> Value {
    if unit.is_string() { value.into() } else { json!({"value": value, "unit": unit}) }
}

fn axis(name: &str, abbreviation: &str, direction: &str, unit: &Value) -> Value {
    json!({"name": name, "abbreviation": abbreviation, "direction": direction, "unit": unit})
}

/// The axes that a node lists, if any.
fn axes(node: &Node, quantity: Quantity) -> Option<Vec<Value>> {
    let each = node.all("AXIS").map(|given| {
        let direction = given.values.get(1)?.to_ascii_lowercase();
        let quantity = match direction.as_str() {
            "north" | "south" | "east" | "west" => quantity,
            "up" | "down" => Quantity::Length,
            _ => return None,
        };
        let (name, short) = given.name()?.split_once('(').unwrap_or((given.name()?, ""));
        let unit = unit(given, quantity, unit(node, quantity, None))?;
        let mut axis = axis(name.trim(), short.trim_end_matches(')'), &direction, &unit);
        if let Some(meridian) = given.child("MERIDIAN") {
            let unit = self::unit(meridian, Quantity::Angle, None)?;
            axis["meridian"] = json!({"longitude": measure(meridian.number(0)?, unit)});
        }
        Some(axis)
    });
    each.collect()
}

fn geographic(node: &Node) -> Option<Value> {
    if node.child("EXTENSION DERIVINGCONVERSION").is_some() {
        return None;
    }
    let mut axes = axes(node, Quantity::Angle)?;
    if axes.is_empty() {
        let unit = unit(node, Quantity::Angle, Some("degree".into()))?;
        axes =
            vec![axis("Longitude", "lon", "east", &unit), axis("Latitude", "lat", "north", &unit)];
        if let Some(height) = node.child("LINUNIT") {
            height.number(1).filter(|metres| *metres == 1.0)?;
            axes.push(axis("Ellipsoidal height", "h", "up", &"metre".into()));
        }
    }
    let frame = node.child("DATUM GEODETICDATUM TRF ENSEMBLE")?;
    let shape = frame.child("SPHEROID ELLIPSOID")?;
    let size = shape.number(1).filter(|size| *size > 0.0)?;
    let size = measure(size, unit(shape, Quantity::Length, Some("metre".into()))?);
    let ellipsoid = match shape.number(2)? {
        0.0 => json!({"radius": size}),
        inverse => json!({"semi_major_axis": size, "inverse_flattening": inverse}),
    };
    let mut datum = labelled(frame, json!({"ellipsoid": labelled(shape, ellipsoid)?}))?;
    if let Some(meridian) = node.child("PRIMEM").filter(|meridian| meridian.number(1) != Some(0.0))
    {
        // WKT1 gives it in degrees whatever the CRS's unit, except that some give Paris in grads.
        let longitude = meridian.number(1)?;
        let in_degrees = node.is("GEOGCS") && !same_factor(longitude, 2.5969213);
        let default = if in_degrees { "degree".into() } else { axes[0]["unit"].clone() };
        let longitude = measure(longitude, unit(meridian, Quantity::Angle, Some(default))?);
        datum["prime_meridian"] = labelled(meridian, json!({"longitude": longitude}))?;
    }
    let mut member = "datum";
    if frame.is("ENSEMBLE") {
        member = "datum_ensemble";
        datum["members"] =
            frame.all("MEMBER").map(|m| Some(json!({"name": m.name()?}))).collect::<Option<_>>()?;
        datum["accuracy"] = frame.child("ENSEMBLEACCURACY")?.name()?.into();
    } else if let Some(dynamic) = node.child("DYNAMIC") {
        datum["type"] = "DynamicGeodeticReferenceFrame".into();
        datum["frame_reference_epoch"] = dynamic.child("FRAMEEPOCH")?.number(0)?.into();
    } else {
        datum["type"] = "GeodeticReferenceFrame".into();
    }
    let is_ellipsoidal =
        |system: &Node| system.name().is_some_and(|name| name.eq_ignore_ascii_case("ellipsoidal"));
    let sound = (2..=3).contains(&axes.len())
        && node.child("CS").is_none_or(is_ellipsoidal)
        && frame.child("EXTENSION").is_none()
        && !(frame.is("ENSEMBLE") && datum.get("prime_meridian").is_some());
    let system = json!({"subtype": "ellipsoidal", "axis": axes});
    sound.then(|| json!({"type": "GeographicCRS", member: datum, "coordinate_system": system}))
}

fn projected(node: &Node) -> Option<Value> {
    let base = node.child("GEOGCS BASEGEOGCRS BASEGEODCRS")?;
    let base = labelled(base, geographic(base)?)?;
    let mut axes = axes(node, Quantity::Length)?;
    let conversion = if node.is("PROJCS") {
        let length = unit(node, Quantity::Length, None)?;
        let conversion =
            wkt1::conversion(node, &base["coordinate_system"]["axis"][0]["unit"], &length)?;
        if axes.is_empty() {
            axes = match conversion["method"]["id"]["code"].as_u64()? {
                SOUTH_ORIENTATED => vec![
                    axis("Westing", "Y", "west", &length),
                    axis("Southing", "X", "south", &length),
                ],
                _ => vec![
                    axis("Easting", "E", "east", &length),
                    axis("Northing", "N", "north", &length),
                ],
            };
        }
        conversion
    } else {
        conversion(node.child("CONVERSION")?)?
    };
    (2..=3).contains(&axes.len()).then(|| {
        json!({
            "type": "ProjectedCRS",
            "base_crs": base,
            "conversion": conversion,
            "coordinate_system": {"subtype": "Cartesian", "axis": axes},
        })
    })
}

/// WKT2 names methods and parameters as PROJJSON does, so any of them carries over.
fn conversion(node: &Node) -> Option<Value> {
    let parameters = node.all("PARAMETER PARAMETERFILE").map(|given| {
        let quantity = match given.child(UNITS)?.keyword.as_str() {
            "ANGLEUNIT" => Quantity::Angle,
            "LENGTHUNIT" => Quantity::Length,
            "SCALEUNIT" => Quantity::Scale,
            _ => methods::parameters().find(|known| Some(known.name) == given.name())?.quantity,
        };
        labelled(given, json!({"value": given.number(1)?, "unit": unit(given, quantity, None)?}))
    });
    let parameters: Vec<_> = parameters.collect::<Option<_>>()?;
    let method = labelled(node.child("METHOD PROJECTION")?, json!({}))?;
    labelled(node, json!({"method": method, "parameters": parameters}))
}

/// A site's own grid, which is not tied to the Earth.
fn local(node: &Node) -> Option<Value> {
    let mut axes = axes(node, Quantity::Length)?;
    if axes.is_empty() {
        let unit = unit(node, Quantity::Length, None)?;
        axes = vec![axis("Easting", "E", "east", &unit), axis("Northing", "N", "north", &unit)];
    }
    let datum = node.child("LOCAL_DATUM EDATUM ENGINEERINGDATUM").and_then(Node::name);
    let datum = json!({"name": datum.unwrap_or("Unknown engineering datum")});
    let system = json!({"subtype": "Cartesian", "axis": axes});
    Some(json!({"type": "EngineeringCRS", "datum": datum, "coordinate_system": system}))
}

fn vertical(node: &Node) -> Option<Value> {
    let datum = node.child("VDATUM VERT_DATUM VERTICALDATUM VRF")?;
    let setting = |name| node.all("PARAMETER").find(|given| given.name() == Some(name))?.number(1);
    let mut axes = axes(node, Quantity::Length)?;
    if axes.is_empty() {
        let unit = unit(node, Quantity::Length, None)?;
        axes.push(match setting("Direction") {
            Some(-1.0) => axis("Depth", "D", "down", &unit),
            _ => axis("Gravity-related height", "H", "up", &unit),
        });
    }
    // WKT1's datum type 2002 is for heights above the ellipsoid.
    let sound = setting("Vertical_Shift").unwrap_or(0.0) == 0.0 && datum.number(1) != Some(2002.0);
    let datum = labelled(datum, json!({"type": "VerticalReferenceFrame"}))?;
    if !sound || axes.len() != 1 {
        return None;
    }
    let system = json!({"subtype": "vertical", "axis": axes});
    Some(json!({"type": "VerticalCRS", "datum": datum, "coordinate_system": system}))
}
