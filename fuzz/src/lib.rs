//! Each target feeds any bytes to a parser, and panics only on a fault.

mod seeds;

use fpdelta::auto::seekable;
use fpdelta::{auto, ints, paper};
use geoformats::ReadOptions;
use geoschema::{Columns, wkb};
use spatial_parquet::{Bbox, Query, Reader};

use self::seeds::{PART_SEPARATOR, SHAPEFILE_PARTS};

/// A parser under test.
pub struct Target {
    /// Its name on the command line.
    pub name: &'static str,
    /// Parses one input.
    pub run: fn(&[u8]),
    /// Valid inputs to start from.
    pub seeds: fn() -> Vec<Vec<u8>>,
}

/// Every target.
pub const TARGETS: &[Target] = &[
    Target { name: "codecs", run: codecs, seeds: seeds::codecs },
    Target { name: "page", run: page, seeds: seeds::pages },
    Target { name: "file", run: file, seeds: seeds::files },
    Target { name: "wkb", run: well_known_binary, seeds: seeds::wkb },
    Target { name: "text", run: text, seeds: seeds::text },
    Target { name: "shapefile", run: shapefile, seeds: seeds::shapefiles },
];

fn bits(values: &[f64]) -> Vec<u64> {
    values.iter().map(|value| value.to_bits()).collect()
}

/// Two bytes give the lengths of two runs. The rest is decoded, and also encoded as if it were doubles.
fn codecs(data: &[u8]) {
    let &[first, second, ref bytes @ ..] = data else { return };
    let runs = [0, u32::from(first), u32::from(first) + u32::from(second)];
    let (mut x, mut y, count) = (Vec::new(), Vec::new(), runs[2] as usize);
    let _ = ints::decode(bytes, count, &mut Vec::new());
    let _ = paper::decode::<f32>(bytes, count, &mut Vec::new());
    let _ = paper::decode::<f64>(bytes, count, &mut Vec::new());
    let all = [0..0, 0..count];
    let _ = seekable::decode(bytes, &runs, &[0..count / 4, count / 2..count], &mut Vec::new());
    if auto::decode_xy(bytes, &runs, &mut x, &mut y).is_err()
        && seekable::decode_xy(bytes, &runs, &all, &mut x, &mut y).is_err()
    {
        let doubles = bytes.as_chunks().0.iter().map(|word| f64::from_le_bytes(*word));
        x = doubles.chain([0.0]).cycle().take(count).collect();
        y = x.iter().rev().copied().collect();
    }
    let (mut encoded, mut x_again, mut y_again) = (Vec::new(), Vec::new(), Vec::new());
    auto::encode_xy(&x, &y, &runs, &mut encoded).unwrap();
    auto::decode_xy(&encoded, &runs, &mut x_again, &mut y_again).unwrap();
    assert_eq!((bits(&x_again), bits(&y_again)), (bits(&x), bits(&y)));

    let (mut encoded, mut x_again, mut y_again) = (Vec::new(), Vec::new(), Vec::new());
    seekable::encode_xy(&x, &y, &runs, &[70, runs[1], 400], &mut encoded).unwrap();
    seekable::decode_xy(&encoded, &runs, &all, &mut x_again, &mut y_again).unwrap();
    assert_eq!((bits(&x_again), bits(&y_again)), (bits(&x), bits(&y)));

    encoded.clear();
    x_again.clear();
    paper::encode(&x, &mut encoded);
    paper::decode(&encoded, count, &mut x_again).unwrap();
    assert_eq!(bits(&x_again), bits(&x));
}

/// One byte gives the number of rows. The decoder is private except to the fuzzer.
fn page(_data: &[u8]) {
    #[cfg(fuzzing)]
    if let &[rows, ref bytes @ ..] = _data {
        let rows = usize::from(rows);
        for wanted in [0..rows, rows / 3..rows / 2] {
            let Ok(columns) = spatial_parquet::decode_page(bytes, rows, wanted) else { continue };
            columns.iter().flatten().for_each(|row| assert!(wkb::summarize(&row.to_wkb()).is_ok()));
        }
    }
}

fn file(data: &[u8]) {
    let Ok(reader) = Reader::from_bytes(data.to_vec()) else { return };
    let _ = (reader.info().to_json(), reader.pages(), reader.verify());
    let all = Query::new().threads(1).limit(100_000);
    for query in [all.clone().bbox(Bbox::new(0.0, 0.0, 5.0, 5.0)), all] {
        reader.scan(&query).into_iter().flatten().for_each(drop);
    }
}

fn well_known_binary(data: &[u8]) {
    let mut columns = Columns::new();
    let (pushed, summary) = (columns.push_wkb(data), wkb::summarize(data));
    assert_eq!(pushed.is_ok(), summary.is_ok());
    if let (Ok(summary), Some(row)) = (summary, columns.iter().flatten().next()) {
        assert_eq!(summary.bbox, row.bbox());
        let (written, mut again) = (row.to_wkb(), Columns::new());
        again.push_wkb(&written).unwrap();
        assert_eq!(again.get(0).unwrap().to_wkb(), written);
    }
}

/// CSV, WKT, GeoJSON or a CRS.
fn text(data: &[u8]) {
    let options = ReadOptions::new().threads(1);
    geoformats::Reader::from_stream(data, "text", &options).into_iter().flatten().for_each(drop);
    let _ = geoformats::parse_crs(&String::from_utf8_lossy(data));
}

fn shapefile(mut data: &[u8]) {
    let folder = tempfile::tempdir().unwrap();
    for extension in SHAPEFILE_PARTS {
        let end = data.windows(PART_SEPARATOR.len()).position(|bytes| bytes == PART_SEPARATOR);
        let part = &data[..end.unwrap_or(data.len())];
        std::fs::write(folder.path().join("a").with_extension(extension), part).unwrap();
        let Some(end) = end else { break };
        data = &data[end + PART_SEPARATOR.len()..];
    }
    let reader =
        geoformats::Reader::open(folder.path().join("a.shp"), &ReadOptions::new().threads(1));
    reader.into_iter().flatten().for_each(drop);
}
