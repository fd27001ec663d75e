//! Some rows' columns in a temporary file. They are written by bands and read whole or one by one, so the
//! rows of a wide table need never be in memory together.

use std::ops::Range;
use std::sync::Arc;

use rayon::prelude::*;
use spq_storage::{Shelf, Spot};
use tracing::trace_span;

use super::buffer::Buffer;
use super::held::Held;
use super::source::{Picked, Source};
use super::table::Table;
use crate::{Result, WriteOptions};

const BOUND_BYTES: u64 = size_of::<u64>() as u64;

/// Neighbouring columns, and after them the bounds between which each lies.
struct Band {
    columns: Range<usize>,
    spot: Spot,
}

#[derive(Clone)]
pub(super) struct Shelved {
    shelf: Arc<Shelf>,
    bands: Arc<[Band]>,
}

/// In which form a column's rows are put aside.
pub(super) type Form = fn(&Source, &Picked) -> Result<Held>;

fn bounds(bytes: &[u8]) -> Vec<u64> {
    bytes.as_chunks().0.iter().map(|bound| u64::from_ne_bytes(*bound)).collect()
}

impl Band {
    fn put(
        shelf: &Shelf,
        columns: Range<usize>,
        held: impl Iterator<Item = Result<Held>>,
        about: usize,
    ) -> Result<Band> {
        let mut bytes = Vec::with_capacity(about + 64 * columns.len());
        let mut bounds = vec![0u64.to_ne_bytes()];
        for held in held {
            held?.flatten(&mut bytes)?;
            bounds.push((bytes.len() as u64).to_ne_bytes());
        }
        bytes.extend_from_slice(bounds.as_flattened());
        Ok(Band { columns, spot: shelf.put(&bytes)? })
    }

    /// Where it says that `column` starts.
    fn bound_at(&self, column: usize) -> u64 {
        self.spot.size() - BOUND_BYTES * (self.columns.end + 1 - column) as u64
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
        let total = buffer.column_bytes.iter().sum::<usize>().max(1);
        // A band of a buffer that is itself on the shelf is loaded for all slices at once.
        let held = if buffer.is_shelved() { total } else { bytes.min(total) };
        let bands = table.budget.shelved_bands(held, &buffer.column_bytes);
        let at_once = table.budget.shelved_at_once(held / bands.len());
        let write_band = |columns: &Range<usize>| {
            let _parallel = trace_span!("spill").entered();
            let sources = Source::of(table, buffer, columns.clone())?;
            let share = buffer.column_bytes[columns.clone()].iter().sum::<usize>() as f64;
            let about = (share * (bytes as f64 / total as f64).min(1.0)) as usize;
            let put = |order: &&[u32]| {
                let _parallel = trace_span!("spill").entered();
                options.check_cancelled()?;
                let picked = Picked::new(buffer, order);
                let held = sources.iter().map(|source| form(source, &picked));
                Band::put(shelf, columns.clone(), held, about)
            };
            in_tasks(slices, at_once / bands.len(), put)
        };
        let mut written: Vec<_> =
            in_tasks(&bands, at_once, write_band)?.into_iter().map(Vec::into_iter).collect();
        let of_slice = |_| Shelved {
            shelf: shelf.clone(),
            bands: written.iter_mut().filter_map(Iterator::next).collect(),
        };
        Ok(slices.iter().map(of_slice).collect())
    }

    pub(super) fn column(&self, table: &Table, column: usize) -> Result<Held> {
        let band = &self.bands[self.bands.partition_point(|band| band.columns.end <= column)];
        let (get, at) = (|part| self.shelf.get(&band.spot.part(part)), band.bound_at(column));
        let own = bounds(&get(at..at + 2 * BOUND_BYTES)?);
        Held::unflatten(&get(own[0]..own[1])?, table.shelved_type(column))
    }

    pub(super) fn columns(&self, table: &Table) -> Result<Vec<Held>> {
        let mut all = Vec::with_capacity(table.attributes.len());
        for band in self.bands.iter() {
            let bytes = self.shelf.get(&band.spot)?;
            let bounds = bounds(&bytes[band.bound_at(band.columns.start) as usize..]);
            for (column, own) in band.columns.clone().zip(bounds.windows(2)) {
                let own = &bytes[own[0] as usize..own[1] as usize];
                all.push(Held::unflatten(own, table.shelved_type(column))?);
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
