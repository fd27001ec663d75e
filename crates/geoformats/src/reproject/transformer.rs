//! Chooses the operation for each point, and refuses those that may be metres wrong.

use proj_core::{
    AreaOfUse, Coord, CoordinateOperation, CrsDef, OperationMethod, ProjectionMethod,
    SelectionOptions, Transform, lookup_epsg, operations_between,
};

use crate::{Crs, Error, Result, crs};

/// The worst accuracy that EPSG may state for a shift between datums, in metres.
const MAX_ERROR: f64 = 2.0;
/// The same for taking two datums as one, as all tools do with NAD83 and WGS 84. EPSG's figure there covers how far
/// their editions have drifted apart, which no CRS of a file pins down.
const MAX_ERROR_WITH_NO_SHIFT: f64 = 4.0;
pub(super) const METRES_IN_A_DEGREE: f64 = 111_000.0;
const WGS_84: u32 = 4326;

pub(super) type Point = [f64; 2];

/// One way from a CRS to another, and where it holds.
struct Operation {
    transform: Transform,
    /// Empty if it holds everywhere.
    areas: Vec<AreaOfUse>,
    /// Its stated accuracy, in metres.
    error: f64,
}

/// The operations between two CRSs, best first.
struct Leg {
    /// Gives the longitude and latitude by which an operation is chosen, unless there is only one.
    to_degrees: Option<Transform>,
    operations: Vec<Operation>,
}

/// Transforms points from one CRS to another. On one datum it is exact. Between datums it takes, for each point,
/// the most accurate operation that EPSG has for that place, and fails if that may be off by more than 2 m.
pub struct Transformer {
    legs: Vec<Leg>,
    /// To degrees and back, for a source whose inverse formula is only a series.
    round_trip: Option<[Transform; 2]>,
    pub(super) from: Crs,
    pub(super) to: Crs,
    pub(super) is_from_degrees: bool,
    pub(super) is_to_degrees: bool,
    /// Whether the source has a vertical CRS, which the target lacks.
    pub(super) loses_vertical: bool,
}

/// A transformed point, and how many metres its shifts between datums may be off.
pub(super) type Moved = (Point, f64);

fn definition(crs: &Crs) -> Result<CrsDef, String> {
    let code = match crs::matching_code(crs) {
        _ if crs::is_lon_lat(crs) => Some(WGS_84),
        Some((authority, code)) if authority == "EPSG" => code.parse().ok(),
        Some((authority, code)) if authority == "OGC" => {
            crs::epsg_twin(&code).map(|(_, twin)| twin)
        }
        _ => None,
    };
    let code = code.ok_or_else(|| format!("{crs} is none of EPSG's systems"))?;
    // A definition that has been edited may still carry the code that it started from.
    let stated = Crs::Code(format!("EPSG:{code}"));
    if crs::to_projjson(&stated).is_some() && !crs::same(crs, &stated) {
        return Err(format!("its definition is not that of {stated}"));
    }
    // PROJ has changed its formula for this projection, so data may mean either, and they are kilometres apart.
    let is_ambiguous =
        |crs: &CrsDef| matches!(method(crs), Some(ProjectionMethod::EquidistantCylindrical { .. }));
    let supported =
        lookup_epsg(code).filter(|crs| !is_ambiguous(crs) && !crs::has_unusual_axes(&stated));
    supported.ok_or_else(|| format!("{stated} is not supported"))
}

fn method(crs: &CrsDef) -> Option<ProjectionMethod> {
    Some(crs.as_projected()?.method())
}

fn degrees_of(crs: &CrsDef) -> Option<CrsDef> {
    if crs.is_geographic() {
        Some(crs.clone())
    } else {
        lookup_epsg(crs.base_geographic_crs_epsg()?)
    }
}

fn shifts_nothing(method: &OperationMethod) -> bool {
    match method {
        OperationMethod::Identity => true,
        OperationMethod::Helmert { params } => {
            [
                params.dx(),
                params.dy(),
                params.dz(),
                params.rx(),
                params.ry(),
                params.rz(),
                params.ds(),
            ] == [0.0; 7]
        }
        _ => false,
    }
}

fn square_degrees(area: &AreaOfUse) -> f64 {
    let width = area.east - area.west;
    (if width < 0.0 { width + 360.0 } else { width }) * (area.north - area.south)
}

/// The operations that need no grid.
fn known_operations(from: &CrsDef, to: &CrsDef) -> Vec<CoordinateOperation> {
    let mut known = [operations_between(from, to), operations_between(to, from)].concat();
    known.retain(|operation| {
        !operation.deprecated && !operation.superseded && !operation.uses_grids()
    });
    known
}

impl Leg {
    fn new(from: &CrsDef, to: &CrsDef) -> Option<Leg> {
        let (from_degrees, to_degrees) = (degrees_of(from)?, degrees_of(to)?);
        if from_degrees.epsg() == to_degrees.epsg() {
            let transform = Transform::from_crs_defs(from, to).ok()?;
            return Some(Leg {
                to_degrees: None,
                operations: vec![Operation { transform, areas: Vec::new(), error: 0.0 }],
            });
        }
        let usable = |known: CoordinateOperation| {
            let most =
                if shifts_nothing(&known.method) { MAX_ERROR_WITH_NO_SHIFT } else { MAX_ERROR };
            let error =
                known.accuracy.map(|accuracy| accuracy.meters).filter(|&error| error <= most)?;
            let options = SelectionOptions::new().with_operation(known.id?);
            let transform =
                Transform::from_crs_defs_with_selection_options(from, to, options).ok()?;
            Some(Operation { transform, areas: known.areas_of_use.into_vec(), error })
        };
        let mut operations: Vec<_> =
            known_operations(from, to).into_iter().filter_map(usable).collect();
        // Of two that are as accurate, PROJ too takes the one that is fitted to the smaller area.
        let rank = |operation: &Operation| {
            (operation.error, operation.areas.iter().map(square_degrees).sum::<f64>())
        };
        operations
            .sort_by(|a, b| rank(a).partial_cmp(&rank(b)).unwrap_or(std::cmp::Ordering::Equal));
        let to_degrees = Some(Transform::from_crs_defs(from, &from_degrees).ok()?);
        (!operations.is_empty()).then_some(Leg { to_degrees, operations })
    }

