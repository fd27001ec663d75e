//! Input larger than memory, and output in many files.

mod common;

use std::path::Path;
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering};

use common::*;
use spatial_parquet::arrow_array::{Int64Array, RecordBatch, StringArray};
use spatial_parquet::arrow_schema::{DataType, Field, Schema};
use spatial_parquet::geo::{LineString, Point};
use spatial_parquet::{
    Bbox, Crs, ErrorKind, GeometryField, Query, Reader, Result, Sort, Sorter, WriteOptions,
    WriteSummary, Writer,
};

const TINY: usize = 64 << 10;

/// The table with long names. A few thousand such rows are more than the least that a writer holds.
fn padded(table: RecordBatch) -> RecordBatch {
    let name =
        |row: usize| (!row.is_multiple_of(7)).then(|| format!("{:>1000}", row * 7919 % 1009));
    let mut columns = table.columns().to_vec();
    columns[1] = Arc::new((0..table.num_rows()).map(name).collect::<StringArray>());
    let table = RecordBatch::try_new(table.schema(), columns).unwrap();

    let folder = tempfile::tempdir().unwrap();
    let options = WriteOptions::new().memory(TINY).temp_dir(folder.path().join("missing"));
    let refusal = Writer::new(Vec::new(), table.schema(), options).unwrap().write(&table);
    assert!(refusal.is_err(), "the table must be large enough to spill");
    table
}

fn read_all(file: Vec<u8>) -> RecordBatch {
    read(&Reader::from_bytes(file).unwrap(), &Query::new()).unwrap()
}

fn save(table: &RecordBatch, path: &Path, options: WriteOptions) -> Result<WriteSummary> {
    let mut writer = Writer::create(path, table.schema(), options)?;
    writer.write(table)?;
    writer.finish()
}

fn names(folder: &Path) -> Vec<String> {
    folder
        .read_dir()
        .unwrap()
        .map(|entry| entry.unwrap().file_name().into_string().unwrap())
        .collect()
}

#[test]
fn spilling_gives_the_order_of_sorting_in_memory() {
    let mut rows = lines(80);
    rows.extend([None, wkb(LineString::from_iter((0..9000).map(|n| (f64::from(n), 1.0))))]);
    rows.extend((0..900).map(|n| wkb(Point::new(f64::from(n % 3) * 1e3, 0.5))));
    let table = padded(table(&rows));
    for options in encodings() {
        for sort in [Sort::Hilbert, Sort::Z, Sort::None] {
            let options = options.clone().sort(sort);
            let (in_memory, spilled) = (
                read_all(write(&table, options.clone())),
                read_all(write(&table, options.memory(TINY))),
            );
            assert_eq!(by_id(&spilled), table);
            assert_eq!(spilled, in_memory);
        }
        assert_eq!(by_id(&read_all(write(&table, options.sort(Sort::RGrove).memory(TINY)))), table);
    }
}

#[test]
fn a_spilled_file_does_not_depend_on_the_threads() {
    let table = padded(table(&lines(70)));
    let [one, three] =
        [1, 3].map(|threads| write(&table, WriteOptions::new().memory(4 * TINY).threads(threads)));
    assert!(one == three);
}

#[test]
fn a_wide_table_takes_the_memory_that_it_needs_and_says_so() {
    let base = table(
        &(0..1500).map(|n| wkb(Point::new(f64::from(n * 37 % 101), 0.5))).collect::<Vec<_>>(),
    );
    let (mut fields, mut columns) = (base.schema().fields().to_vec(), base.columns().to_vec());
    for column in 0..150 {
        fields.push(Field::new(format!("c{column}"), DataType::Int64, false).into());
        columns.push(Arc::new(Int64Array::from_iter_values((0..1500).map(|row| row * column % 7))));
    }
    let table = RecordBatch::try_new(Arc::new(Schema::new(fields)), columns).unwrap();
    let warnings = |rows: usize, memory: usize| {
        let options = WriteOptions::new().memory(memory);
        let mut writer = Writer::new(Vec::new(), table.schema(), options).unwrap();
        writer.write(&table.slice(0, rows)).unwrap();
        writer.warnings()
    };
    assert!(warnings(1500, 8 << 20).is_empty() && warnings(100, 1 << 20).is_empty());
    assert!(matches!(&warnings(1500, 1 << 20)[..], [only] if only.contains("up to 153 MiB")));
    assert_eq!(by_id(&read_all(write(&table, WriteOptions::new().memory(1 << 20)))), table);
}

