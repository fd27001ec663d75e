//! A table as a map whose tiles are made when they are asked for.

use std::path::Path;

use serde_json::Value;
use spatial_parquet::{Bbox, Filter, Query, Reader, Sort, Writer};
use spq_select::parts;
use spq_tiles::page::{CLICK_FEATURES, CLICK_PIXELS, Description, LAYER_NAME, rows_as_text};
use spq_tiles::{Layer, Projection, TileBuilder, TileId};

use super::projection::onto_earth;
use crate::run::tick;
use crate::{Error, Options, Result, Table};

/// Which features a map shows, and which of their attributes its tiles have.
#[derive(Debug, Clone, Default)]
pub struct Style {
    /// With `None`, the tiles have the overviews' columns.
    pub columns: Option<Vec<String>>,
    /// A condition in SQL.
    pub filter: Option<String>,
}

impl Style {
    fn selecting(&self) -> Result<Query> {
        Ok(self
            .filter
            .as_deref()
            .map(Filter::parse)
            .transpose()?
            .into_iter()
            .fold(Query::new(), Query::filter))
    }
}

/// Any inputs as Mapbox Vector Tiles in Web Mercator. Any number of threads may use it at once.
pub struct Map {
    reader: Reader,
    projection: Projection,
    focus: Bbox,
    /// Why the data is drawn in its own plane, if it is.
    plane: Option<String>,
    overview_columns: Vec<String>,
    warnings: Vec<String>,
}

/// The table's rows as Spatial Parquet with overviews, in a temporary file.
fn converted(
    table: &Table,
    options: &Options,
    progress: &mut impl FnMut(f64) -> bool,
) -> Result<(Reader, Vec<String>)> {
    let failed = |error| Error::from(spq_storage::Error::from(error));
    let file = options.temp_store().file().map_err(failed)?;
    let (written, mut scan) = (file.try_clone().map_err(failed)?, table.scan());
    let mut writer = Writer::new(file, scan.schema(), options.writing(Sort::Hilbert))?;
    while let Some(batch) = scan.next().transpose()? {
        writer.write(&batch)?;
        tick(progress, scan.progress())?;
    }
    writer.finish()?;
    Ok((Reader::from_file(written)?, scan.warnings()))
}

impl Map {
    /// Opens the rows that the options select. Spatial Parquet with overviews is read where it is. Other Spatial Parquet
    /// first gets temporary overviews, and anything else is first converted, with calls to `progress` as in
    /// [`convert`](crate::convert).
    pub fn open(
        inputs: &[impl AsRef<Path>],
        options: &Options,
        mut progress: impl FnMut(f64) -> bool,
    ) -> Result<Map> {
        let (table, wanted) = (Table::open(inputs, options)?, options.overview_columns.clone());
        let options = &options.clone().overviews(true);
        let is_whole = !table.selection.is_selective() && parts(&options.query).limit.is_none();
        let (reader, warnings) =
            match table.as_spatial().filter(|own| is_whole && own.schema() == table.schema()) {
                None => converted(&table, options, &mut progress)?,
                Some(reader) => {
                    let stored = reader.overviews()?;
                    let has_wanted = stored
                        .is_some_and(|own| wanted.iter().all(|name| own.columns.contains(name)));
                    let with_overviews = match has_wanted {
                        true => Ok(reader.clone()),
                        false => reader.with_temporary_overviews(&options.writing(Sort::Hilbert)),
                    };
                    match with_overviews {
                        // A file that another tool has rewritten can have none.
                        Err(error) if error.kind() == spatial_parquet::ErrorKind::Rewritten => {
                            converted(&table, options, &mut progress)?
                        }
                        reader => (reader?, table.scan().warnings()),
                    }
                }
            };
        let [bounds, focus] = reader.map_bounds()?;
        let (projection, plane) = match onto_earth(&reader.schema(), bounds) {
            Ok(projection) => (projection, None),
            Err(error) => (Projection::plane(bounds, focus), Some(error.to_string())),
        };
        let overview_columns = reader.overviews()?.unwrap_or_default().columns;
        Ok(Map { reader, projection, focus, plane, overview_columns, warnings })
    }

    /// What a user should know about how the inputs were read.
    pub fn warnings(&self) -> &[String] {
        &self.warnings
    }

    fn layer_and_query(&self, style: &Style) -> Result<(Layer, Query)> {
        let columns = style.columns.as_ref().unwrap_or(&self.overview_columns);
        let query = style.selecting()?.columns(columns);
        let attributes = self.reader.scan_coordinates(&query.clone().rows([]))?.schema();
        Ok((Layer::new(LAYER_NAME, &attributes, columns), query))
    }

    /// TileJSON 3.0 for tiles at `url`, which has `{z}`, `{x}` and `{y}`. Its member `spq` is for the page of `spq view`.
    pub fn tile_json(&self, name: &str, url: &str, style: &Style) -> Result<Value> {
        let (info, table) = (self.reader.info(), self.reader.schema());
        let description = Description {
            name,
            table: &table,
            rows: info.rows,
            focus: self.focus,
            types: info.columns[info.primary]
                .geometry
                .as_ref()
                .and_then(|own| own.types.as_deref()),
            overview_columns: &self.overview_columns,
            plane: self.plane.as_deref(),
        };
        Ok(description.tile_json(url, &self.layer_and_query(style)?.0, &self.projection))
    }

    /// One tile, which has no bytes if nothing is in it. `None` means that there is no such tile.
    pub fn tile(&self, z: u8, x: u32, y: u32, style: &Style) -> Result<Option<Vec<u8>>> {
        let Some(tile) = TileId::new(z, x, y) else { return Ok(None) };
        let (layer, query) = self.layer_and_query(style)?;
        let mut builder = TileBuilder::new(layer.into(), tile, false);
        if let Some((window, resolution)) = self.projection.under_tile(tile) {
            for rows in self.reader.draw(&query.bbox(window), resolution)? {
                builder.add_rows(&rows?, &self.projection)?;
            }
        }
        Ok(Some(builder.finish()))
    }

    /// The first few exact features at a longitude and latitude of the map. Each is a list of pairs of a name and text.
    pub fn identify(&self, place: [f64; 2], zoom: f64, style: &Style) -> Result<Value> {
        let mut found = Vec::new();
        for pixels in CLICK_PIXELS {
            let window = self.projection.window(Projection::around(place, zoom, pixels));
            let Some((window, _)) = window.filter(|_| found.is_empty()) else { continue };
            let query = style
                .selecting()?
                .bbox(window)
                .exact(true)
                .limit(CLICK_FEATURES)
                .without_geometry();
            for batch in self.reader.scan(&query)? {
                found.extend(rows_as_text(&batch?)?);
            }
        }
        Ok(found.into())
    }
}