    fn apply(&self, [x, y]: Point, anywhere: bool) -> Result<Moved, &'static str> {
        const OUTSIDE: &str = "it lies outside what the two systems can express";
        let by = |operation: &Operation| match operation.transform.convert((x, y)) {
            Ok((x, y)) if x.is_finite() && y.is_finite() => Ok(([x, y], operation.error)),
            _ => Err(OUTSIDE),
        };
        let Some(to_degrees) = &self.to_degrees else { return by(&self.operations[0]) };
        let place = to_degrees.convert(Coord::new(x, y)).map_err(|_| OUTSIDE)?;
        let holds =
            |operation: &&Operation| operation.areas.iter().any(|area| area.contains_point(place));
        let mut holding = self.operations.iter().filter(holds);
        let best = match holding.next() {
            Some(best) => best,
            None if anywhere => &self.operations[0],
            None => {
                return Err(
                    "no shift between the datums is good to 2 m there; ogr2ogr may have one",
                );
            }
        };
        let moved = by(best)?;
        // EPSG's areas are boxes, so those of neighbouring regions overlap, and then nothing tells which is meant.
        for rival in holding.take_while(|rival| rival.error == best.error && !anywhere) {
            if metres_apart(moved.0, by(rival)?.0, best.transform.target_crs()) > MAX_ERROR {
                return Err(
                    "the shifts between the datums disagree by over 2 m there; ogr2ogr lets you pick one",
                );
            }
        }
        Ok(moved)
    }
}

fn metres_apart(a: Point, b: Point, crs: &CrsDef) -> f64 {
    let [dx, dy] = [a[0] - b[0], a[1] - b[1]];
    match crs.as_projected() {
        Some(projected) => dx.hypot(dy) * projected.linear_unit().meters_per_unit(),
        None => (dx * a[1].to_radians().cos()).hypot(dy) * METRES_IN_A_DEGREE,
    }
}

impl Transformer {
    /// Fails unless both are systems of EPSG that can be transformed accurately with no grid files.
    pub fn new(from: &Crs, to: &Crs) -> Result<Transformer> {
        if *from == Crs::Unknown || *to == Crs::Unknown {
            return Err(Error::argument(
                "nothing can be transformed to or from an unknown CRS; --crs declares the data's",
            ));
        }
        let refuse = |cause: String| {
            Error::argument(format!(
                "{from} cannot be transformed to {to}: {cause}; use GDAL's ogr2ogr for that"
            ))
        };
        let (whole, target) = (definition(from).map_err(refuse)?, definition(to).map_err(refuse)?);
        let source = whole
            .horizontal_crs()
            .filter(|source| source.is_horizontal_2d() && target.is_horizontal_2d());
        let source = source.ok_or_else(|| refuse("only x and y are transformed".to_owned()))?;
        let through_wgs_84 = || {
            let hub =
                lookup_epsg(WGS_84).filter(|_| known_operations(&source, &target).is_empty())?;
            Some(vec![Leg::new(&source, &hub)?, Leg::new(&hub, &target)?])
        };
        let legs = Leg::new(&source, &target).map(|leg| vec![leg]).or_else(through_wgs_84);
        let cause = || {
            refuse(format!(
                "with no grid files, no shift between their datums is good to {MAX_ERROR} m"
            ))
        };
        let round_trip = || {
            let degrees = degrees_of(&source).filter(|_| {
                matches!(method(&source), Some(ProjectionMethod::CassiniSoldner { .. }))
            })?;
            Some([
                Transform::from_crs_defs(&source, &degrees).ok()?,
                Transform::from_crs_defs(&degrees, &source).ok()?,
            ])
        };
        Ok(Transformer {
            round_trip: round_trip(),
            legs: legs.ok_or_else(cause)?,
            from: from.clone(),
            to: to.clone(),
            is_from_degrees: source.is_geographic(),
            is_to_degrees: target.is_geographic(),
            loses_vertical: !whole.is_horizontal_2d(),
        })
    }

    /// A point's place for a picture. The best shift between datums is used even outside its area, so this may be metres off.
    pub fn for_display(&self, point: [f64; 2]) -> Option<[f64; 2]> {
        self.apply(point, true).ok().map(|(point, _)| point)
    }

    /// With `anywhere`, a shift is used outside its area too. That suits the parts of a mask that reach out to sea.
    pub(super) fn apply(&self, mut point: Point, anywhere: bool) -> Result<Moved, &'static str> {
        // The series is off by as much as a round trip is, so starting from the other side cancels that.
        if let Some([there, back]) = &self.round_trip
            && let Ok((x, y)) =
                there.convert((point[0], point[1])).and_then(|place| back.convert(place))
        {
            point = [2.0 * point[0] - x, 2.0 * point[1] - y];
        }
        self.legs.iter().try_fold((point, 0.0), |(point, before), leg| {
            leg.apply(point, anywhere).map(|(point, error)| (point, before + error))
        })
    }

    pub(super) fn failure(&self, [x, y]: Point, cause: &str) -> String {
        format!("({x:?} {y:?}) cannot be transformed from {} to {}: {cause}", self.from, self.to)
    }
}
