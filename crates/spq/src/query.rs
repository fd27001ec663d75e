use geoconvert::Result;
use serde_json::json;
use spatial_parquet::{Bbox, Query, Reader};

use crate::args::QueryArgs;
use crate::{options, terminal};

/// Spots a window that was probably given in the wrong order or the wrong units.
fn doubt(window: Bbox, reader: &Reader) -> Option<String> {
    if window.xmin > window.xmax {
        let is_degrees = window.xmin.abs().max(window.xmax.abs()) <= 360.0;
        return (!is_degrees)
            .then(|| "XMIN is above XMAX, so the window is all that lies outside them".to_owned());
    }
    let extent = reader.info().extent.filter(|extent| !extent.intersects(&window))?;
    Some(format!("the window misses the data, whose extent is {:?}", extent.to_array()))
}

pub(crate) fn run(args: QueryArgs) -> Result<()> {
    let mut query = args.bbox.into_iter().fold(Query::new().exact(args.exact), Query::bbox);
    query = args.limit.into_iter().fold(query, Query::limit);
    if let Some(columns) = args.columns {
        query = query.columns(columns.into_iter().filter(|name| !name.is_empty()));
    }
    let reader = args.dataset.open()?;
    let mut scan = reader.scan(&query)?;
    terminal::warn(args.bbox.and_then(|window| doubt(window, &reader)).as_slice());
    let stats = if args.count {
        let (rows, stats) = reader.count(&query)?;
        terminal::print(rows)?;
        stats
    } else {
        let output = args.output.unwrap_or_else(|| "-".into());
        let (schema, batches) = (scan.schema(), scan.by_ref().map(|batch| Ok(batch?)));
        terminal::warn(
            &geoconvert::write(
                schema,
                batches,
                output,
                &options::for_target(&args.target, None),
                |_| true,
            )?
            .warnings,
        );
        scan.stats()
    };
    if args.stats {
        terminal::remark(json!({
            "pages_read": stats.pages_read,
            "pages_total": stats.pages_total,
            "bytes_read": stats.bytes_read,
            "requests": stats.requests,
        }));
    }
    Ok(())
}