#[test]
fn views_and_dictionaries_survive_a_spill() {
    let base = padded(table(&lines(60)));
    for to in
        [DataType::Utf8View, DataType::Dictionary(DataType::Int32.into(), DataType::Utf8.into())]
    {
        let (mut fields, mut columns) = (base.schema().fields().to_vec(), base.columns().to_vec());
        columns[1] = arrow_cast::cast(&columns[1], &to).unwrap();
        fields[1] = Arc::new(fields[1].as_ref().clone().with_data_type(to));
        let table = RecordBatch::try_new(Arc::new(Schema::new(fields)), columns).unwrap();
        assert_eq!(by_id(&read_all(write(&table, WriteOptions::new().memory(TINY)))), table);
    }
}

#[test]
fn pages_of_the_whole_input_barely_overlap_unlike_those_of_groups() {
    let table = table(&lines(150));
    let covered = |options: WriteOptions| {
        let pages =
            Reader::from_bytes(write(&table, options.page_vertices(600))).unwrap().pages().unwrap();
        pages
            .iter()
            .filter_map(|page| page.bbox)
            .map(|b| (b.xmax - b.xmin) * (b.ymax - b.ymin))
            .sum::<f64>()
            / 150f64.powi(2)
    };
    let areas = [
        covered(WriteOptions::new().sort(Sort::RGrove)),
        covered(WriteOptions::new()),
        covered(WriteOptions::new().sort_group(3000)),
    ];
    // Cut into equal lengths, the curve would give pages that overlap more than that.
    assert!(areas[0] < 1.05 && areas[1] < 1.05 && 3.0 * areas[1] < areas[2], "{areas:?}");
}

#[test]
fn a_folder_is_one_table_whose_files_are_pruned_by_their_footers() {
    let (table, parent) = (table(&lines(200)), tempfile::tempdir().unwrap());
    let folder = parent.path().join("dataset");
    for options in encodings() {
        let summary = save(&table, &folder, options.max_file_size(TINY as u64)).unwrap();
        let files = spatial_parquet::find_files(&folder).unwrap();
        assert!(files.len() == summary.files && files.len() > 3);
        assert!(files.iter().all(|file| file.metadata().unwrap().len() <= TINY as u64));
        assert_eq!(names(parent.path()), ["dataset"]);
        std::fs::write(folder.join("_SUCCESS"), "").unwrap();
        std::fs::write(folder.join(".hidden.parquet"), "").unwrap();

        for reader in
            [Reader::open(&folder), Reader::open(folder.join("*")), Reader::open_all(&files)]
                .map(Result::unwrap)
        {
            assert_eq!(by_id(&read(&reader, &Query::new()).unwrap()), table);
            let window = Bbox::new(5.0, 5.0, 5.1, 5.1);
            let beyond_footers = |reader: &Reader| {
                reader.count(&Query::new().bbox(window)).unwrap().1.requests
                    - reader.count(&Query::new()).unwrap().1.requests
            };
            let singles = files.iter().map(|file| Reader::open(file).unwrap());
            let near: Vec<_> = singles
                .filter(|single| single.info().extent.unwrap().intersects(&window))
                .collect();
            assert!(
                near.len() <= 2
                    && beyond_footers(&reader) == near.iter().map(beyond_footers).sum::<u64>()
            );
        }
        std::fs::remove_file(folder.join(".hidden.parquet")).unwrap();
    }
}

