//! Spots a window that was probably given in the wrong order or the wrong units.

use arrow_schema::Schema;
use geoschema::Bbox;
use geoschema::arrow::{Crs, GeometryField, primary_column};

use crate::{Edges, Parts, Region, same_code};

/// The end of each warning, since the commonest mistake is to put latitude first.
const WINDOW_ORDER: &str =
    "a window is xmin, ymin, xmax, ymax in the data's CRS, with longitude as x";

/// Whether the table says that its coordinates are longitude and latitude.
fn has_latitudes(table: &Schema) -> bool {
    let field = primary_column(table).map(|column| GeometryField::from_field(table.field(column)));
    let Some(Ok(field)) = field else { return false };
    let is_geographic = |projjson: &str| {
        serde_json::from_str::<serde_json::Value>(projjson)
            .is_ok_and(|crs| crs["type"] == "GeographicCRS")
    };
    field.edges.is_some()
        || same_code(&field.crs, &Crs::Absent)
        || matches!(&field.crs, Crs::ProjJson(text) if is_geographic(text))
}

/// A latitude of the box that is beyond a pole. An infinite edge only leaves that side open.
fn impossible_latitude(bbox: Bbox) -> Option<f64> {
    [bbox.ymin, bbox.ymax].into_iter().find(|y| y.is_finite() && y.abs() > 90.0)
}

impl Parts {
    /// The window, unless the query is one of an engine's tasks, each of which would repeat a warning.
    /// The first share of a scan warns for all.
    fn window_to_check(&self) -> Option<Bbox> {
        let is_later_share = self.share.is_some_and(|(index, _)| index > 0);
        let is_task = self.only_file.is_some() || is_later_share || self.row_group.is_some();
        self.bbox.filter(|_| !is_task)
    }

    /// Why the window looks like a mistake, if it does. `extent` is the box around all of the table's
    /// primary geometry, if that is known.
    pub fn window_warning(&self, table: &Schema, extent: Option<Bbox>) -> Option<String> {
        let window = self.window_to_check()?;
        let region = Region::new(Some(window), false, None).ok()??;
        let region = region.for_edges(Edges::of_primary(table)).ok()?;
        let mut faults = Vec::new();
        if let Some(extent) = extent.filter(|extent| !region.admits(Some(*extent))) {
            faults.push(format!("misses the data, whose extent is {:?}", extent.to_array()));
        }
        // Data that claims degrees and reaches beyond the poles is really in other units.
        if let Some(latitude) = impossible_latitude(window)
            && extent.and_then(impossible_latitude).is_none()
            && has_latitudes(table)
        {
            faults.push(format!("has the impossible latitude {latitude}"));
        }
        if window.xmin > window.xmax && window.xmin.abs().max(window.xmax.abs()) > 360.0 {
            faults.push("has xmin above xmax, so it is all that lies outside them".to_owned());
        }
        (!faults.is_empty())
            .then(|| format!("the window {}; {WINDOW_ORDER}", faults.join(", and ")))
    }

    /// The warning for a scan that found no row in a table of unknown extent, if the window is its only test.
    pub fn empty_window_warning(&self) -> Option<String> {
        let is_only_test = self.filter.is_none() && self.mask.is_none() && self.rows.is_none();
        self.window_to_check()
            .filter(|_| is_only_test && self.limit != Some(0))
            .map(|_| format!("the window misses the data; {WINDOW_ORDER}"))
    }
}

#[test]
fn only_doubtful_windows_get_a_warning() {
    let warning = |crs: Crs, window: [f64; 4], extent: Option<[f64; 4]>| {
        let table = Schema::new(vec![GeometryField::new(crs).to_field("geometry")]);
        let query = Parts { bbox: Some(window.into()), ..Parts::default() };
        query.window_warning(&table, extent.map(Bbox::from)).unwrap_or_default()
    };
    let oklahoma = Some([-103.0, 33.0, -94.0, 37.0]);
    let swapped = [35.0, -98.0, 36.0, -97.0];
    assert_eq!(warning(Crs::Absent, [-98.0, 35.0, -97.0, 36.0], oklahoma), "");
    assert_eq!(warning(Crs::Absent, [170.0, 35.0, -97.0, f64::INFINITY], oklahoma), "");
    assert!(warning(Crs::Absent, [170.0, 35.0, -170.0, 36.0], oklahoma).contains("misses"));
    assert!(warning(Crs::Absent, swapped, oklahoma).contains("misses"));
    assert!(warning(Crs::Absent, swapped, None).contains("impossible latitude -98"));
    assert_eq!(warning(Crs::parse("EPSG:3857"), swapped, None), "");
    assert_eq!(warning(Crs::Absent, swapped, Some([0.0, -5e6, 4e5, 5e6])), "");
}
