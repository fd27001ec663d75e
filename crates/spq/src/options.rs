//! From flags to the libraries' options.

use std::sync::Arc;
use std::sync::atomic::AtomicBool;

use geoconvert::geoformats::ReadOptions;
use geoconvert::{Keywords, Options, Result};

use crate::args::{OverviewArgs, SourceArgs, TargetArgs};
use crate::selection::with;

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

/// The options that these keywords stand for. The writer stops once `cancelled` is set.
pub(crate) fn of_keywords(given: &[(&str, String)], cancelled: Arc<AtomicBool>) -> Result<Options> {
    let mut keywords = Keywords::default();
    keywords.cancelled = cancelled;
    for (name, text) in given {
        keywords = keywords.with(name, text)?.expect("each flag is a keyword");
    }
    keywords.options()
}

/// Adds the flags of overviews to `options`.
pub(crate) fn with_overviews(options: Options, args: &OverviewArgs) -> Options {
    args.overview_columns.iter().fold(options.overviews(args.overviews), Options::overview_column)
}

/// The flags of the output.
pub(crate) fn writing(args: &TargetArgs, cancelled: Arc<AtomicBool>) -> Result<Options> {
    let mut given = args.writer.0.clone();
    given.push(("raw", args.raw.to_string()));
    given.extend(args.geoparquet_version.clone().map(|version| ("geoparquet_version", version)));
    given.extend(args.replace_where.clone().map(|filter| ("replace_where", filter)));
    given.extend(args.to_crs.clone().map(|crs| ("to_crs", crs)));
    given.extend(args.partition_by.iter().map(|column| ("partition_by", column.clone())));
    given.extend(args.metadata.iter().map(|pair| ("metadata", pair.clone())));
    let mut options = with_overviews(of_keywords(&given, cancelled)?, &args.overviews);
    options =
        with(with(options, args.min_zoom, Options::min_zoom), args.max_zoom, Options::max_zoom);
    Ok(with(options, args.to, Options::format).force(args.force).append(args.append))
}
