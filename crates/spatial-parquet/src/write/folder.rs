//! What writing to a folder takes beyond its files.

use std::io;
use std::path::Path;

use arrow_schema::Schema;
use spq_select::{Catalog, write_index};
use spq_storage::{Found, Shape, display_name, inside};

use crate::read::common_schema;
use crate::{Error, Reader, Result};

/// Refuses rows that would leave the folder unreadable as one table.
pub(super) fn addition(folder: &Path, schema: &Schema) -> Result<Shape> {
    let catalog = match Catalog::samples(&[&inside(folder, "")]) {
        _ if spq_storage::as_url(folder).is_none() && !folder.is_dir() => {
            return Ok(Shape::Addition { first: 0 });
        }
        Err(error) if error.kind == Some(io::ErrorKind::NotFound) => {
            return Ok(Shape::Addition { first: 0 });
        }
        catalog => catalog?,
    };
    let refuse = |cause: String| {
        Error::data(format!("the input cannot be appended: {cause}")).in_file(display_name(folder))
    };
    let reader = Reader::from_catalog(&catalog)?;
    if reader.folder_columns() > 0 {
        return Err(refuse("the files are in key=value folders, so name one of those".to_owned()));
    }
    common_schema(&reader.schema(), schema).map_err(refuse)?;
    Ok(Shape::Addition { first: catalog.found() })
}

/// The rows are in place by now, and an index only saves work. So a failure is not the writer's, lest
/// its caller append them again.
pub(super) fn update_index(folder: &Path) {
    let _ = write_index(folder, false, |file: &Found| {
        Reader::from_found(file).map(|reader| reader.outline())
    });
}
