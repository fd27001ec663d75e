//! Spatial Parquet, as the experiments drive it.

use std::path::Path;

use anyhow::Result;
use arrow_array::RecordBatch;
use geoschema::Columns;
use spatial_parquet::{Bbox, Query, ReadStats, Reader, WriteOptions, Writer};

use super::dataset::Table;

pub(super) fn write(table: &Table, options: WriteOptions) -> Result<Vec<u8>> {
    let mut file = Vec::new();
    let mut writer = Writer::new(&mut file, table.schema.clone(), options)?;
    table.batches.iter().try_for_each(|batch| writer.write(batch))?;
    writer.finish()?;
    Ok(file)
}

pub(super) fn read_wkb(path: &Path, visit: &(impl Fn(usize, RecordBatch) + Sync)) -> Result<()> {
    for batch in Reader::open(path)?.scan(&Query::new())? {
        visit(0, batch?);
    }
    Ok(())
}

pub(super) fn read_coordinates(
    path: &Path,
    visit: &(impl Fn(usize, Columns) + Sync),
) -> Result<()> {
    for batch in Reader::open(path)?.scan_coordinates(&Query::new())? {
        visit(0, batch?.geometry);
    }
    Ok(())
}

/// Opens the file and reads a window with all its columns. Returns the number of rows.
pub(super) fn window(path: &Path, window: Option<Bbox>) -> Result<(usize, ReadStats)> {
    let mut scan = Reader::open(path)?.scan(&window.into_iter().fold(Query::new(), Query::bbox))?;
    let rows = scan.by_ref().map(|batch| Ok(batch?.num_rows())).sum::<Result<usize>>()?;
    Ok((rows, scan.stats()))
}
