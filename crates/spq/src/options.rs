//! From flags to the libraries' options.

use geoconvert::geoformats::{self, ReadOptions};
use geoconvert::{Options, Result, read_mask};
use spatial_parquet::{Compression, Filter, Query, WriteOptions};

use crate::args::{SelectionArgs, SourceArgs, TargetArgs};

/// Applies a builder method if its flag was given.
fn with<B, T>(builder: B, value: Option<T>, set: impl Fn(B, T) -> B) -> B {
    value.into_iter().fold(builder, set)
}

pub(crate) fn reading(args: &SourceArgs) -> Options {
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
    with(Options::new().read_options(read), args.crs.clone(), Options::crs)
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

pub(crate) fn writing(
    mut options: Options,
    args: &TargetArgs,
    mut spatial: WriteOptions,
) -> Options {
    let mut write = geoformats::WriteOptions::new().raw_text(args.raw);
    if args.compression.is_some() || args.effort.is_some() {
        write = write.compression(
            args.compression.unwrap_or(Compression::Zstd).at(args.effort.unwrap_or_default()),
        );
    }
    write = with(write, args.geoparquet_version, geoformats::WriteOptions::geoparquet_version);

    spatial = with(spatial, args.sort_group.map(|rows| rows as usize), WriteOptions::sort_group);
    spatial = with(spatial, args.effort, WriteOptions::effort);
    spatial = with(spatial, args.layout, WriteOptions::layout);
    spatial = with(spatial, args.codec, WriteOptions::codec);
    spatial = with(spatial, args.compression, WriteOptions::compression);

    options = with(options, args.to, Options::format);
    options = with(options, args.sort, Options::sort);
    options = with(
        options,
        args.memory.map(|bytes| usize::try_from(bytes).unwrap_or(usize::MAX)),
        Options::memory,
    );
    options = with(options, args.max_file_size, Options::max_file_size);
    options = with(options, args.precision, Options::precision);
    options
        .force(args.force)
        .append(args.append)
        .rewind(args.rewind)
        .write_options(write)
        .spatial_options(spatial)
}
