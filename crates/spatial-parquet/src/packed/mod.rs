//! The packed layout: a page of geometry is one binary value on the page's first row.

mod blocks;
#[cfg(not(target_family = "wasm"))]
pub(crate) mod chunk;
pub(crate) mod decode;
pub(crate) mod encode;
mod input;
mod offsets;
pub(crate) mod page;

use arrow_schema::{DataType, Field};

/// A primary column's leaves: the page, and then its box's `xmin`, `ymin`, `xmax` and `ymax`.
type LeafNames = [&'static str; 5];

/// SQL engines show these names, which must not pass for the box of each row.
const LEAVES: LeafNames = [
    "spatial_parquet_page",
    "whole_page_xmin",
    "whole_page_ymin",
    "whole_page_xmax",
    "whole_page_ymax",
];
const LEAVES_BEFORE_FORMAT_3: LeafNames = ["page", "xmin", "ymin", "xmax", "ymax"];

/// The column as Parquet holds it in this version of the format. Only the primary one has boxes.
pub(crate) fn stored_field(name: &str, is_primary: bool, version: u32) -> Field {
    let [page, edges @ ..] = if version < 3 { LEAVES_BEFORE_FORMAT_3 } else { LEAVES };
    let mut leaves = vec![Field::new(page, DataType::Binary, true)];
    if is_primary {
        leaves.extend(edges.map(|edge| Field::new(edge, DataType::Float64, true)));
    }
    Field::new_struct(name, leaves, false)
}

/// Whether a column has the leaves of a primary one, in any version.
pub(crate) fn is_packed(data_type: &DataType) -> bool {
    let DataType::Struct(leaves) = data_type else { return false };
    let has = |names: LeafNames| leaves.iter().map(|leaf| leaf.name().as_str()).eq(names);
    has(LEAVES) || has(LEAVES_BEFORE_FORMAT_3)
}
