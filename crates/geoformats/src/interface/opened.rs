//! What a format gives when it is opened.

use arrow_array::RecordBatch;
use arrow_schema::Schema;

use crate::{Error, ReadOptions, Result};

/// Readers aim for batches of about this size.
pub(crate) const BATCH_BYTES: usize = 2 << 20;
pub(crate) const BATCH_ROWS: usize = 1 << 16;

pub(crate) type Batches = Box<dyn Iterator<Item = Result<RecordBatch>> + Send>;

/// A format's answer to being opened. Its geometry columns are `LargeBinary`.
pub(crate) struct Opened {
    pub schema: Schema,
    /// Called at the first read, so that an input waiting its turn holds no handle, thread or buffer.
    pub start: Box<dyn FnOnce() -> Result<Batches> + Send>,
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
