use arrow_array::{Int64Array, RecordBatch};
use geoschema::Columns;
use geoschema::arrow::{WkbArray, primary_column};
use spq_columns::{Error, Result};

/// Rows that are to be drawn: exact ones, or those of an overview's level.
#[derive(Debug, Clone)]
pub struct Features {
    /// In the data's units, or for a level in whole pixels.
    pub geometry: Columns,
    /// The same rows' other columns.
    pub attributes: RecordBatch,
    /// For a level: the size of its pixels in the data's units, and how many exact rows each row stands for.
    pub level: Option<(f64, Int64Array)>,
}

impl Features {
    /// Exact rows whose primary geometry is WKB.
    pub fn of_batch(batch: &RecordBatch) -> Result<Features> {
        let missing = || Error::Other("the rows have no geometry".to_owned());
        let (mut attributes, mut geometry) = (batch.clone(), Columns::new());
        let wkb = attributes.remove_column(primary_column(batch.schema_ref()).ok_or_else(missing)?);
        for row in WkbArray::new(&wkb).ok_or_else(missing)?.iter() {
            geometry.push_wkb_option(row).map_err(|error| Error::Other(error.to_string()))?;
        }
        Ok(Features { geometry, attributes, level: None })
    }

    /// How many exact rows a row stands for.
    pub(crate) fn count(&self, row: usize) -> i64 {
        self.level.as_ref().map_or(1, |(_, counts)| counts.value(row))
    }
}
