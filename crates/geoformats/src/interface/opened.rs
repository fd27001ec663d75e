//! What a format gives when it is opened.

use arrow_array::RecordBatch;
use arrow_schema::Schema;
use spq_select::{Outline, Region, Selection};

use crate::{Error, ReadOptions, Result};

/// Readers aim for batches of about this size.
pub(crate) const BATCH_BYTES: usize = 2 << 20;
pub(crate) const BATCH_ROWS: usize = 1 << 16;

pub(crate) type Batches<T = RecordBatch> = Box<dyn Iterator<Item = Result<T>> + Send>;

/// An opened input: its schema, and the means to start reading it. Its geometry columns are `LargeBinary`.
pub(crate) struct Opened {
    pub schema: Schema,
    pub start: Box<dyn Start>,
}

/// An input that has been opened but not yet read. It holds no thread or buffer, so thousands can wait.
pub(crate) trait Start: Send {
    fn start(self: Box<Self>) -> Result<Batches>;

    /// Drops the parts of the input that cannot have a row in `region`.
    fn confine(&mut self, _region: &Region) {}

    /// Lets the format skip the rows and columns that `selection` does not need. Returns the columns that it
    /// will still give, or `None` for all of them.
    fn narrow(&mut self, _selection: &Selection) -> Result<Option<Vec<usize>>> {
        Ok(None)
    }

    /// What the input's metadata says of it, without reading any row.
    fn outline(&self) -> Option<Outline> {
        None
    }

    /// The most bytes that reading will fetch, beyond those that opening has fetched.
    fn bytes_left(&self) -> Option<u64> {
        None
    }
}

impl<F: FnOnce() -> Result<Batches> + Send> Start for F {
    fn start(self: Box<Self>) -> Result<Batches> {
        self()
    }
}

/// The position of the layer that the options name, or of the only one.
pub(crate) fn pick_layer(names: &[String], options: &ReadOptions) -> Result<usize> {
    let listed = names.join(", ");
    match (&options.layer, names) {
        (_, []) => Err(Error::data("it has no layer of features")),
        (None, [_]) => Ok(0),
        (None, _) => {
            Err(Error::data(format!("it has several layers ({listed}); --layer picks one")))
        }
        (Some(wanted), _) => (names.iter().position(|name| name == wanted))
            .or_else(|| names.iter().position(|name| name.eq_ignore_ascii_case(wanted)))
            .ok_or_else(|| {
                Error::data(format!("it has no layer `{wanted}`; --layer takes {listed}"))
            }),
    }
}
