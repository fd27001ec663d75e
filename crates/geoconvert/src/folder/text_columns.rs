use std::path::Path;

use spatial_parquet::Reader;
use spq_catalog::Catalog;
use spq_columns::value_type;
use spq_storage::inside;

/// The names of a folder's text columns. A CSV that joins the folder must keep those as they are spelled.
pub(crate) fn text_columns(folder: &Path) -> Vec<String> {
    let samples = spq_storage::find(&[&inside(folder, "")]).ok().map(Catalog::samples);
    let schema =
        samples.and_then(|samples| Reader::try_from(&samples).ok()).map(|reader| reader.schema());
    let fields = schema.iter().flat_map(|schema| schema.fields());
    fields
        .filter(|field| value_type(field.data_type()).is_string())
        .map(|field| field.name().clone())
        .collect()
}
