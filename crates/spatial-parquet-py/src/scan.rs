//! One run of a dataset's query.

use arrow_array::RecordBatch;
use arrow_schema::SchemaRef;
use geoconvert::Error;

use crate::order::{Order, Reordered};

/// A scan whose rows come in the order that the user asked for.
pub(crate) struct Scan {
    pub schema: SchemaRef,
    rows: geoconvert::Scan,
    /// The order of `rows=`. The first call for a batch takes it, and reads all the rows into `reordered`.
    order: Option<Order>,
    reordered: Option<Reordered>,
    /// The warnings that have been raised already.
    raised: Vec<String>,
}

impl Scan {
    pub(crate) fn new(
        schema: SchemaRef,
        rows: geoconvert::Scan,
        order: Option<Order>,
        raised: Vec<String>,
    ) -> Scan {
        Scan { schema, rows, order, reordered: None, raised }
    }

    pub(crate) fn next_batch(&mut self) -> geoconvert::Result<Option<RecordBatch>> {
        let failure = |error| Error::Input(format!("the rows cannot be put in order: {error}"));
        if let Some(order) = self.order.take() {
            let batches = self.rows.by_ref().collect::<Result<_, _>>()?;
            self.reordered =
                Some(Reordered::new(&order, self.schema.clone(), batches).map_err(failure)?);
        }
        match &mut self.reordered {
            Some(reordered) => reordered.next_batch().map_err(failure),
            None => self.rows.next().transpose(),
        }
    }

    /// The warnings that have come up since the last call.
    pub(crate) fn new_warnings(&mut self) -> Vec<String> {
        let mut warnings = self.rows.warnings();
        warnings.retain(|warning| !self.raised.contains(warning));
        self.raised.extend_from_slice(&warnings);
        warnings
    }
}
