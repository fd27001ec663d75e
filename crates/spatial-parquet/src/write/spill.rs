//! Ordered runs of rows in one unnamed temporary file, which the system removes however the process ends.
//!
//! A run is stored as small pieces, each with its first row's key. Merging needs no heap: pieces are
//! loaded in the order of those keys, and all loaded rows up to the next piece's key are complete and
//! can be sorted in memory. What is left over is at most one piece for each run.

use std::fs::File;
use std::io::{Read, Seek, SeekFrom, Write};
use std::ops::Range;
use std::path::PathBuf;
use std::sync::Arc;

use arrow_array::cast::AsArray;
use arrow_array::{Array, ArrayRef, RecordBatch, make_array};
use arrow_ipc::reader::StreamDecoder;
use arrow_ipc::writer::StreamWriter;
use arrow_schema::DataType;
use geoschema::arrow::WkbArray;
use rayon::prelude::*;
use sfc::{Curve, Key};

use super::budget::Budget;
use super::buffer::{Buffer, wkb_array};
use super::table::Table;
use crate::{Error, Result, WriteOptions};

const PIECES_AT_ONCE: usize = 16;

pub(super) struct Piece {
    bytes: Range<u64>,
    first: Key,
}

pub(super) type Run = Vec<Piece>;

pub(super) struct Spill {
    file: File,
    folder: PathBuf,
    len: u64,
    budget: Budget,
    /// `None` if runs are to come back one after another rather than merged.
    curve: Option<Curve>,
    pub runs: Vec<Run>,
}

/// Views keep all their source's buffers alive, and would write them all out.
fn compact(array: ArrayRef) -> Result<ArrayRef> {
    Ok(match array.data_type() {
        DataType::Utf8View => Arc::new(array.as_string_view().gc()),
        DataType::BinaryView => Arc::new(array.as_binary_view().gc()),
        DataType::Dictionary(..) => {
            arrow_select::dictionary::garbage_collect_any_dictionary(array.as_any_dictionary())
                .map_err(Error::data)?
        }
        nested if nested.is_nested() => {
            let data = array.to_data();
            let children = data
                .child_data()
                .iter()
                .map(|child| Ok(compact(make_array(child.clone()))?.to_data()))
                .collect::<Result<_>>()?;
            make_array(data.into_builder().child_data(children).build().map_err(Error::data)?)
        }
        _ => array,
    })
}

fn key_of(wkb: &WkbArray, row: usize, curve: Curve) -> Key {
    let summary = wkb.get(row).and_then(|wkb| geoschema::wkb::summarize(wkb).ok());
    Key::new(&summary.map_or(geoschema::Bbox::EMPTY, |summary| summary.bbox).to_array(), curve)
}

impl Spill {
    pub(super) fn new(options: &WriteOptions, curve: Option<Curve>) -> Result<Spill> {
        let folder = options.temp_dir.clone().unwrap_or_else(std::env::temp_dir);
        let file = tempfile::tempfile_in(&folder).map_err(|error| in_folder(&folder, error))?;
        Ok(Spill { file, folder, len: 0, budget: Budget::new(options), curve, runs: Vec::new() })
    }

    /// Writes rows in the given order, as a run or the next stretch of one.
    pub(super) fn write(
        &mut self,
        table: &Table,
        buffer: &Buffer,
        order: &[u32],
        options: &WriteOptions,
    ) -> Result<Run> {
        let (mut pieces, mut start, mut filled) = (Vec::new(), 0, 0);
        for (end, &index) in order.iter().enumerate() {
            let bytes = buffer.row_size(buffer.row(index)).bytes;
            if filled + bytes > self.budget.piece && end > start {
                pieces.push(&order[start..end]);
                (start, filled) = (end, 0);
            }
            filled += bytes;
        }
        pieces.extend(Some(&order[start..]).filter(|last| !last.is_empty()));

        let columns: Vec<_> =
            (0..table.schema.fields().len()).map(|column| buffer.column(column)).collect();
        let curve = self.curve.unwrap_or_default();
        let encode = |rows: &&[u32]| {
            let places = buffer.places(rows);
            let arrays = columns
                .iter()
                .map(|column| Ok(("", compact(column.gather(&places)?)?, true)))
                .collect::<Result<Vec<_>>>()?;
            let batch = RecordBatch::try_from_iter_with_nullable(arrays).map_err(Error::data)?;
            let mut writer =
                StreamWriter::try_new(Vec::new(), batch.schema_ref()).map_err(Error::data)?;
            writer.write(&batch).map_err(Error::data)?;
            Ok((writer.into_inner().map_err(Error::data)?, Key::new(&buffer.row(rows[0]), curve)))
        };
        let mut run = Run::new();
        for wave in pieces.chunks(PIECES_AT_ONCE) {
            options.check_cancelled()?;
            for (bytes, first) in wave.par_iter().map(encode).collect::<Result<Vec<_>>>()? {
                let written = self
                    .file
                    .seek(SeekFrom::Start(self.len))
                    .and_then(|_| self.file.write_all(&bytes));
                written.map_err(|error| in_folder(&self.folder, error))?;
                run.push(Piece { bytes: self.len..self.len + bytes.len() as u64, first });
                self.len += bytes.len() as u64;
            }
        }
        Ok(run)
    }

