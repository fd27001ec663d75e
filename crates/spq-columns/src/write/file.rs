//! A Parquet file of finished chunks, whose end is handed to the caller and not written.

use std::io::{self, Write};
use std::sync::Arc;

use parquet::file::metadata::{KeyValue, ParquetMetaData};
use parquet::file::properties::WriterProperties;
use parquet::file::writer::SerializedFileWriter;
use parquet::schema::types::TypePtr;

use super::Chunk;
use super::order::declare_type_defined_order;
use crate::Result;

/// Passes row groups on to a sink, and then holds the file's end back, since its footer has to be patched.
enum Gate<W> {
    Open(W),
    Holding(Vec<u8>),
}

impl<W: Write> Write for Gate<W> {
    fn write(&mut self, bytes: &[u8]) -> io::Result<usize> {
        match self {
            Gate::Open(sink) => sink.write(bytes),
            Gate::Holding(held) => held.write(bytes),
        }
    }

    fn flush(&mut self) -> io::Result<()> {
        if let Gate::Open(sink) = self { sink.flush() } else { Ok(()) }
    }
}

/// Writes row groups to `W`. A failure of that sink comes back as [`Error::Io`](crate::Error::Io).
pub struct ParquetFile<W: Write>(SerializedFileWriter<Gate<W>>);

/// What is left of a [`ParquetFile`] after its last row group.
pub struct FileEnd<W> {
    /// It has been given all that comes before `tail`, and flushed.
    pub sink: W,
    /// The page index and the footer.
    pub tail: Vec<u8>,
    /// What the footer says.
    pub metadata: ParquetMetaData,
}

impl<W: Write + Send> ParquetFile<W> {
    /// Starts a file whose schema is `root`.
    pub fn new(sink: W, root: TypePtr, properties: WriterProperties) -> Result<ParquetFile<W>> {
        Ok(ParquetFile(SerializedFileWriter::new(Gate::Open(sink), root, Arc::new(properties))?))
    }

    /// The sink, which must not be written to.
    pub fn sink(&mut self) -> &mut W {
        match self.0.inner_mut() {
            Gate::Open(sink) => sink,
            Gate::Holding(_) => unreachable!("only `finish` shuts the gate"),
        }
    }

    /// Writes a row group, given a chunk for each leaf.
    pub fn append(&mut self, chunks: impl IntoIterator<Item = Chunk>) -> Result<()> {
        let mut group = self.0.next_row_group()?;
        chunks.into_iter().try_for_each(|chunk| chunk.append_to(&mut group))?;
        group.close()?;
        Ok(())
    }

    /// Ends the file, with these keys and values in its footer.
    pub fn finish(
        mut self,
        keys: impl IntoIterator<Item = (String, String)>,
    ) -> Result<FileEnd<W>> {
        for (key, value) in keys {
            self.0.append_key_value_metadata(KeyValue::new(key, value));
        }
        self.0.flush().map_err(crate::Error::Io)?;
        let open = std::mem::replace(self.0.inner_mut(), Gate::Holding(Vec::new()));
        let metadata = self.0.finish()?;
        self.0.flush()?;
        let (Gate::Open(sink), Gate::Holding(held)) = (open, self.0.inner_mut()) else {
            unreachable!("the gate was open until now");
        };
        let mut tail = std::mem::take(held);
        declare_type_defined_order(
            &mut tail,
            metadata.file_metadata().schema_descr().num_columns(),
        )?;
        Ok(FileEnd { sink, tail, metadata })
    }
}
