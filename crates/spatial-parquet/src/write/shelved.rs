//! Some rows' columns in a temporary file. They are written by bands and read by any bands, so the
//! rows of a wide table need never be in memory together.

use std::ops::Range;
use std::slice::from_ref;
use std::sync::Arc;

use rayon::prelude::*;
use spq_storage::{Shelf, Spot};
use tracing::trace_span;

use super::bands::{self, Columns};
use super::buffer::Buffer;
use super::held::Held;
use super::sliced::Sliced;
use super::source::{Picked, Source};
use super::table::Table;
use crate::{Result, WriteOptions};

const BOUND_BYTES: u64 = size_of::<Bound>() as u64;

/// What the columns of a band before some one take.
#[derive(Clone, Copy, Default)]
struct Bound {
    stored: u64,
    loaded: u64,
}

/// Neighbouring columns, and after them the bounds between which each lies.
struct Band {
    columns: Range<usize>,
    spot: Spot,
    loaded: u64,
}

#[derive(Clone)]
pub(super) struct Shelved {
    shelf: Arc<Shelf>,
    bands: Arc<[Band]>,
}

/// In which form a column's rows are put aside.
pub(super) type Form = fn(&Source, &Picked) -> Result<Held>;

impl Band {
    fn put(
        shelf: &Shelf,
        columns: Range<usize>,
        held: impl Iterator<Item = Result<Held>>,
        about: usize,
    ) -> Result<Band> {
        let mut bytes = Vec::with_capacity(about);
        let (mut bounds, mut saved) = (vec![Bound::default()], 0);
        for held in held {
            saved += held?.flatten(&mut bytes)?;
            bounds.push(Bound { stored: bytes.len() as u64, loaded: (bytes.len() + saved) as u64 });
        }
        let loaded = (bytes.len() + saved) as u64;
        bytes.extend(
            bounds.iter().flat_map(|own| [own.stored, own.loaded]).flat_map(u64::to_ne_bytes),
        );
        Ok(Band { columns, spot: shelf.put(&bytes)?, loaded })
    }

    /// Where it says that `column` starts.
    fn bound_at(&self, column: usize) -> u64 {
        self.spot.size() - BOUND_BYTES * (self.columns.end + 1 - column) as u64
    }

    /// The bounds of some of its columns.
    fn bounds(&self, shelf: &Shelf, columns: &Range<usize>) -> Result<Vec<Bound>> {
        let part = self.bound_at(columns.start)..self.bound_at(columns.end) + BOUND_BYTES;
        let bytes = shelf.get(&self.spot.part(part))?;
        let pairs =
            bytes.as_chunks().0.as_chunks().0.iter().map(|pair| pair.map(u64::from_ne_bytes));
        Ok(pairs.map(|[stored, loaded]| Bound { stored, loaded }).collect())
    }
}

impl Shelved {
    /// One for each of `slices`, which name about `bytes` of the buffer each.
    pub(super) fn write(
        (table, options, shelf): (&Table, &WriteOptions, &Arc<Shelf>),
        buffer: &Buffer,
        (slices, bytes): (&[&[u32]], usize),
        form: Form,
    ) -> Result<Vec<Shelved>> {
        let share = (bytes as f64 / buffer.size().bytes.max(1) as f64).min(1.0);
        // A band of a buffer that is itself on the shelf is loaded for all slices at once.
        let (bands, mean) =
            bands::for_shelf(table, buffer, if buffer.is_shelved() { 1.0 } else { share });
        let at_once = table.budget.shelved_at_once(mean);
        let write_band = |Columns { range: columns, is_large }: &Columns| {
            let _parallel = trace_span!("spill").entered();
            let values: usize = buffer.loaded_bytes()[columns.clone()].iter().sum();
            let about = share * (values + columns.len() * buffer.column_overhead()) as f64;
            let put = |sources: &[Source], picked: &Picked| {
                let _parallel = trace_span!("spill").entered();
                options.check_cancelled()?;
                let held = sources.iter().map(|source| form(source, picked));
                Band::put(shelf, columns.clone(), held, about as usize)
            };
            if *is_large {
                let sliced = Sliced::new((table, options), buffer, columns.start, slices)?;
                let put = |source: &Source, picked: &Picked| put(from_ref(source), picked);
                return (0..slices.len()).map(|slice| sliced.with(slice, put)).collect();
            }
            let sources = Source::of(table, buffer, columns.clone())?;
            let put = |order: &&[u32]| put(&sources, &Picked::new(buffer, order));
            in_tasks(slices, at_once / bands.len(), put)
        };
        let mut written: Vec<_> =
            in_tasks(&bands, at_once, write_band)?.into_iter().map(Vec::into_iter).collect();
        let next = |_| Shelved {
            shelf: shelf.clone(),
            bands: written.iter_mut().filter_map(Iterator::next).collect(),
        };
        Ok(slices.iter().map(next).collect())
    }

    /// What its columns take once they are loaded.
    pub(super) fn bytes(&self) -> u64 {
        self.bands.iter().map(|band| band.loaded).sum()
    }

    /// The same for each column.
    pub(super) fn column_bytes(&self) -> Result<Vec<usize>> {
        let mut all = Vec::new();
        for band in self.bands.iter() {
            let bounds = band.bounds(&self.shelf, &band.columns)?;
            all.extend(bounds.windows(2).map(|own| (own[1].loaded - own[0].loaded) as usize));
        }
        Ok(all)
    }

    /// Some of its rows, of the `wanted` columns.
    pub(super) fn rows(
        &self,
        table: &Table,
        wanted: Range<usize>,
        rows: &Range<usize>,
    ) -> Result<Vec<Held>> {
        let first = self.bands.partition_point(|band| band.columns.end <= wanted.start);
        let mut all = Vec::with_capacity(wanted.len());
        for band in self.bands[first..].iter().take_while(|band| band.columns.start < wanted.end) {
            let columns = wanted.start.max(band.columns.start)..wanted.end.min(band.columns.end);
            let bounds = band.bounds(&self.shelf, &columns)?;
            let start = bounds[0].stored;
            let bytes = self.shelf.get(&band.spot.part(start..bounds[columns.len()].stored))?;
            for (column, own) in columns.zip(bounds.windows(2)) {
                let own =
                    &bytes[(own[0].stored - start) as usize..(own[1].stored - start) as usize];
                all.push(Held::unflatten(own, table.shelved_type(column))?.slice(rows.clone()));
            }
        }
        Ok(all)
    }
}

/// Maps in parallel, in no more than about `tasks`, since a machine may have very many threads.
fn in_tasks<T: Sync, U: Send>(
    items: &[T],
    tasks: usize,
    map: impl Fn(&T) -> Result<U> + Sync + Send,
) -> Result<Vec<U>> {
    items.par_iter().with_min_len(items.len() / tasks.max(1)).map(map).collect()
}
