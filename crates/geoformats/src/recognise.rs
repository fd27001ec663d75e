//! Recognises an input's format by its first bytes, after unpacking any gzip or zip, and opens it.

use std::io::Read;
use std::sync::Arc;
use std::sync::atomic::Ordering::Relaxed;

use flate2::bufread::MultiGzDecoder;
use spq_storage::Found;

use crate::files::{Archive, Input};
use crate::formats::shapefile::Files;
use crate::formats::{
    arrow, csv, flatgeobuf, geojson, geopackage, geoparquet, shapefile, unsupported,
};
use crate::interface::Opened;
use crate::report::Report;
use crate::text::utf8::Text;
use crate::{Error, ReadOptions, Result};

pub(crate) const ARROW: &str = "Arrow";
const CSV: &str = "CSV";
const ZIP_MAGIC: &[u8] = b"PK\x03\x04";

/// Where a Shapefile's other files are.
enum SidecarLocation<'a> {
    Disk,
    Server(&'a Found),
    Zip(&'a mut Archive, usize),
}

fn gunzipped(input: Input) -> Result<Input> {
    match input.head(2)? == [0x1f, 0x8b] {
        true => Ok(Input::spool(MultiGzDecoder::new(input.buffered()?), input.temp_store())?),
        false => Ok(input),
    }
}

/// Opens `input` in whatever format it has. `remote` is where it was downloaded from, if it was.
pub(crate) fn recognise(
    input: Input,
    remote: Option<&Found>,
    options: &ReadOptions,
    report: &Arc<Report>,
) -> Result<Opened> {
    let input = gunzipped(input)?;
    if input.head(4)? != ZIP_MAGIC {
        return open_unpacked(
            input,
            remote.map_or(SidecarLocation::Disk, SidecarLocation::Server),
            options,
            report,
        );
    }
    let mut archive = Archive::open(&input)?;
    let (member, mut options) = (archive.pick(options)?, options.clone());
    if member.is_the_layer {
        options.layer = None;
    }
    let input = gunzipped(archive.unpack(member.index)?)?;
    open_unpacked(input, SidecarLocation::Zip(&mut archive, member.index), &options, report)
        .map_err(|error| {
            error.prefixed(format_args!("in {}", archive.name(member.index).display()))
        })
}

/// The data inside any gzip or zip, for a caller that reads its format itself.
pub(crate) fn unpack(file: &Found, options: &ReadOptions) -> Result<Input> {
    let store = &options.temp_store;
    let input = gunzipped(match file.path() {
        Some(path) => Input::from_path(path, store)?,
        None => Input::unnamed(file.download(store)?, store)?,
    })?;
    if input.head(4)? != ZIP_MAGIC {
        return Ok(input);
    }
    let mut archive = Archive::open(&input)?;
    gunzipped(archive.unpack(archive.pick(options)?.index)?)
}

/// Whether a file starts with too many control characters to be text. UTF-16 has many zeros, but after
/// its byte-order mark never two in a row, as UTF-32 has.
fn is_binary(head: &[u8]) -> bool {
    let has_mark =
        encoding_rs::Encoding::for_bom(head).is_some() && head.get(2..4) != Some(&[0, 0]);
    !has_mark && 50 * head.iter().filter(|&&byte| byte < 8).count() > head.len()
}

fn open_unpacked(
    input: Input,
    origin: SidecarLocation,
    options: &ReadOptions,
    report: &Arc<Report>,
) -> Result<Opened> {
    let head = input.head(unsupported::HEAD_BYTES)?;
    let starts = |magic: &[u8]| head.starts_with(magic);
    let is_geopackage = starts(b"SQLite format 3\0");
    let is = |format| report.format.get_or_init(|| format);
    let opened = match () {
        _ if head.is_empty() => Err(Error::data("the file is empty")),
        _ if starts(b"PAR1") => geoparquet::open(input.fetcher()?, options, report),
        _ if starts(b"ARROW1") || starts(&[0xff; 4]) => {
            is(ARROW);
            arrow::open(input, options, report)
        }
        _ if starts(b"fgb") && head.get(4..7) == Some(b"fgb") => {
            is("FlatGeobuf");
            flatgeobuf::open(input, report)
        }
        _ if is_geopackage => {
            is("GeoPackage");
            geopackage::open(input, options, report)
        }
        _ if starts(ZIP_MAGIC) => Err(Error::data("a zip inside a zip must be unpacked first")),
        _ if starts(&shapefile::MAGIC) => {
            is("Shapefile");
            let files = match origin {
                SidecarLocation::Disk => Files::beside(input),
                SidecarLocation::Server(remote) => Files::on_server(input, remote),
                SidecarLocation::Zip(archive, index) => Files::in_zip(input, archive, index),
            };
            shapefile::open(files?, options, report)
        }
        _ if is_binary(&head) && options.encoding.is_none() => {
            let error = Error::data("the format is not recognised")
                .hint("if it is UTF-16 text with no byte-order mark, --encoding utf-16le reads it");
            unsupported::refuse(&head).and(Err(error))
        }
        _ => {
            // Text that only starts like another format is still CSV.
            let name_it = |error| unsupported::refuse(&head).err().unwrap_or(error);
            let text = Text::new(input, options, report).map_err(name_it)?;
            let mut significant =
                text.from(0)?.bytes().map_while(Result::ok).filter(|&byte| byte > b' ');
            match significant.next() {
                None => Err(Error::data("the file has nothing but white space")),
                Some(b'{' | b'[') => {
                    is("GeoJSON");
                    geojson::open(text, options, report)
                }
                Some(first) => {
                    if first == b'<' {
                        unsupported::refuse(&head)?;
                    }
                    is(CSV);
                    csv::open(text, options, report).map_err(name_it)
                }
            }
        }
    };
    warn_of_unused(options, is_geopackage, report);
    opened
}

/// Parquet is read by ranges wherever it is, and any other format is downloaded.
pub(crate) fn open_found(
    file: &Found,
    options: &ReadOptions,
    report: &Arc<Report>,
) -> Result<Opened> {
    let fetcher = file.open(file.frugal_tail())?;
    let opened = match file.path() {
        _ if fetcher.tail().ends_with(spq_pages::MAGIC)
            && let Ok(Some(_)) = fetcher.read_footer(spq_pages::footer_start::<Error>) =>
        {
            warn_of_unused(options, false, report);
            geoparquet::open(fetcher.clone(), options, report)
        }
        Some(path) => {
            report.counters.bytes.fetch_add(fetcher.size - fetcher.tail().len() as u64, Relaxed);
            recognise(Input::from_path(path, &options.temp_store)?, None, options, report)
        }
        None => recognise(
            Input::unnamed(file.download(&options.temp_store)?, &options.temp_store)?,
            Some(file).filter(|file| file.is_remote()),
            options,
            report,
        ),
    };
    report.counters.bytes.fetch_add(fetcher.opening.bytes.load(Relaxed), Relaxed);
    report.counters.requests.fetch_add(fetcher.opening.requests.load(Relaxed), Relaxed);
    opened
}

/// Warns of each option that the input's format ignores. The Parquet and Arrow readers warn of unused column
/// names themselves, since they need those only if no column is marked as geometry.
fn warn_of_unused(options: &ReadOptions, has_layers: bool, report: &Report) {
    let format = report.format.get().copied();
    if options.layer.is_some() && !has_layers {
        report.warnings.add("it has no layers, so --layer is ignored");
    }
    let csv_flags = [
        ("--delimiter", options.delimiter.is_some()),
        ("--quote", options.quote.is_some()),
        ("--types", !options.column_types.is_empty()),
        ("--date-format", options.date_format.is_some()),
    ];
    for (flag, _) in csv_flags.iter().filter(|(_, is_given)| *is_given && format != Some(CSV)) {
        report.warnings.add(format!("it is not CSV, so {flag} is ignored"));
    }
    if format.is_some_and(|format| ![CSV, ARROW].contains(&format) && !format.ends_with("Parquet"))
    {
        report.warn_of_unused_names(options);
    }
}
