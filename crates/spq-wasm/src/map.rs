//! A table as a map: its TileJSON, its tiles, and the rows at a place.

use std::rc::Rc;

use serde::Deserialize;
use serde_json::{Value, json};
use spatial_parquet::push_overviews::Overviews;
use spatial_parquet::{Bbox, PushReader, Query};
use spq_tiles::page::{CLICK_FEATURES, CLICK_PIXELS, Description, LAYER_NAME, rows_as_text};
use spq_tiles::{Layer, Projection, TileBuilder, TileId};

use crate::error::{Error, Result};
use crate::host;
use crate::job::{Flow, Job, job};
use crate::query::QueryOptions;
use crate::reply::Reply;

/// What JavaScript has made of the table's CRS.
#[derive(Deserialize)]
#[serde(rename_all = "camelCase")]
pub(crate) enum Placement {
    Degrees,
    WebMercator,
    /// The host projects each point.
    Projected,
    /// With the reason why.
    Plane(String),
}

pub(crate) struct Map {
    reader: PushReader,
    overviews: Overviews,
    projection: Rc<Projection>,
    plane: Option<String>,
}

impl Map {
    pub(crate) fn new(reader: &PushReader, overviews: &Overviews, placement: Placement) -> Map {
        let [bounds, focus] = overviews.map_bounds();
        let (projection, plane) = match placement {
            Placement::Degrees => (Projection::degrees(bounds), None),
            Placement::WebMercator => (Projection::web_mercator(bounds), None),
            Placement::Projected => (Projection::other(bounds, host::to_degrees), None),
            Placement::Plane(reason) => (Projection::plane(bounds, focus), Some(reason)),
        };
        Map {
            reader: reader.clone(),
            overviews: overviews.clone(),
            projection: projection.into(),
            plane,
        }
    }

    fn overview_columns(&self) -> Vec<String> {
        self.overviews.info().unwrap_or_default().columns
    }

    fn layer_and_query(&self, style: &QueryOptions) -> Result<(Layer, Query)> {
        let columns = style.columns.clone().unwrap_or_else(|| self.overview_columns());
        let query = style.query()?.columns(&columns);
        Ok((
            Layer::new(LAYER_NAME, &self.reader.scan_coordinates(&query)?.schema(), &columns),
            query,
        ))
    }

    pub(crate) fn tile_json(&self, name: &str, url: &str, style: &QueryOptions) -> Result<Value> {
        let (info, table) = (self.reader.info(), self.reader.schema());
        let description = Description {
            name,
            table: &table,
            rows: info.rows,
            focus: self.overviews.map_bounds()[1],
            types: info.columns[info.primary]
                .geometry
                .as_ref()
                .and_then(|own| own.types.as_deref()),
            overview_columns: &self.overview_columns(),
            plane: self.plane.as_deref(),
        };
        Ok(description.tile_json(url, &self.layer_and_query(style)?.0, &self.projection))
    }

    pub(crate) fn tile(
        &self,
        (z, x, y): (u8, u32, u32),
        style: &QueryOptions,
    ) -> Result<Box<dyn Job>> {
        let tile = TileId::new(z, x, y).ok_or_else(|| Error::argument("there is no such tile"))?;
        let (layer, query) = self.layer_and_query(style)?;
        let draw = |(window, resolution)| self.overviews.draw(&query.bbox(window), resolution);
        let parts = self.projection.under_tile(tile).map(draw).transpose()?.map(|own| own.parts);
        let (mut builder, projection) =
            (Some(TileBuilder::new(layer.into(), tile, false)), self.projection.clone());
        Ok(job(parts.unwrap_or_default(), move |rows| match (rows, &mut builder) {
            (Some(rows), Some(builder)) => {
                Ok(builder.add_rows(&rows, &projection).map(|()| Flow::default())?)
            }
            _ => Ok(Reply {
                buffers: Vec::from_iter(builder.take().map(|own| own.finish().into())),
                ..Reply::default()
            }
            .into()),
        }))
    }

    /// The windows in which a click looks for features, from the smallest.
    pub(crate) fn click_windows(&self, place: [f64; 2], zoom: f64) -> Value {
        let windows = CLICK_PIXELS
            .iter()
            .filter_map(|&pixels| self.projection.window(Projection::around(place, zoom, pixels)));
        windows.map(|(window, _)| json!(window.to_array())).collect()
    }

    /// The first few rows of a query, as pairs of a name and text.
    pub(crate) fn identify(&self, options: &QueryOptions) -> Result<Box<dyn Job>> {
        let scan = self.reader.scan(&options.query()?.limit(CLICK_FEATURES).without_geometry())?;
        Ok(job([scan], |batch| {
            Ok(batch
                .as_ref()
                .map(rows_as_text)
                .transpose()?
                .map(|rows| Reply::from(json!(rows)).into())
                .unwrap_or_default())
        }))
    }

    /// The window of the data under some longitudes and latitudes of the map.
    pub(crate) fn window(&self, degrees: Bbox) -> Value {
        json!(
            self.projection
                .window(Projection::world_of(degrees))
                .map(|(window, _)| window.to_array())
        )
    }
}
