//! From flags to the libraries' options.

use geoconvert::Options;
use geoconvert::geoformats::{self, ReadOptions};
use spatial_parquet::{Compression, WriteOptions};

use crate::args::{ConvertArgs, SourceArgs, TargetArgs};

/// Applies a builder method if its flag was given.
fn with<B, T>(builder: B, value: Option<T>, set: impl Fn(B, T) -> B) -> B {
    value.into_iter().fold(builder, set)
}

fn reading(args: &SourceArgs) -> ReadOptions {
    let mut read = ReadOptions::new().skip_invalid(args.skip_invalid);
    read = with(read, args.encoding.as_ref(), ReadOptions::encoding);
    read = with(read, args.layer.as_ref(), ReadOptions::layer);
    read = with(read, args.delimiter, ReadOptions::delimiter);
    read = with(read, args.geometry_column.as_ref(), ReadOptions::geometry_column);
    with(read, args.lon.as_ref().zip(args.lat.as_ref()), |read, (x, y)| read.point_columns(x, y))
}

pub(crate) fn for_target(args: &TargetArgs, compression: Option<Compression>) -> Options {
    let mut write = geoformats::WriteOptions::new().raw_text(args.raw);
    write = with(write, compression.map(Into::into), geoformats::WriteOptions::compression);
    write = with(write, args.geoparquet_version, geoformats::WriteOptions::geoparquet_version);
    with(Options::new(), args.to, Options::format)
        .force(args.force)
        .rewind(args.rewind)
        .write_options(write)
}

pub(crate) fn for_convert(args: &ConvertArgs, mut spatial: WriteOptions) -> Options {
    spatial = with(spatial, args.sort_group.map(|rows| rows as usize), WriteOptions::sort_group);
    spatial = with(spatial, args.layout, WriteOptions::layout);
    spatial = with(spatial, args.codec, WriteOptions::codec);
    spatial = with(spatial, args.compression, WriteOptions::compression);

    let mut options = for_target(&args.target, args.compression);
    options = with(options, args.sort, Options::sort);
    options = with(
        options,
        args.memory.map(|bytes| usize::try_from(bytes).unwrap_or(usize::MAX)),
        Options::memory,
    );
    options = with(options, args.max_file_size, Options::max_file_size);
    options = with(options, args.precision, Options::precision);
    options = with(options, args.source.crs.clone(), Options::crs);
    options.spatial_options(spatial).read_options(reading(&args.source))
}
