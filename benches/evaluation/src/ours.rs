//! Spatial Parquet, as the experiments drive it.

use std::path::Path;

use anyhow::Result;
use arrow_array::RecordBatch;
use geoschema::{Columns, RawColumns};
use spatial_parquet::{Bbox, Query, ReadStats, Reader, Sort, WriteOptions, Writer};

use crate::table::Table;

pub(crate) fn write(table: &Table, options: WriteOptions) -> Result<Vec<u8>> {
    let mut file = Vec::new();
    let mut writer = Writer::new(&mut file, table.schema.clone(), options)?;
    table.batches.iter().try_for_each(|batch| writer.write(batch))?;
    writer.finish()?;
    Ok(file)
}

/// The file's size, once it has been read back. `options` must keep the order.
pub(crate) fn checked_size(table: &Table, options: WriteOptions) -> Result<usize> {
    let file = bytes::Bytes::from(write(table, options)?);
    table.check_geometry(&Table::read(&Reader::from_bytes(file.clone())?)?.batches)?;
    Ok(file.len())
}

/// The geometry, cut as a default file's pages are.
pub(crate) fn pages(table: &Table) -> Result<Vec<RawColumns>> {
    let reader = Reader::from_bytes(write(table, WriteOptions::new().sort(Sort::None))?)?;
    reader.scan_coordinates(&Query::new())?.map(|page| Ok(page?.geometry.into_raw())).collect()
}

/// Writes the format that the extension names, and returns its size.
pub(crate) fn export(table: &Table, path: &Path) -> Result<usize> {
    let (options, batches) = (
        geoconvert::Options::new().force(true).sort(Sort::None),
        table.batches.iter().cloned().map(Ok),
    );
    Ok(geoconvert::write(table.schema.clone(), batches, path, &options, |_| true)?.bytes as usize)
}

pub(crate) fn read_wkb(path: &Path, visit: &(impl Fn(usize, RecordBatch) + Sync)) -> Result<()> {
    for batch in Reader::open(path)?.scan(&Query::new())? {
        visit(0, batch?);
    }
    Ok(())
}

pub(crate) fn read_coordinates(
    path: &Path,
    visit: &(impl Fn(usize, Columns) + Sync),
) -> Result<()> {
    for batch in Reader::open(path)?.scan_coordinates(&Query::new())? {
        visit(0, batch?.geometry);
    }
    Ok(())
}

/// Opens the file and reads a window with all its columns. Returns the number of rows.
pub(crate) fn window(path: &Path, window: Option<Bbox>) -> Result<(usize, ReadStats)> {
    window_of(&Reader::open(path)?, window)
}

pub(crate) fn window_of(reader: &Reader, window: Option<Bbox>) -> Result<(usize, ReadStats)> {
    let mut scan = reader.scan(&window.into_iter().fold(Query::new(), Query::bbox))?;
    let rows = scan.by_ref().map(|batch| Ok(batch?.num_rows())).sum::<Result<usize>>()?;
    Ok((rows, scan.stats()))
}
