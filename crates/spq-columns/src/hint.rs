//! The Arrow schema in a footer describes what is stored, so that every reader can follow it. Where the
//! column that was given differs, these keys of a leaf's metadata let us give it back.

use arrow_array::{ArrayRef, RecordBatch};
use arrow_ipc::reader::StreamReader;
use arrow_ipc::writer::StreamWriter;
use arrow_schema::{DataType, Field, Schema};
use base64::prelude::{BASE64_STANDARD, Engine};
use parquet::arrow::ARROW_SCHEMA_META_KEY;
use parquet::file::metadata::FileMetaData;

use crate::conform::value_type;
use crate::{Error, Result, units};

/// An Arrow IPC stream, in base64, of one column: the leaf as it was given, with its categories if it
/// has a dictionary that Parquet's own does not keep.
const GIVEN_KEY: &str = "spatial_parquet:given";

/// Whether readers take a Parquet dictionary page for such a dictionary's entries.
pub(crate) fn has_paged_dictionary(data_type: &DataType) -> bool {
    matches!(data_type, DataType::Dictionary(_, values) if is_paged(values))
}

/// As [`has_paged_dictionary`], given the type of the dictionary's entries.
pub(crate) fn is_paged(values: &DataType) -> bool {
    values.is_string()
        || matches!(values, DataType::Binary | DataType::LargeBinary | DataType::BinaryView)
}

/// A leaf's type in a footer's Arrow schema.
pub(crate) fn stored_type(given: &DataType) -> DataType {
    if has_paged_dictionary(given) { given.clone() } else { units::stored_type(value_type(given)) }
}

/// Notes the given type in the metadata of `stored`. `sample` has that type, no rows, and perhaps a dictionary.
pub(crate) fn remember(stored: &mut Field, sample: ArrayRef, is_ordered: bool) -> Result<()> {
    let field = Field::new("", sample.data_type().clone(), true).with_dict_is_ordered(is_ordered);
    let batch = RecordBatch::try_new(Schema::new(vec![field]).into(), vec![sample])?;
    let mut stream = StreamWriter::try_new(Vec::new(), batch.schema_ref())?;
    stream.write(&batch)?;
    stored.metadata_mut().insert(GIVEN_KEY, BASE64_STANDARD.encode(stream.into_inner()?));
    Ok(())
}

/// Takes out what [`remember`] put in, and returns it if it still fits the leaf.
pub(crate) fn recall(stored: &mut Field) -> Result<Option<(ArrayRef, bool)>> {
    let Some(text) = stored.metadata_mut().remove(GIVEN_KEY) else { return Ok(None) };
    let bytes = BASE64_STANDARD.decode(text).map_err(Error::new)?;
    let batch = StreamReader::try_new(&bytes[..], None)?.next().transpose()?;
    let Some(batch) = batch.filter(|batch| batch.num_columns() == 1) else { return Ok(None) };
    let field = batch.schema_ref().field(0);
    let fits = stored_type(field.data_type()) == *stored.data_type();
    Ok(fits.then(|| (batch.column(0).clone(), field.dict_is_ordered() == Some(true))))
}

/// The footer's Arrow schema, if it has one that can be read.
pub(crate) fn arrow_schema(file: &FileMetaData) -> Option<Schema> {
    let entry =
        file.key_value_metadata()?.iter().rfind(|entry| entry.key == ARROW_SCHEMA_META_KEY)?;
    arrow_ipc::convert::try_schema_from_ipc_buffer(
        &BASE64_STANDARD.decode(entry.value.as_ref()?).ok()?,
    )
    .ok()
}
