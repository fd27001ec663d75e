//! What a geographic or projected CRS means, in degrees and metres, so that two can be compared.

use serde_json::Value;

use super::methods::{self, MERCATOR_A, MERCATOR_B, Quantity};
use super::names::key;

pub(super) const DEGREE: f64 = std::f64::consts::PI / 180.0;
/// Comparing takes quadratic time, and no real method has this many.
const MAX_PARAMETERS: usize = 64;

pub(super) struct Definition {
    pub(super) name: String,
    /// The name of the geographic CRS: this one or its base.
    pub(super) base_name: String,
    pub(super) datum: Datum,
    /// Radians in a unit of the geographic CRS.
    pub(super) angle_unit: f64,
    /// Metres in a unit of a projected CRS, radians in one of a geographic CRS.
    pub(super) unit: f64,
    /// Where stored x and y point, such as `east north`.
    pub(super) directions: String,
    pub(super) projection: Option<Projection>,
}

pub(super) struct Datum {
    pub(super) name: String,
    /// The EPSG codes stated for the datum and for the geographic CRS.
    pub(super) code: Option<u64>,
    pub(super) crs_code: Option<u64>,
    pub(super) ellipsoid: String,
    pub(super) semi_major_axis: f64,
    /// Zero for a sphere.
    pub(super) inverse_flattening: f64,
    pub(super) meridian_name: String,
    pub(super) meridian: f64,
}

/// A method and its parameters, by EPSG code.
pub(super) struct Projection {
    pub(super) method: u64,
    pub(super) parameters: Vec<(u64, f64)>,
}

pub(super) fn epsg_code(object: &Value) -> Option<u64> {
    let id = &object["id"];
    let code = id["code"].as_u64().or_else(|| id["code"].as_str()?.parse().ok());
    code.filter(|_| id["authority"] == "EPSG")
}

pub(super) fn name_of(object: &Value) -> &str {
    object["name"].as_str().unwrap_or("unknown")
}

pub(super) fn datum_of(crs: &Value) -> &Value {
    crs.get("datum").unwrap_or(&crs["datum_ensemble"])
}

/// A PROJJSON unit in radians, metres or unity.
pub(super) fn factor(unit: &Value) -> Option<f64> {
    match unit.as_str() {
        Some("degree") => Some(DEGREE),
        Some("metre" | "unity") => Some(1.0),
        _ => unit["conversion_factor"].as_f64().filter(|factor| *factor > 0.0),
    }
}

pub(super) fn same_factor(a: f64, b: f64) -> bool {
    (a / b - 1.0).abs() < 1e-9
}

/// A bare number, or a value with a unit, in units of `wanted`.
fn measure(value: &Value, wanted: f64) -> Option<f64> {
    value
        .as_f64()
        .or_else(|| Some(value["value"].as_f64()? * (factor(&value["unit"])? / wanted)))
        .filter(|measure| measure.is_finite())
}

impl Definition {
    pub(super) fn new(crs: &Value) -> Option<Definition> {
        let (base, conversion) = match crs["type"].as_str()? {
            "GeographicCRS" => (crs, None),
            "ProjectedCRS" => (&crs["base_crs"], Some(&crs["conversion"])),
            _ => return None,
        };
        let datum = Datum::new(base)?;
        let axes = &crs["coordinate_system"]["axis"];
        let unit = factor(&axes[0]["unit"])?;
        let directions = match (axes[0]["direction"].as_str()?, axes[1]["direction"].as_str()?) {
            // Around a pole both axes run along meridians.
            ("north", "east" | "north") | ("south", "south") => "east north".into(),
            (x, y) => format!("{x} {y}"),
        };
        let projection = match conversion {
            Some(conversion) => Some(Projection::new(conversion, &datum)?),
            None => None,
        };
        same_factor(unit, factor(&axes[1]["unit"])?).then_some(Definition {
            name: name_of(crs).into(),
            base_name: name_of(base).into(),
            datum,
            angle_unit: factor(&base["coordinate_system"]["axis"][0]["unit"]).unwrap_or(DEGREE),
            unit,
            directions,
            projection,
        })
    }

    /// Whether the two agree in everything but, perhaps, which datum they name.
    pub(super) fn same_numbers(&self, other: &Definition) -> bool {
        self.datum.same_numbers(&other.datum)
            && same_factor(self.unit, other.unit)
            && self.directions == other.directions
            && match (&self.projection, &other.projection) {
                (Some(a), Some(b)) => a.same(b),
                (a, b) => a.is_none() && b.is_none(),
            }
    }
}

