use geoconvert::Result;
use serde_json::json;
use spatial_parquet::Query;

use crate::args::QueryArgs;
use crate::{options, terminal};

pub(crate) fn run(args: QueryArgs) -> Result<()> {
    let mut query = args.bbox.into_iter().fold(Query::new().exact(args.exact), Query::bbox);
    query = args.limit.into_iter().fold(query, Query::limit);
    if let Some(columns) = args.columns {
        query = query.columns(columns.into_iter().filter(|name| !name.is_empty()));
    }
    let reader = args.dataset.open()?;
    let mut scan = reader.scan(&query)?;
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
