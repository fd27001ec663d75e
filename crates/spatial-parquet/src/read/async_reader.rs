use std::path::PathBuf;

use arrow_array::RecordBatch;
use futures::Stream;
use spq_storage::off_thread;

use crate::{Query, Reader, Result};

/// A [`Reader`] for async code, on any executor. Fetching and decoding happen on other threads.
///
/// ```no_run
/// # async fn example() -> spatial_parquet::Result<()> {
/// use futures::TryStreamExt;
/// use spatial_parquet::{AsyncReader, Bbox, Query};
///
/// let reader = AsyncReader::open("s3://maps/buildings/").await?;
/// let mut batches = reader.scan(&Query::new().bbox(Bbox::new(2.0, 48.0, 3.0, 49.0)))?;
/// while let Some(batch) = batches.try_next().await? {
///     println!("{} rows", batch.num_rows());
/// }
/// # Ok(()) }
/// ```
#[derive(Debug, Clone)]
pub struct AsyncReader(Reader);

impl AsyncReader {
    /// Opens whatever [`Reader::open`] does.
    pub async fn open(path: impl Into<PathBuf>) -> Result<AsyncReader> {
        let path = path.into();
        off_thread(|| Reader::open(path)).await?.map(AsyncReader)
    }

    /// The reader inside. Its `schema` and `info` do not block.
    pub fn reader(&self) -> &Reader {
        &self.0
    }

    /// The matching rows, as [`Reader::scan`] gives them. Dropping the stream stops the reading.
    pub fn scan(
        &self,
        query: &Query,
    ) -> Result<impl Stream<Item = Result<RecordBatch>> + Send + Unpin + use<>> {
        let next = |mut scan: crate::Scan<RecordBatch>| async move {
            let (batch, scan) = off_thread(move || (scan.next(), scan)).await?;
            Ok(batch.transpose()?.map(|batch| (batch, scan)))
        };
        Ok(Box::pin(futures::stream::try_unfold(self.0.scan(query)?, next)))
    }
}

impl From<Reader> for AsyncReader {
    fn from(reader: Reader) -> AsyncReader {
        AsyncReader(reader)
    }
}
