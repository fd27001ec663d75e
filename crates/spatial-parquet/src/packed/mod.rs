//! The packed layout: a page of geometry is one binary value on the page's first row.

mod blocks;
pub(crate) mod chunk;
pub(crate) mod decode;
pub(crate) mod encode;
mod input;
mod offsets;
pub(crate) mod page;

use arrow_schema::{DataType, Field};

/// The leaves after `page`, in a primary column.
pub(crate) const BOX_LEAVES: [&str; 4] = ["xmin", "ymin", "xmax", "ymax"];

/// The column as Parquet holds it. Only the primary one has boxes.
pub(crate) fn stored_field(name: &str, is_primary: bool) -> Field {
    let boxes = BOX_LEAVES
        .iter()
        .filter(|_| is_primary)
        .map(|leaf| Field::new(*leaf, DataType::Float64, true));
    let leaves: Vec<_> =
        [Field::new("page", DataType::Binary, true)].into_iter().chain(boxes).collect();
    Field::new_struct(name, leaves, false)
}