    fn load(&mut self, piece: &Piece) -> Result<RecordBatch> {
        let mut bytes = Vec::with_capacity((piece.bytes.end - piece.bytes.start) as usize);
        let read = self
            .file
            .seek(SeekFrom::Start(piece.bytes.start))
            .and_then(|_| (&self.file).take(bytes.capacity() as u64).read_to_end(&mut bytes));
        read.map_err(|error| in_folder(&self.folder, error))?;
        let batch = StreamDecoder::new().decode(&mut bytes.into()).map_err(Error::data)?;
        batch.ok_or_else(|| Error::data("the temporary file is cut short"))
    }

    /// Gives `emit` all rows, in buffers that follow one another in the final order. If runs are merged,
    /// each buffer has yet to be sorted.
    pub(super) fn drain(
        mut self,
        table: &Table,
        options: &WriteOptions,
        mut emit: impl FnMut(Buffer) -> Result<()>,
    ) -> Result<()> {
        let mut runs = std::mem::take(&mut self.runs);
        while let Some(curve) = self.curve.filter(|_| runs.len() > self.budget.runs_at_once) {
            let mut longer = Vec::new();
            while !runs.is_empty() {
                let (some, mut merged) =
                    (runs.drain(..runs.len().min(self.budget.runs_at_once)).collect(), Run::new());
                self.merge(table, some, |spill, buffer| {
                    merged.extend(spill.write(table, &buffer, &buffer.sorted(curve)?, options)?);
                    Ok(())
                })?;
                longer.push(merged);
            }
            runs = longer;
        }
        self.merge(table, runs, |_, buffer| emit(buffer))
    }

    fn merge(
        &mut self,
        table: &Table,
        runs: Vec<Run>,
        mut emit: impl FnMut(&mut Spill, Buffer) -> Result<()>,
    ) -> Result<()> {
        let mut waiting: Vec<_> = runs.into_iter().flatten().enumerate().collect();
        if self.curve.is_some() {
            waiting.sort_by_key(|(_, piece)| piece.first);
        }
        let (mut waiting, mut held) = (waiting.into_iter().peekable(), Vec::new());
        while waiting.peek().is_some() {
            let mut loaded = 0;
            while let Some((number, piece)) = waiting.next_if(|_| loaded < self.budget.merge) {
                let batch = self.load(&piece)?;
                loaded += (piece.bytes.end - piece.bytes.start) as usize
                    + self.budget.per_row * batch.num_rows();
                held.push((number, batch));
            }
            // Rows with equal keys stay in input order.
            held.sort_by_key(|(number, _)| *number);
            let (mut buffer, bound) =
                (Buffer::default(), self.curve.zip(waiting.peek().map(|(_, piece)| piece.first)));
            for (_, batch) in &mut held {
                let (wkb, rows) = (wkb_array(batch.column(table.primary)), batch.num_rows());
                let complete = bound.map_or(rows, |(curve, bound)| {
                    first_where(rows, |row| key_of(&wkb, row, curve) > bound)
                });
                buffer.push(table, batch.slice(0, complete), 0)?;
                *batch = batch.slice(complete, rows - complete);
            }
            held.retain(|(_, batch)| batch.num_rows() > 0);
            emit(self, buffer)?;
        }
        Ok(())
    }
}

/// The first of `0..len` for which `test` holds, if it holds for all later ones too.
fn first_where(len: usize, test: impl Fn(usize) -> bool) -> usize {
    let (mut low, mut high) = (0, len);
    while low < high {
        let middle = low.midpoint(high);
        if test(middle) { high = middle } else { low = middle + 1 }
    }
    low
}

fn in_folder(folder: &std::path::Path, error: std::io::Error) -> Error {
    Error::from(error).in_file(format_args!("the temporary folder {}", folder.display()))
}