impl Datum {
    fn new(crs: &Value) -> Option<Datum> {
        let datum = datum_of(crs);
        let (ellipsoid, meridian) = (&datum["ellipsoid"], &datum["prime_meridian"]);
        let major = measure(ellipsoid.get("radius").unwrap_or(&ellipsoid["semi_major_axis"]), 1.0)?;
        let inverse_flattening = match measure(&ellipsoid["semi_minor_axis"], 1.0) {
            Some(minor) if minor != major => major / (major - minor),
            None if ellipsoid["radius"].is_null() => ellipsoid["inverse_flattening"].as_f64()?,
            _ => 0.0,
        };
        Some(Datum {
            name: name_of(datum).into(),
            code: epsg_code(datum),
            crs_code: epsg_code(crs),
            ellipsoid: name_of(ellipsoid).into(),
            semi_major_axis: major,
            inverse_flattening,
            meridian_name: meridian["name"].as_str().unwrap_or("Greenwich").into(),
            meridian: meridian.get("longitude").map_or(Some(0.0), |at| measure(at, DEGREE))?,
        })
    }

    pub(super) fn same_numbers(&self, other: &Datum) -> bool {
        // GRS 1980 and WGS 84 differ by 1.5e-6 in inverse flattening.
        (self.semi_major_axis - other.semi_major_axis).abs() < 1e-3
            && (self.inverse_flattening - other.inverse_flattening).abs() < 5e-7
            && (self.meridian - other.meridian).abs() < 1e-7
    }
}

impl Projection {
    fn new(conversion: &Value, datum: &Datum) -> Option<Projection> {
        let is_named = |object: &Value, name: &str| key(name_of(object)) == key(name);
        let method = &conversion["method"];
        let method = epsg_code(method).or_else(|| {
            Some(methods::methods().find(|known| is_named(method, known.name))?.code)
        })?;
        let parameters =
            conversion["parameters"].as_array().filter(|all| all.len() <= MAX_PARAMETERS)?;
        let parameters = parameters.iter().map(|given| {
            let by_name = || Some(methods::parameters().find(|p| is_named(given, p.name))?.code);
            let code = epsg_code(given).or_else(by_name)?;
            let is_angle = methods::parameter(code).is_some_and(|p| p.quantity == Quantity::Angle);
            Some((code, measure(given, if is_angle { DEGREE } else { 1.0 })?))
        });
        let projection = Projection { method, parameters: parameters.collect::<Option<_>>()? };
        Some(projection.as_mercator_b(datum).unwrap_or(projection))
    }

    /// ESRI's Mercator has a standard parallel where EPSG's variant A has a scale factor.
    fn as_mercator_b(&self, datum: &Datum) -> Option<Projection> {
        let scale = self.get(8805).filter(|scale| (0.0..=1.0).contains(scale))?;
        if self.method != MERCATOR_A || self.get(8801)? != 0.0 {
            return None;
        }
        let flattening =
            Some(datum.inverse_flattening).filter(|f| *f != 0.0).map_or(0.0, f64::recip);
        let eccentricity_squared = flattening * (2.0 - flattening);
        let sine = ((1.0 - scale * scale) / (1.0 - scale * scale * eccentricity_squared)).sqrt();
        let mut parameters = vec![(8823, sine.asin().to_degrees())];
        parameters.extend(self.parameters.iter().filter(|(code, _)| ![8801, 8805].contains(code)));
        Some(Projection { method: MERCATOR_B, parameters })
    }

    pub(super) fn get(&self, code: u64) -> Option<f64> {
        self.parameters.iter().find(|parameter| parameter.0 == code).map(|parameter| parameter.1)
    }

    /// Equal to about a millimetre on the ground.
    fn same(&self, other: &Projection) -> bool {
        let agrees = |code: u64, a: f64, b: f64| match methods::parameter(code).map(|p| p.quantity)
        {
            Some(Quantity::Angle) => ((a - b + 180.0).rem_euclid(360.0) - 180.0).abs() < 1e-8,
            Some(Quantity::Length) => (a - b).abs() < 1e-3,
            _ => (a - b).abs() < 1e-10,
        };
        // A cone's two standard parallels may come in either order.
        let swapped: fn(u64) -> u64 = |code| match code {
            8823 => 8824,
            8824 => 8823,
            _ => code,
        };
        let covers = |a: &Projection, b: &Projection, counterpart: fn(u64) -> u64| {
            let mut parameters = a.parameters.iter();
            parameters
                .all(|&(code, x)| b.get(counterpart(code)).is_some_and(|y| agrees(code, x, y)))
        };
        self.method == other.method
            && [|code| code, swapped]
                .into_iter()
                .any(|order| covers(self, other, order) && covers(other, self, order))
    }
}
