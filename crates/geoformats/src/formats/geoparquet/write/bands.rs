//! A wide table's row group that comes by bands of columns, and so needs no place to wait.

use std::sync::Arc;

use rayon::prelude::*;
use spq_columns::{Slices, Strand, Unloaded};
use spq_jobs::in_order;
use spq_storage::Shelf;

use super::super::encode::{Encoding, Written};
use super::{GeoParquetSink, append};
use crate::{Error, Result};

const MOST_BANDS_AT_ONCE: usize = 4;
/// The memory for each band beyond two, since its writers may take far more than its rows.
const BYTES_FOR_ANOTHER_BAND: usize = 8 << 20;

impl GeoParquetSink {
    /// Whether it would rather have these strands by bands than by rows.
    pub(crate) fn takes_bands(&self, strands: &[Strand]) -> bool {
        let given = &self.strands[..self.strands.len() - usize::from(self.covering.is_some())];
        let place = |strand: &Strand| (strand.column, strand.leaves.clone());
        self.shape.is_wide() && given.iter().map(place).eq(strands.iter().map(place))
    }

    /// Writes a row group, with few of its `bands` in memory at once. `wrap` is for our own errors.
    pub(crate) fn write_bands<E: Send>(
        &mut self,
        bands: Vec<Unloaded<E>>,
        first_row: u64,
        wrap: &(impl Fn(Error) -> E + Sync),
    ) -> Result<(), E> {
        self.flush_all().map_err(wrap)?;
        let GeoParquetSink { layer, strands, columns, geometries, file, .. } = self;
        let given = columns.len() - usize::from(self.covering.is_some());
        let (columns, covering) = columns.split_at_mut(given);
        let (covering, primary) = (covering.first(), layer.primary);
        let encode =
            |(written, strand): (&mut Written, &Strand), slices: Slices<E>, is_large: bool| {
                let covering = covering.filter(|_| strand.column == primary);
                let shelf = is_large.then(Arc::<Shelf>::default);
                let mut encoding = Encoding::new(written, covering, shelf).map_err(wrap)?;
                let mut row = first_row;
                for slice in slices {
                    let taken = written.take(&slice?, row).map_err(wrap)?;
                    row += taken.len() as u64;
                    encoding.write(written, &[taken], !is_large).map_err(wrap)?;
                }
                encoding.close(written).map_err(wrap)
            };
        let (mut columns, encode) = (columns.iter_mut().zip(&*strands), &encode);
        let job = |Unloaded { strands, is_large, load }| {
            let own: Vec<_> = columns.by_ref().take(strands).collect();
            move || match load() {
                Ok(all) => {
                    let all = own.into_par_iter().zip(all);
                    all.map(|(own, slices)| encode(own, slices, is_large)).collect()
                }
                Err(error) => vec![Err(error)],
            }
        };
        let at_once =
            (2 + layer.options.held_bytes() / BYTES_FOR_ANOTHER_BAND).min(MOST_BANDS_AT_ONCE);
        let mut failure = None;
        let appended = rayon::in_place_scope_fifo(|scope| {
            let encoded = in_order(scope, bands.into_iter().map(job), at_once).flatten();
            let mut encoded =
                encoded.map_while(|own| own.map_err(|error| failure = Some(error)).ok()).map(Ok);
            append(file, (geometries, layer), &mut encoded)
        });
        failure.map_or_else(|| appended.map_err(wrap), Err)
    }
}
