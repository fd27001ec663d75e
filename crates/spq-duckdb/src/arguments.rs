//! The table function's arguments, from the forms in which SQL has them.

use std::path::PathBuf;

use anyhow::{Result, anyhow};
use geoconvert::{geoformats, read_mask};
use spatial_parquet::{Bbox, Crs, Mask};

use crate::Argument;

fn texts(argument: &Argument) -> Option<Vec<&str>> {
    match argument {
        Argument::List(items) => items.iter().map(|item| item.as_ref()?.text()).collect(),
        one => Some(vec![one.text()?]),
    }
}

/// A path or a list of paths, with `~` and `file://` resolved as in DuckDB's own functions.
pub(crate) fn paths(argument: &Argument) -> Option<Vec<PathBuf>> {
    let path = |text: &str| match text.strip_prefix("~/").zip(std::env::home_dir()) {
        Some((rest, home)) => home.join(rest),
        None => {
            text.strip_prefix("file://").filter(|rest| rest.starts_with('/')).unwrap_or(text).into()
        }
    };
    Some(texts(argument)?.into_iter().map(path).collect())
}

pub(crate) fn window(argument: &Argument) -> Option<Bbox> {
    /// As GeoParquet's coverings and the spatial extension's `BOX_2D` name them.
    const EDGES: [[&str; 2]; 4] =
        [["xmin", "min_x"], ["ymin", "min_y"], ["xmax", "max_x"], ["ymax", "max_y"]];
    let edges = match argument {
        Argument::Struct(members) => {
            let edge = |names: &[&str; 2]| {
                members.iter().find(|(name, _)| names.contains(&name.as_str()))?.1.as_ref()?.text()
            };
            EDGES.iter().map(edge).collect::<Option<_>>()?
        }
        // The C API shows an array only as text.
        Argument::Text(array) => array.strip_prefix('[')?.strip_suffix(']')?.split(',').collect(),
        list => texts(list)?,
    };
    let edges: Option<Vec<f64>> = edges.iter().map(|edge| edge.trim().parse().ok()).collect();
    <[f64; 4]>::try_from(edges?).ok().map(Bbox::from)
}

pub(crate) fn mask(argument: &Argument) -> Result<Mask> {
    Ok(match argument {
        Argument::Text(text) => read_mask(text)?,
        Argument::Blob(wkb) => Mask::from_wkb([wkb])?,
        Argument::Geometry(wkt, crs) => {
            geoformats::parse_mask(wkt)?.crs(crs.as_deref().map_or(Crs::Unknown, Crs::parse))
        }
        Argument::List(_) | Argument::Struct(_) => {
            return Err(anyhow!("intersects must be a GEOMETRY, WKT, WKB or a path"));
        }
    })
}
