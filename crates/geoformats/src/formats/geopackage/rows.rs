//! The second pass over a table, which reads its rows into batches.

use std::borrow::Cow;
use std::sync::Arc;
use std::sync::atomic::Ordering::Relaxed;
use std::sync::mpsc::sync_channel;

use arrow_array::RecordBatch;
use arrow_schema::SchemaRef;
use rusqlite::Connection;
use rusqlite::types::ValueRef;
use spq_storage::contain_panic;

use super::database::sql;
use super::inference::RowRange;
use super::table::{FeatureTable, quoted, value};
use crate::geometry::curves;
use crate::interface::{BATCH_ROWS, Batches, ahead};
use crate::report::{Report, Unjudged};
use crate::table::row_builder::RowBuilder;
use crate::{Error, Place, Result};

struct RowReader {
    table: FeatureTable,
    schema: SchemaRef,
    report: Arc<Report>,
}

/// The WKB after a GeoPackage geometry's header and envelope, or no bytes for a null.
fn wkb<'a>(cell: ValueRef<'a>, report: &Report) -> Result<Cow<'a, [u8]>> {
    let wkb = match cell {
        ValueRef::Null => return Ok(Cow::default()),
        ValueRef::Blob(blob @ [b'G', b'P', _, flags, ..]) => [0, 32, 48, 48, 64]
            .get(usize::from(flags >> 1 & 7))
            .and_then(|envelope| blob.get(8 + envelope..)),
        _ => None,
    };
    let wkb = wkb.ok_or_else(|| Error::data("the geometry is not a GeoPackage geometry"))?;
    curves::checked(wkb, &report.warnings)
}

impl RowReader {
    /// Reads the rows of `piece`, which come after `before` others. Stops early if `send` returns false.
    fn read(
        &self,
        connection: &Connection,
        piece: &RowRange,
        before: u64,
        mut send: impl FnMut(Unjudged) -> bool,
    ) -> Result<()> {
        let RowReader { table, schema, report } = self;
        let rows = piece.keys.as_ref().map_or(0, |_| piece.rows as usize);
        let mut builder = RowBuilder::with_room(schema.clone(), rows, piece.geometry_bytes);
        let (attributes, mut faults, mut number) = (table.attributes.len(), Vec::new(), before);
        let mut flush = |builder: &mut RowBuilder, faults: &mut Vec<_>| {
            let batch = builder.take()?.unwrap_or_else(|| RecordBatch::new_empty(schema.clone()));
            report.done.fetch_add((batch.num_rows() + faults.len()) as u64, Relaxed);
            Ok(send(Unjudged { batch, faults: std::mem::take(faults) }))
        };
        table.scan(connection, &piece.keys, &quoted(&table.geometry), |row| {
            number += 1;
            match wkb(sql(row.get_ref(attributes))?, report) {
                Ok(wkb) => {
                    (0..attributes)
                        .try_for_each(|index| builder.push(value(sql(row.get_ref(index))?)))?;
                    builder.start_geometry().extend_from_slice(&wkb);
                    builder.end_row();
                }
                Err(error) => faults.push((Place::Row(number), error)),
            }
            let is_full = builder.is_full() || faults.len() >= BATCH_ROWS;
            if is_full { flush(&mut builder, &mut faults) } else { Ok(true) }
        })?;
        if piece.keys.is_some() && number - before != piece.rows {
            let cause = "the table is damaged, or changed while it was being read";
            return Err(Error::data(cause).at(Place::Row(before + 1)));
        }
        flush(&mut builder, &mut faults).map(drop)
    }

    fn read_in_parallel(self, pieces: Vec<RowRange>) -> Batches<Unjudged> {
        let (connections, reader, mut rows) =
            (self.table.database.connections(), Arc::new(self), 0);
        let job = move |piece: RowRange| {
            let (connections, reader, before) = (connections.clone(), reader.clone(), rows);
            rows += piece.rows;
            Ok(move || {
                let mut all = Vec::new();
                let keep = |batch| {
                    all.push(Ok(batch));
                    true
                };
                let ended =
                    connections.lend(|connection| reader.read(connection, &piece, before, keep));
                Ok(all.into_iter().chain(ended.err().map(Err)).collect())
            })
        };
        let pieces = ahead(pieces.into_iter().map(job));
        Box::new(pieces.flat_map(|piece| piece.unwrap_or_else(|error| vec![Err(error)])))
    }

    /// Reads a view, or a table with no usable key. A statement borrows its connection, so both live on a
    /// thread of their own.
    fn read_sequentially(self, piece: RowRange) -> Batches<Unjudged> {
        let (sender, receiver) = sync_channel(2);
        std::thread::spawn(move || {
            let send = |batch| sender.send(Ok(batch)).is_ok();
            let read = |connection: &mut Connection| {
                // A view may read a page many times, so it gets SQLite's usual cache.
                sql(connection.pragma_update(None, "cache_size", -2000))?;
                self.read(connection, &piece, 0, send)
            };
            let ended = contain_panic(|| self.table.database.connections().lend(read));
            ended.err().map(|error| sender.send(Err(error)).is_ok())
        });
        Box::new(receiver.into_iter())
    }
}

pub(super) fn batches(
    table: FeatureTable,
    mut pieces: Vec<RowRange>,
    schema: SchemaRef,
    report: Arc<Report>,
) -> Batches {
    let reader = RowReader { table, schema, report: report.clone() };
    let batches = match pieces.pop_if(|piece| piece.keys.is_none()) {
        Some(all) => reader.read_sequentially(all),
        None => reader.read_in_parallel(pieces),
    };
    let judged = batches.map(move |batch| report.judge(batch?));
    Box::new(judged.filter(|batch| !batch.as_ref().is_ok_and(|batch| batch.num_rows() == 0)))
}
