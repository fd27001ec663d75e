//! From tasks' results to the batches that callers see.

use arrow_array::RecordBatch;
use geoschema::Columns;
use spq_columns::Trimmer;

use crate::{Error, Result};

/// Rows whose primary geometry is in coordinate arrays.
#[derive(Debug, Clone)]
#[non_exhaustive]
pub struct GeometryBatch {
    /// The primary geometry. Its rows convert to `geo` types and implement `geo-traits`.
    pub geometry: Columns,
    /// The other columns that were asked for.
    pub attributes: RecordBatch,
}

/// The rows of one task that passed every test.
pub(crate) struct Decoded {
    pub batch: RecordBatch,
    /// If the request is for coordinates: the same rows' primary geometry, a page at a time.
    pub pages: Vec<Columns>,
}

/// A copy of some rows.
pub(crate) fn pick(columns: &Columns, rows: impl Iterator<Item = usize>) -> Result<Columns> {
    let mut picked = Columns::new();
    for row in rows {
        match columns.get(row) {
            Some(geometry) => picked.push_ref(geometry).map_err(Error::data)?,
            None => picked.push_null(),
        }
    }
    Ok(picked)
}

impl Decoded {
    fn first_rows(self, rows: usize) -> Result<Decoded> {
        let (mut pages, mut left) = (Vec::new(), rows);
        for page in self.pages {
            let kept = page.len().min(left);
            left -= kept;
            if kept > 0 {
                pages.push(if kept == page.len() { page } else { pick(&page, 0..kept)? });
            }
        }
        Ok(Decoded { batch: self.batch.slice(0, rows), pages })
    }
}

/// The kind of batches that a scan yields.
pub(crate) struct Form<T> {
    pub as_coordinates: bool,
    pub batches: fn(Decoded) -> Vec<T>,
}

pub(crate) const RECORD_BATCHES: Form<RecordBatch> =
    Form { as_coordinates: false, batches: |decoded| vec![decoded.batch] };

pub(crate) const GEOMETRY_BATCHES: Form<GeometryBatch> =
    Form { as_coordinates: true, batches: geometry_batches };

fn geometry_batches(Decoded { batch, pages }: Decoded) -> Vec<GeometryBatch> {
    let mut end = 0;
    let of_page = |geometry: Columns| {
        end += geometry.len();
        GeometryBatch { attributes: batch.slice(end - geometry.len(), geometry.len()), geometry }
    };
    pages.into_iter().map(of_page).collect()
}

/// Takes tasks' results in order, applies the limit, and removes the traces of the rows that were left out.
pub(crate) struct Output<T> {
    pub form: Form<T>,
    trimmer: Trimmer,
    rows_left: u64,
    ready: std::vec::IntoIter<T>,
}

impl<T> Output<T> {
    pub(crate) fn new(form: Form<T>, trimmer: Trimmer, limit: u64) -> Output<T> {
        Output { form, trimmer, rows_left: limit, ready: Vec::new().into_iter() }
    }

    /// Whether the limit leaves room for more rows.
    pub(crate) fn wants_more(&self) -> bool {
        self.rows_left > 0
    }

    /// Takes the next task's result. It is called only once [`pop`](Self::pop) has no batch.
    pub(crate) fn push(&mut self, mut decoded: Decoded) -> Result<()> {
        if decoded.batch.num_rows() as u64 > self.rows_left {
            decoded = decoded.first_rows(self.rows_left as usize)?;
        }
        self.rows_left -= decoded.batch.num_rows() as u64;
        // Coordinates cannot wait with their attributes, so each such batch is trimmed on its own.
        let trimmed = match self.form.as_coordinates {
            true => Some(self.trimmer.trim(&decoded.batch)?),
            false => self.trimmer.push(&decoded.batch)?,
        };
        if let Some(batch) = trimmed {
            self.ready = (self.form.batches)(Decoded { batch, ..decoded }).into_iter();
        }
        Ok(())
    }

    pub(crate) fn pop(&mut self) -> Option<T> {
        self.ready.next()
    }

    /// After the last task: the next of the batches that had to wait for the end.
    pub(crate) fn pop_waiting(&mut self) -> Result<Option<T>> {
        let Some(batch) = self.trimmer.pop_waiting()? else { return Ok(None) };
        Ok((self.form.batches)(Decoded { batch, pages: Vec::new() }).pop())
    }
}
