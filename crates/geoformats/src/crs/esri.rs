//! From PROJJSON to the WKT1 that ESRI writes in a `.prj`.

use serde_json::Value;

use super::definition::{DEGREE, Definition, Projection, datum_of, factor, name_of, same_factor};
use super::epsg;
use super::methods::{self, CASSINI, COLOMBIA_URBAN, HOTINE_A, HOTINE_B, KROVAK_NORTH};
use super::methods::{
    LAMBERT_1SP, NEW_ZEALAND, POLAR_B, PSEUDO_MERCATOR, Quantity, SOUTH_ORIENTATED,
};
use super::names::{ESRI_DATUMS, underscored};

pub(super) fn write(crs: &Value) -> Option<String> {
    match crs["components"].as_array().map(Vec::as_slice) {
        Some([plane, height]) => Some(format!("{},{}", horizontal(plane)?, vertical(height)?)),
        _ => horizontal(crs),
    }
}

/// Fifteen digits, which hides the rounding that a change of unit leaves.
fn number(value: f64) -> String {
    format!("{:?}", format!("{value:.14e}").parse().unwrap_or(value))
}

fn unit(factor: f64, quantity: Quantity) -> String {
    let known: &[_] = match quantity {
        Quantity::Angle => &[("Degree", DEGREE), ("Grad", DEGREE * 0.9)],
        _ => &[("Meter", 1.0), ("Foot_US", 1200.0 / 3937.0), ("Foot", 0.3048)],
    };
    let known = known.iter().find(|known| same_factor(known.1, factor));
    let (name, factor) = known.copied().unwrap_or(("Unit", factor));
    format!("UNIT[\"{name}\",{}]", number(factor))
}

fn horizontal(crs: &Value) -> Option<String> {
    let definition = Definition::new(crs)?;
    let method = definition.projection.as_ref().map(|projection| projection.method);
    // This dialect has no axes: the method implies them.
    let implied = if method == Some(SOUTH_ORIENTATED) { "west south" } else { "east north" };
    if definition.directions != implied {
        return None;
    }
    let base = geographic(&definition);
    let Some(projection) = &definition.projection else { return Some(base) };
    let name = match (projection.method, definition.name.as_str()) {
        (PSEUDO_MERCATOR, "WGS 84 / Pseudo-Mercator") => {
            "WGS_1984_Web_Mercator_Auxiliary_Sphere".into()
        }
        (_, name) => underscored(name).replace("WGS_84", "WGS_1984"),
    };
    let projection = self::projection(projection, &definition)?;
    Some(format!(
        "PROJCS[\"{name}\",{base},{projection},{}]",
        unit(definition.unit, Quantity::Length)
    ))
}

fn geographic(definition: &Definition) -> String {
    let datum = &definition.datum;
    let code = epsg::datum_crs(datum);
    let (name, datum_name) = match ESRI_DATUMS.iter().find(|known| Some(known.0) == code) {
        Some((_, name)) => (format!("GCS_{name}"), format!("D_{name}")),
        // GDAL knows a datum by EPSG's name too, but not by a guess at ESRI's.
        None => (underscored(&definition.base_name), underscored(&datum.name)),
    };
    format!(
        "GEOGCS[\"{name}\",DATUM[\"{datum_name}\",SPHEROID[\"{}\",{},{}]],PRIMEM[\"{}\",{}],{}]",
        underscored(&datum.ellipsoid).replace("WGS_84", "WGS_1984"),
        number(datum.semi_major_axis),
        number(datum.inverse_flattening),
        underscored(&datum.meridian_name),
        number(datum.meridian),
        unit(definition.angle_unit, Quantity::Angle),
    )
}

fn projection(projection: &Projection, definition: &Definition) -> Option<String> {
    let method = methods::methods().find(|method| method.code == projection.method)?;
    if projection.parameters.len() != method.parameters.len() {
        return None;
    }
    let is_hotine =
        matches!(method.code, HOTINE_A | HOTINE_B) && projection.get(8813) == projection.get(8814);
    let is_southern = method.code == POLAR_B && projection.get(8832)? < 0.0;
    let name = method.wkt1.split(' ').nth(usize::from(is_hotine || is_southern))?;
    let mut parameters = Vec::new();
    for &code in method.parameters.iter().filter(|&&code| !(is_hotine && code == 8814)) {
        let known = methods::parameter(code)?;
        let name = match (method.code, code) {
            (PSEUDO_MERCATOR, 8801) => "Standard_Parallel_1",
            (NEW_ZEALAND, 8802) => "Longitude_Of_Origin",
            (COLOMBIA_URBAN, 8801) => "Latitude_Of_Center",
            (COLOMBIA_URBAN, 8802) | (KROVAK_NORTH, 8833) => "Longitude_Of_Center",
            _ => known.wkt1.split(' ').next()?,
        };
        let unit = match known.quantity {
            Quantity::Angle => definition.angle_unit / DEGREE,
            Quantity::Length => definition.unit,
            Quantity::Scale => 1.0,
        };
        parameters.push((name, projection.get(code)? / unit));
    }
    match method.code {
        LAMBERT_1SP => parameters.push(("Standard_Parallel_1", parameters[0].1)),
        PSEUDO_MERCATOR => parameters.push(("Auxiliary_Sphere_Type", 0.0)),
        CASSINI => parameters.push(("Scale_Factor", 1.0)),
        KROVAK_NORTH => {
            parameters.extend([("X_Scale", -1.0), ("Y_Scale", 1.0), ("XY_Plane_Rotation", 90.0)])
        }
        _ => {}
    }
    parameters.sort_by_key(|(name, _)| !name.starts_with("False_"));
    let parameters =
        parameters.iter().map(|(name, value)| format!(",PARAMETER[\"{name}\",{}]", number(*value)));
    Some(format!("PROJECTION[\"{name}\"]{}", parameters.collect::<String>()))
}

fn vertical(crs: &Value) -> Option<String> {
    let axis = (crs["type"] == "VerticalCRS").then_some(&crs["coordinate_system"]["axis"][0])?;
    Some(format!(
        "VERTCS[\"{}\",VDATUM[\"{}\"],PARAMETER[\"Vertical_Shift\",0.0],PARAMETER[\"Direction\",{}],{}]",
        underscored(name_of(crs)),
        underscored(name_of(datum_of(crs))),
        if axis["direction"] == "down" { "-1.0" } else { "1.0" },
        unit(factor(&axis["unit"])?, Quantity::Length),
    ))
}
