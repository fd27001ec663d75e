//! Projection methods and their parameters, as EPSG, ESRI and GDAL's WKT1 name them.

use super::names::key;

#[derive(Clone, Copy, PartialEq)]
pub(super) enum Quantity {
    Angle,
    Length,
    Scale,
}
use Quantity::{Angle, Length, Scale};

pub(super) struct Parameter {
    pub(super) code: u64,
    pub(super) name: &'static str,
    pub(super) quantity: Quantity,
    /// Its names in WKT1, the one that ESRI mostly uses first.
    pub(super) wkt1: &'static str,
}

const LATITUDE: &str = "Latitude_Of_Origin Latitude_Of_Center";
const LONGITUDE: &str = "Central_Meridian Longitude_Of_Center Longitude_Of_Origin";

const PARAMETERS: &[(u64, &str, Quantity, &str)] = &[
    (1036, "Co-latitude of cone axis", Angle, "Azimuth"),
    (1039, "Projection plane origin height", Length, "Height"),
    (8801, "Latitude of natural origin", Angle, LATITUDE),
    (8802, "Longitude of natural origin", Angle, LONGITUDE),
    (8805, "Scale factor at natural origin", Scale, "Scale_Factor"),
    (8806, "False easting", Length, "False_Easting"),
    (8807, "False northing", Length, "False_Northing"),
    (8811, "Latitude of projection centre", Angle, "Latitude_Of_Center"),
    (8812, "Longitude of projection centre", Angle, "Longitude_Of_Center"),
    (8813, "Azimuth at projection centre", Angle, "Azimuth"),
    (8814, "Angle from Rectified to Skew Grid", Angle, "XY_Plane_Rotation rectified_grid_angle"),
    (8815, "Scale factor at projection centre", Scale, "Scale_Factor"),
    (8816, "Easting at projection centre", Length, "False_Easting"),
    (8817, "Northing at projection centre", Length, "False_Northing"),
    (8818, "Latitude of pseudo standard parallel", Angle, "Pseudo_Standard_Parallel_1"),
    (8819, "Scale factor on pseudo standard parallel", Scale, "Scale_Factor"),
    (8821, "Latitude of false origin", Angle, LATITUDE),
    (8822, "Longitude of false origin", Angle, LONGITUDE),
    (8823, "Latitude of 1st standard parallel", Angle, "Standard_Parallel_1"),
    (8824, "Latitude of 2nd standard parallel", Angle, "Standard_Parallel_2"),
    (8826, "Easting at false origin", Length, "False_Easting"),
    (8827, "Northing at false origin", Length, "False_Northing"),
    (8832, "Latitude of standard parallel", Angle, "Standard_Parallel_1 latitude_of_origin"),
    (8833, "Longitude of origin", Angle, LONGITUDE),
];

pub(super) fn parameters() -> impl Iterator<Item = Parameter> {
    PARAMETERS.iter().map(|&(code, name, quantity, wkt1)| Parameter { code, name, quantity, wkt1 })
}

pub(super) fn parameter(code: u64) -> Option<Parameter> {
    parameters().find(|parameter| parameter.code == code)
}

pub(super) struct Method {
    pub(super) code: u64,
    pub(super) name: &'static str,
    /// Its names in WKT1, ESRI's first.
    pub(super) wkt1: &'static str,
    pub(super) parameters: &'static [u64],
}

pub(super) const PSEUDO_MERCATOR: u64 = 1024;
pub(super) const KROVAK_NORTH: u64 = 1041;
pub(super) const COLOMBIA_URBAN: u64 = 1052;
pub(super) const LAMBERT_1SP: u64 = 9801;
pub(super) const MERCATOR_A: u64 = 9804;
pub(super) const MERCATOR_B: u64 = 9805;
pub(super) const CASSINI: u64 = 9806;
pub(super) const SOUTH_ORIENTATED: u64 = 9808;
pub(super) const POLAR_A: u64 = 9810;
pub(super) const NEW_ZEALAND: u64 = 9811;
pub(super) const HOTINE_A: u64 = 9812;
pub(super) const HOTINE_B: u64 = 9815;
pub(super) const POLAR_B: u64 = 9829;

