//! Lets the batches that wait in a [`Trimmer`] go to a temporary file.

use std::io::{BufWriter, Seek};

use arrow_array::RecordBatch;
use arrow_ipc::reader::StreamReader;
use arrow_ipc::writer::StreamWriter;
use spq_storage::{TempFile, TempStore};

use crate::trimmer::{BatchQueue, Batches};
use crate::{Error, Result, Trimmer, total_bytes};

/// Batches that wait go to a temporary file once they take this many bytes.
const MOST_HELD_BYTES: usize = 16 << 20;

impl Trimmer {
    /// Keeps at most 16 MiB of waiting batches in memory, and the rest in a temporary file.
    pub fn spilling(self) -> Trimmer {
        self.with_queue(Box::new(SpillQueue::default()))
    }
}

/// Batches in memory, and those before them in a temporary file.
#[derive(Default)]
struct SpillQueue {
    spilled: Option<StreamWriter<BufWriter<TempFile>>>,
    held: Vec<RecordBatch>,
    held_bytes: usize,
}

impl BatchQueue for SpillQueue {
    fn push(&mut self, batch: RecordBatch) -> Result<()> {
        if self.held_bytes > MOST_HELD_BYTES {
            let mut writer = match self.spilled.take() {
                Some(writer) => writer,
                None => {
                    let file = TempStore::default().file().map_err(Error::Io)?;
                    StreamWriter::try_new_buffered(file, batch.schema_ref())?
                }
            };
            self.held.drain(..).try_for_each(|batch| writer.write(&batch))?;
            (self.spilled, self.held_bytes) = (Some(writer), 0);
        }
        self.held_bytes += total_bytes(batch.columns());
        self.held.push(batch);
        Ok(())
    }

    fn into_batches(self: Box<Self>) -> Result<Batches> {
        let held = self.held.into_iter().map(Ok);
        let Some(writer) = self.spilled else { return Ok(Box::new(held)) };
        let file = writer.into_inner()?.into_inner();
        let mut file = file.map_err(|error| Error::Io(error.into_error()))?;
        file.rewind().map_err(Error::Io)?;
        let spilled = StreamReader::try_new_buffered(file, None)?;
        Ok(Box::new(spilled.map(|batch| Ok(batch?)).chain(held)))
    }
}
