//! Tables that are large in other ways than their rows: ten times the size should take ten times as long.

use std::ops::Range;
use std::path::Path;
use std::sync::Arc;

use anyhow::Result;
use arrow_array::{
    ArrayRef, Int32Array, Int64Array, ListArray, MapArray, RecordBatch, StringArray, StructArray,
};
use arrow_buffer::OffsetBuffer;
use arrow_schema::{Field, Schema};
use spatial_parquet::GeometryField;

use crate::report::{Heading, Report};
use crate::synthetic::{convert, geometries, mix};

const GROWTH: Heading = Heading {
    title: "Wide, many and deep",
    method: "Synthetic GeoParquet of integers or text with points or polygons, converted with `--memory 64M`, whose limit is 184 MB, unless a \
             table has over 64 leaves and so may take 1 MiB for each. The larger table \
             has ten times the columns, fields, files, levels or copies of the smaller. Of three runs, a time is the best and a peak the highest. \
             The last column is its size over that with the default budget.",
    charted: false,
};
const ROWS: u64 = 20_000;
const RUNS: usize = 3;

fn integers(column: u64, rows: Range<u64>) -> ArrayRef {
    Arc::new(Int64Array::from_iter_values(rows.map(|row| (mix(column << 32 | row) % 1000) as i64)))
}

fn words(column: u64) -> ArrayRef {
    let word = |row| format!("{:08x}", mix(column << 32 | (mix(column << 32 | row) % 50)) as u32);
    Arc::new(StringArray::from_iter_values((0..ROWS).map(word)))
}

fn structure(fields: u64) -> ArrayRef {
    structure_of(fields, |number| integers(number, 0..ROWS))
}

fn structure_of(fields: u64, values: impl Fn(u64) -> ArrayRef) -> ArrayRef {
    let field = |number| {
        let array = values(number);
        (Arc::new(Field::new(format!("f{number}"), array.data_type().clone(), true)), array)
    };
    Arc::new(StructArray::from((0..fields).map(field).collect::<Vec<_>>()))
}

/// Lists and structs in turn, with a leaf beside each list.
fn nested(levels: u64) -> ArrayRef {
    let field =
        |name: &str, array: &ArrayRef| Arc::new(Field::new(name, array.data_type().clone(), true));
    (0..levels / 2).fold(integers(levels, 0..ROWS), |inner, level| {
        let lengths = OffsetBuffer::from_repeated_length(1, ROWS as usize);
        let list: ArrayRef = Arc::new(ListArray::new(field("item", &inner), lengths, inner, None));
        let leaf = integers(level, 0..ROWS);
        Arc::new(StructArray::from(vec![
            (field("inner", &list), list),
            (field("leaf", &leaf), leaf),
        ]))
    })
}

/// One row group, as other writers would make it.
fn save_with(path: &Path, mut arrays: Vec<ArrayRef>, geometry: ArrayRef) -> Result<()> {
    let field = |(index, array): (usize, &ArrayRef)| {
        Field::new(format!("c{index}"), array.data_type().clone(), true)
    };
    let fields =
        arrays.iter().enumerate().map(field).chain([GeometryField::default().to_field("geometry")]);
    let schema = Arc::new(Schema::new(fields.collect::<Vec<_>>()));
    arrays.push(geometry);
    let mut writer =
        parquet::arrow::ArrowWriter::try_new(std::fs::File::create(path)?, schema.clone(), None)?;
    writer.write(&RecordBatch::try_new(schema, arrays)?)?;
    Ok(writer.close().map(drop)?)
}

fn save(path: &Path, arrays: Vec<ArrayRef>, rows: Range<u64>) -> Result<()> {
    save_with(path, arrays, geometries(rows, 1)?)
}

