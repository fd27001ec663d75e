//! The places and zooms that the experiments look at.

use anyhow::Result;
use spatial_parquet::{Bbox, Crs, WriteOptions};

use crate::dataset::Dataset;
use crate::measure::repeats;
use crate::ours;

pub(super) const WIDTH: usize = 1024;
pub(super) const HEIGHT: usize = 768;
pub(super) const ZOOMS: std::ops::RangeInclusive<u8> = 0..=16;

/// A screen of the map.
#[derive(Clone, Copy)]
pub(super) struct View {
    pub window: Bbox,
    pub resolution: f64,
}

/// The first vertices of some features that are spread through the dataset.
pub(super) fn places(dataset: &Dataset, count: usize) -> Result<Vec<[f64; 2]>> {
    let (columns, extent) = (dataset.sorted.wkb(), dataset.extent());
    let is_inside = |bbox: &Bbox| bbox.intersects(&extent);
    let rows = columns.iter().flat_map(|column| column.iter()).zip(&dataset.boxes);
    let rows: Vec<_> = rows.filter_map(|(wkb, bbox)| wkb.filter(|_| is_inside(bbox))).collect();
    let place = |number: u64| {
        let mut shape = geoschema::Columns::new();
        shape.push_wkb(
            rows[(number.wrapping_mul(0x9e37_79b9_7f4a_7c15) >> 16) as usize % rows.len()],
        )?;
        Ok([shape.x()[0], shape.y()[0]])
    };
    (1..=repeats(count) as u64).map(place).collect()
}

/// Whether the dataset's coordinates are longitudes and latitudes.
pub(crate) fn is_in_degrees(dataset: &Dataset) -> bool {
    let field = dataset.sorted.schema.fields().last();
    let described = field.and_then(|field| spatial_parquet::GeometryField::from_field(field).ok());
    described
        .is_some_and(|own| geoconvert::geoformats::same_crs(&own.crs, &Crs::parse("EPSG:4326")))
}

/// The view of each third of a zoom around a place. At zoom 0, the world is 512 pixels wide.
pub(super) fn around(dataset: &Dataset, [x, y]: [f64; 2]) -> impl Iterator<Item = View> + use<> {
    let world = if is_in_degrees(dataset) { 360.0 } else { 40_075_016.0 };
    // Levels halve their pixels, so whole zooms would meet them all at one point of their range.
    (3 * ZOOMS.start()..=3 * ZOOMS.end()).map(move |thirds| {
        let resolution = world / 512.0 / (f64::from(thirds) / 3.0).exp2();
        let [across, up] = [WIDTH, HEIGHT].map(|pixels| pixels as f64 / 2.0 * resolution);
        View { window: Bbox::new(x - across, y - up, x + across, y + up), resolution }
    })
}

pub(crate) fn with_overviews(dataset: &Dataset) -> Result<Vec<u8>> {
    ours::write(&dataset.unsorted.geometry_only()?, WriteOptions::new().overviews([""; 0]))
}
