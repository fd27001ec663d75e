//! From flags to the libraries' options.

use std::sync::Arc;
use std::sync::atomic::AtomicBool;

use geoconvert::geoformats::ReadOptions;
use geoconvert::{Keywords, Options, Result, read_mask};
use spatial_parquet::{Filter, Query};

use crate::args::{SelectionArgs, SourceArgs, TargetArgs};

/// Applies a builder method if its flag was given.
fn with<B, T>(builder: B, value: Option<T>, set: impl Fn(B, T) -> B) -> B {
    value.into_iter().fold(builder, set)
}

/// Adds the flags of the input to `options`.
pub(crate) fn reading(options: Options, args: &SourceArgs) -> Options {
    let mut read = ReadOptions::new().skip_invalid(args.skip_invalid);
    read = with(read, args.encoding.as_ref(), ReadOptions::encoding);
    read = with(read, args.layer.as_ref(), ReadOptions::layer);
    read = with(read, args.delimiter, ReadOptions::delimiter);
    read = with(read, args.quote, ReadOptions::quote);
    read = read.column_types(args.types.concat());
    read = with(read, args.date_format.as_ref(), ReadOptions::date_format);
    read = with(read, args.geometry_column.as_ref(), ReadOptions::geometry_column);
    read = with(read, args.lon.as_ref().zip(args.lat.as_ref()), |read, (x, y)| {
        read.point_columns(x, y)
    });
    with(options.read_options(read), args.crs.clone(), Options::crs)
}

pub(crate) fn query(args: &SelectionArgs) -> Result<Query> {
    let mut query = with(Query::new().exact(args.exact), args.bbox, Query::bbox);
    query = with(query, args.filter.as_deref().map(Filter::parse).transpose()?, Query::filter);
    query = with(query, args.intersects.as_deref().map(read_mask).transpose()?, Query::intersects);
    query = with(query, args.limit, Query::limit);
    Ok(with(query, args.columns.as_ref(), |query, names| {
        query.columns(names.iter().filter(|name| !name.is_empty()))
    }))
}

/// The flags of the output. The writer stops once `cancelled` is set.
pub(crate) fn writing(args: &TargetArgs, cancelled: Arc<AtomicBool>) -> Result<Options> {
    let mut given = args.writer.0.clone();
    given.push(("raw", args.raw.to_string()));
    given.extend(args.geoparquet_version.clone().map(|version| ("geoparquet_version", version)));
    let mut keywords = Keywords::default();
    keywords.cancelled = cancelled;
    for (name, text) in given {
        keywords = keywords.with(name, &text)?.expect("each flag is a keyword");
    }
    Ok(with(keywords.options()?, args.to, Options::format).force(args.force).append(args.append))
}