pub(crate) fn run(report: &mut Report) -> Result<()> {
    type Make<'a> = &'a dyn Fn(&Path, u64) -> Result<()>;
    let columns = |count: u64| (0..count).map(|column| integers(column, 0..ROWS)).collect();
    let wide = |folder: &Path, count| save(&folder.join("0.parquet"), columns(count), 0..ROWS);
    let texts = |folder: &Path, count| {
        save(&folder.join("0.parquet"), (0..count).map(words).collect(), 0..ROWS)
    };
    let with_polygons = |folder: &Path, count| {
        save_with(&folder.join("0.parquet"), columns(count), geometries(0..ROWS, count / 2)?)
    };
    let fields =
        |folder: &Path, fields| save(&folder.join("0.parquet"), vec![structure(fields)], 0..ROWS);
    let mapped = |folder: &Path, fields| {
        let offsets: Vec<_> = (0..=ROWS as u32).collect();
        let keys = std::iter::repeat_n("key", ROWS as usize);
        let map = MapArray::new_from_strings(keys, &structure(fields), &offsets)?;
        save(&folder.join("0.parquet"), vec![Arc::new(map)], 0..ROWS)
    };
    // These make the largest dictionaries for their bytes.
    let distinct = |folder: &Path, fields| {
        let numbers = |field: u64| -> ArrayRef {
            let number = |row| mix(field << 32 | row) as i32;
            Arc::new(Int32Array::from_iter_values((0..10 * ROWS).map(number)))
        };
        save(&folder.join("0.parquet"), vec![structure_of(fields, numbers)], 0..10 * ROWS)
    };
    let many = |folder: &Path, files| {
        (0..files).try_for_each(|file| {
            let rows = 100 * file..100 * (file + 1);
            save(&folder.join(format!("{file}.parquet")), vec![integers(0, rows.clone())], rows)
        })
    };
    let deep =
        |folder: &Path, levels| save(&folder.join("0.parquet"), vec![nested(levels)], 0..ROWS);
    // These make the longest pages.
    let copied = |folder: &Path, copies| {
        let picks = Int64Array::from_iter_values((0..50 * copies as i64).map(|row| row % 50));
        let polygons = arrow_select::take::take(&geometries(0..50, 1000)?, &picks, None)?;
        save_with(&folder.join("0.parquet"), Vec::new(), polygons)
    };
    let packed = |folder: &Path, copies| {
        let source = tempfile::tempdir()?;
        copied(source.path(), copies)?;
        convert(source.path(), &folder.join("0.parquet"), &[]).map(drop)
    };
    let tables: [(&str, u64, Make, &str, &[&str]); 14] = [
        ("200 and 2,000 columns", 200, &wide, "out.parquet", &[]),
        ("200 and 2,000 columns, to GeoParquet", 200, &wide, "out.geoparquet", &[]),
        ("800 and 8,000 columns", 800, &wide, "out.parquet", &[]),
        ("800 and 8,000 columns, to GeoParquet", 800, &wide, "out.geoparquet", &[]),
        (
            "200 and 2,000 columns, and half as many vertices",
            200,
            &with_polygons,
            "out.parquet",
            &[],
        ),
        ("200 and 2,000 columns of text that repeats", 200, &texts, "out.parquet", &[]),
        ("200 and 2,000 fields of a struct", 200, &fields, "out.parquet", &[]),
        ("200 and 2,000 fields in a map", 200, &mapped, "out.parquet", &[]),
        ("3 and 30 fields of distinct numbers, to GeoParquet", 3, &distinct, "out.geoparquet", &[]),
        ("the same with `--effort max`", 3, &distinct, "out.geoparquet", &["--effort=max"]),
        ("500 and 5,000 files", 500, &many, "out.parquet", &[]),
        ("4 and 40 levels", 4, &deep, "out.parquet", &[]),
        (
            "40 and 400 copies of 50 polygons, on 16 threads",
            40,
            &copied,
            "out.parquet",
            &["--threads=16"],
        ),
        ("the same, from Spatial Parquet", 40, &packed, "out.parquet", &["--threads=16"]),
    ];
    for (name, size, make, output, flags) in tables {
        let scratch = tempfile::tempdir()?;
        let output = scratch.path().join(output);
        let usual: Vec<_> = flags.iter().map(|&flag| flag.to_owned()).collect();
        let small = [&usual[..], &["--memory=64M".to_owned()]].concat();
        let timed = |size: u64| {
            let input = scratch.path().join(size.to_string());
            std::fs::create_dir(&input)?;
            make(&input, size)?;
            let (mut best, mut highest) = (f64::INFINITY, 0.0);
            for _ in 0..RUNS {
                let [time, peak] = convert(&input, &output, &small)?;
                (best, highest) = (time.min(best), peak.max(highest));
            }
            anyhow::Ok(([best, highest], input))
        };
        let (([smaller, _], _), ([larger, peak], input)) = (timed(size)?, timed(10 * size)?);
        let bytes = output.metadata()?.len() as f64;
        convert(&input, &output, &usual)?;
        let cells = [
            ("smaller, s", smaller),
            ("larger, s", larger),
            ("× as long", larger / smaller),
            ("peak MB", peak),
            ("size", bytes / output.metadata()?.len() as f64),
        ];
        report.add(&GROWTH, name, cells);
    }
    Ok(())
}