#[test]
fn what_is_not_a_dataset_is_neither_read_as_one_nor_replaced() {
    let (table, folder) = (table(&lines(3)), tempfile::tempdir().unwrap());
    assert_eq!(
        Reader::open(folder.path()).unwrap_err().kind(),
        ErrorKind::Io(std::io::ErrorKind::NotFound)
    );
    let mut fields = table.schema().fields().to_vec();
    fields[2] = GeometryField::new(Crs::parse("EPSG:25830")).to_field("geometry").into();
    let projected =
        RecordBatch::try_new(Arc::new(Schema::new(fields)), table.columns().to_vec()).unwrap();
    save(&table, &folder.path().join("a.parquet"), WriteOptions::new()).unwrap();
    for (other, expected) in
        [(projected, "EPSG:25830"), (table.project(&[0, 2]).unwrap(), "not `name`")]
    {
        save(&other, &folder.path().join("b.parquet"), WriteOptions::new()).unwrap();
        let error = Reader::open(folder.path()).unwrap_err();
        assert!(
            error.file().unwrap().ends_with("b.parquet") && error.cause().contains(expected),
            "{error}"
        );
    }
    for name in ["thesis.tex", "precious.parquet"] {
        let folder = tempfile::tempdir().unwrap();
        std::fs::write(folder.path().join(name), "").unwrap();
        let error =
            save(&table, folder.path(), WriteOptions::new().max_file_size(1 << 20)).unwrap_err();
        assert!(error.cause().contains(name), "{error}");
        assert_eq!(names(folder.path()), [name]);
    }
    // A file manager's hidden file neither stops a replacement nor goes with it.
    let folder = tempfile::tempdir().unwrap();
    std::fs::write(folder.path().join(".notes"), "mine").unwrap();
    save(&table, folder.path(), WriteOptions::new().max_file_size(1 << 20)).unwrap();
    assert_eq!(std::fs::read(folder.path().join(".notes")).unwrap(), b"mine");
}

#[test]
fn a_dropped_or_cancelled_writer_leaves_what_was_there() {
    let (table, folder) = (padded(table(&lines(60))), tempfile::tempdir().unwrap());
    let path = folder.path().join("out.parquet");
    std::fs::write(&path, "precious").unwrap();
    let flag = Arc::new(AtomicBool::new(false));
    let spilling = WriteOptions::new().memory(TINY).temp_dir(folder.path()).cancel_on(flag.clone());
    for options in [
        spilling.clone(),
        spilling.clone().sort(Sort::None),
        spilling.sort(Sort::None).max_file_size(TINY as u64),
    ] {
        for cancel in [false, true] {
            flag.store(false, Ordering::Relaxed);
            let mut writer = Writer::create(&path, table.schema(), options.clone()).unwrap();
            writer.write(&table).unwrap();
            flag.store(cancel, Ordering::Relaxed);
            if cancel {
                assert_eq!(
                    writer.finish().unwrap_err().kind(),
                    ErrorKind::Io(std::io::ErrorKind::Interrupted)
                );
            } else {
                drop(writer);
            }
            assert_eq!(
                (names(folder.path()), std::fs::read(&path).unwrap()),
                (vec!["out.parquet".to_owned()], b"precious".to_vec())
            );
        }
    }
}

#[cfg(feature = "object-store")]
#[test]
fn the_async_reader_gives_the_same_rows() {
    use futures::TryStreamExt;

    let (table, folder) = (table(&lines(60)), tempfile::tempdir().unwrap());
    let path = folder.path().join("out.parquet");
    save(&table, &path, WriteOptions::new().page_vertices(100).sort(Sort::None)).unwrap();
    let batches: Vec<_> =
        tokio::runtime::Builder::new_current_thread().build().unwrap().block_on(async {
            spatial_parquet::AsyncReader::open(&path)
                .await
                .unwrap()
                .scan(&Query::new())
                .unwrap()
                .try_collect()
                .await
                .unwrap()
        });
    assert!(batches.len() > 1);
    assert_eq!(arrow_select::concat::concat_batches(&table.schema(), &batches).unwrap(), table);
}

#[test]
fn a_sorter_gives_a_writers_order_and_stops_after_an_error() {
    let table = padded(table(&lines(60)));
    let sorter = || Sorter::new(table.schema(), &WriteOptions::new().memory(TINY)).unwrap();
    let (mut spilling, mut batches) = (sorter(), Vec::new());
    spilling.write(&table).unwrap();
    let schema = spilling.schema().unwrap();
    let take = |batch| -> Result<()> {
        batches.push(batch);
        Ok(())
    };
    spilling.finish(take).unwrap();
    let sorted = arrow_select::concat::concat_batches(&schema, &batches).unwrap();
    assert_eq!(sorted.columns()[..2], read_all(write(&table, WriteOptions::new())).columns()[..2]);

    let mut failed = sorter();
    assert!(failed.write(&common::table(&[Some(vec![1, 2])])).is_err());
    assert!(failed.write(&table).is_err() && failed.finish(|_| Result::<()>::Ok(())).is_err());
}
