//! Valid inputs, most of them drawn from the frozen files.

use std::path::Path;

use fpdelta::{auto, ints, paper};
use geoformats::{Format, ReadOptions, WriteOptions, Writer};
use spatial_parquet::arrow_array::cast::AsArray;
use spatial_parquet::bytes::Bytes;
use spatial_parquet::parquet::arrow::arrow_reader::ParquetRecordBatchReader;
use spatial_parquet::{Query, Reader};

/// One input holds all of a Shapefile's files, in this order and with the separator between them.
pub(crate) const SHAPEFILE_PARTS: [&str; 4] = ["shp", "shx", "dbf", "prj"];
pub(crate) const PART_SEPARATOR: &[u8] = b"<next part>";

const SHAPES: [&str; 4] = [
    "POINT ZM (1 2 3 4)",
    "MULTIPOINT ((1 2), (3.5 -4e-3))",
    "MULTILINESTRING Z ((0 0 1, 1 1 2), (2 2 3, 3 3 4))",
    "MULTIPOLYGON (((0 0, 9 0, 9 9, 0 0), (5 1, 6 2, 6 1, 5 1)), ((20 0, 21 0, 21 1, 20 0)))",
];

/// Those of a few hundred vertices.
pub(crate) fn files() -> Vec<Vec<u8>> {
    let folder =
        Path::new(env!("CARGO_MANIFEST_DIR")).join("../crates/spatial-parquet/tests/frozen");
    let entries = [".", "format-2", "format-3"].map(|own| folder.join(own).read_dir().unwrap());
    let mut paths: Vec<_> =
        entries.into_iter().flatten().map(|entry| entry.unwrap().path()).collect();
    paths.retain(|path| {
        path.extension().is_some_and(|extension| extension == "parquet")
            && !path.to_string_lossy().contains("many-blocks")
    });
    paths.sort();
    paths.iter().map(|path| std::fs::read(path).unwrap()).collect()
}

fn geometries() -> impl Iterator<Item = geoschema::Columns> {
    let scan = |file| Reader::from_bytes(file).unwrap().scan_coordinates(&Query::new()).unwrap();
    files().into_iter().flat_map(scan).map(|batch| batch.unwrap().geometry)
}

pub(crate) fn codecs() -> Vec<Vec<u8>> {
    let encoded = |columns: geoschema::Columns| {
        let len = columns.x().len().min(250);
        let (x, y, runs) =
            (&columns.x()[..len], &columns.y()[..len], [0, len as u32 / 2, len as u32]);
        let mut seeds = vec![vec![runs[1] as u8, (runs[2] - runs[1]) as u8]; 4];
        auto::encode_xy(x, y, &runs, &mut seeds[0]).unwrap();
        paper::encode(x, &mut seeds[1]);
        ints::encode(&x.iter().map(|x| x.abs() as u32).collect::<Vec<_>>(), &mut seeds[2]);
        auto::seekable::encode_xy(x, y, &runs, &runs, &mut seeds[3]).unwrap();
        seeds
    };
    geometries().flat_map(encoded).collect()
}

pub(crate) fn pages() -> Vec<Vec<u8>> {
    let first_page = |file| {
        let batch = ParquetRecordBatchReader::try_new(Bytes::from(file), 255).ok()?.next()?.ok()?;
        // A packed column's pages are its first field, whose name differs between formats.
        let pages = batch["geometry"].as_struct().column(0).as_binary_opt::<i32>()?.clone();
        let rows = 1 + pages.iter().skip(1).take_while(Option::is_none).count();
        Some([&[rows as u8], pages.value(0)].concat())
    };
    files().into_iter().filter_map(first_page).collect()
}

pub(crate) fn wkb() -> Vec<Vec<u8>> {
    geometries()
        .flat_map(|columns| {
            columns.iter().flatten().take(40).map(|row| row.to_wkb()).collect::<Vec<_>>()
        })
        .collect()
}

fn csv(wkt: &str) -> String {
    format!("id,name,day,share,wkt\n1,\"café, \"\"x\"\"\",2020-01-31,0.5,\"{wkt}\"\n2,,,,\n")
}

/// The parts of the file that `format` makes of one shape.
fn written(wkt: &str, format: Format, extensions: &[&str]) -> Vec<u8> {
    let options = ReadOptions::new().crs(geoformats::parse_crs("EPSG:4326").unwrap());
    let reader = geoformats::Reader::from_stream(csv(wkt).as_bytes(), "seed", &options).unwrap();
    let folder = tempfile::tempdir().unwrap();
    let path = |extension: &str| folder.path().join("a").with_extension(extension);
    let mut writer =
        Writer::create(path(extensions[0]), format, reader.schema(), &WriteOptions::new()).unwrap();
    reader.for_each(|batch| writer.write(&batch.unwrap()).unwrap());
    writer.finish().unwrap();
    extensions
        .iter()
        .map(|extension| std::fs::read(path(extension)).unwrap())
        .collect::<Vec<_>>()
        .join(PART_SEPARATOR)
}

pub(crate) fn text() -> Vec<Vec<u8>> {
    let mut seeds = vec![
        b"name;lon;lat\na;1,5;2\n".to_vec(),
        b"SRID=4326;GEOMETRYCOLLECTION (POINT EMPTY, LINESTRING M (0 0 1, 1 1 2))\n".to_vec(),
        br#"{"type":"Feature","id":1,"properties":{"a":[1,{"b":null}]},"geometry":{"type":"GeometryCollection","geometries":[{"type":"Point","coordinates":[1,2]}]}}"#.to_vec(),
    ];
    seeds.extend(SHAPES.map(|wkt| csv(wkt).into_bytes()));
    seeds.extend(SHAPES[1..].iter().map(|wkt| written(wkt, Format::GeoJson, &["geojson"])));
    seeds
}

pub(crate) fn shapefiles() -> Vec<Vec<u8>> {
    SHAPES.map(|wkt| written(wkt, Format::Shapefile, &SHAPEFILE_PARTS)).into()
}