const ORIGIN: &[u64] = &[8801, 8802, 8806, 8807];
const SCALED: &[u64] = &[8801, 8802, 8805, 8806, 8807];
const CONIC: &[u64] = &[8821, 8822, 8823, 8824, 8826, 8827];
const CYLINDER: &[u64] = &[8823, 8802, 8806, 8807];

/// Where methods share a WKT1 name, the first whose parameters fit is meant.
#[rustfmt::skip]
const METHODS: &[(u64, &str, &str, &[u64])] = &[
    (9807, "Transverse Mercator", "Transverse_Mercator Gauss_Kruger", SCALED),
    (SOUTH_ORIENTATED, "Transverse Mercator (South Orientated)",
        "Transverse_Mercator_South_Orientated", SCALED),
    (LAMBERT_1SP, "Lambert Conic Conformal (1SP)",
        "Lambert_Conformal_Conic Lambert_Conformal_Conic_1SP", SCALED),
    (9802, "Lambert Conic Conformal (2SP)",
        "Lambert_Conformal_Conic Lambert_Conformal_Conic_2SP", CONIC),
    (9822, "Albers Equal Area", "Albers Albers_Conic_Equal_Area", CONIC),
    (9820, "Lambert Azimuthal Equal Area", "Lambert_Azimuthal_Equal_Area", ORIGIN),
    (MERCATOR_A, "Mercator (variant A)", "Mercator_1SP", SCALED),
    (MERCATOR_B, "Mercator (variant B)", "Mercator Mercator_2SP", CYLINDER),
    (PSEUDO_MERCATOR, "Popular Visualisation Pseudo Mercator", "Mercator_Auxiliary_Sphere", ORIGIN),
    (CASSINI, "Cassini-Soldner", "Cassini Cassini_Soldner", ORIGIN),
    (9809, "Oblique Stereographic", "Double_Stereographic Oblique_Stereographic", SCALED),
    (POLAR_A, "Polar Stereographic (variant A)",
        "Stereographic Polar_Stereographic Polar_Stereographic_Variant_A", SCALED),
    (POLAR_B, "Polar Stereographic (variant B)",
        "Stereographic_North_Pole Stereographic_South_Pole Polar_Stereographic",
        &[8832, 8833, 8806, 8807]),
    (HOTINE_A, "Hotine Oblique Mercator (variant A)",
        "Rectified_Skew_Orthomorphic_Natural_Origin \
         Hotine_Oblique_Mercator_Azimuth_Natural_Origin Hotine_Oblique_Mercator",
        &[8811, 8812, 8813, 8814, 8815, 8806, 8807]),
    (HOTINE_B, "Hotine Oblique Mercator (variant B)",
        "Rectified_Skew_Orthomorphic_Center Hotine_Oblique_Mercator_Azimuth_Center",
        &[8811, 8812, 8813, 8814, 8815, 8816, 8817]),
    (KROVAK_NORTH, "Krovak (North Orientated)", "Krovak",
        &[8811, 8833, 1036, 8818, 8819, 8806, 8807]),
    (9818, "American Polyconic", "Polyconic", ORIGIN),
    (NEW_ZEALAND, "New Zealand Map Grid", "New_Zealand_Map_Grid", ORIGIN),
    (1125, "Azimuthal Equidistant", "Azimuthal_Equidistant", ORIGIN),
    (1028, "Equidistant Cylindrical", "Equidistant_Cylindrical Equirectangular", CYLINDER),
    (9835, "Lambert Cylindrical Equal Area", "Cylindrical_Equal_Area Behrmann", CYLINDER),
    (1078, "Equal Earth", "Equal_Earth", &[8802, 8806, 8807]),
    (COLOMBIA_URBAN, "Colombia Urban", "IGAC_Plano_Cartesiano", &[8801, 8802, 8806, 8807, 1039]),
];

pub(super) fn methods() -> impl Iterator<Item = Method> {
    METHODS.iter().map(|&(code, name, wkt1, parameters)| Method { code, name, wkt1, parameters })
}

/// Whether `name` is among `names`, which spaces separate.
pub(super) fn is_among(name: &str, names: &str) -> bool {
    names.split(' ').any(|known| key(known) == key(name))
}
