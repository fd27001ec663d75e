#![doc = include_str!("../README.md")]
// WebAssembly gets only the reading half, which shares some modules with the writing half.
#![cfg_attr(target_family = "wasm", allow(dead_code))]

mod annotation;
#[cfg(not(target_family = "wasm"))]
mod batch_spill;
mod categories;
#[cfg(not(target_family = "wasm"))]
mod coder;
mod compact;
mod conform;
mod dictionary;
mod error;
mod flat;
mod folders;
mod grouping;
mod hint;
mod interleave;
mod leaf_groups;
pub mod limits;
mod metadata;
mod names;
mod narrow;
mod nested;
mod own_bytes;
pub mod pandas;
mod part;
mod raw;
mod read;
mod row_bytes;
mod tree;
mod trimmer;
mod unite;
mod units;
mod varint;
#[cfg(not(target_family = "wasm"))]
mod write;

pub use annotation::{geospatial, is_enum, is_json, is_utc_time, is_uuid, json_field};
#[cfg(not(target_family = "wasm"))]
pub use coder::Coder;
pub use compact::{Unused, compact};
pub use conform::{batch_of, conform, conform_with, first_rows, unpack, value_type};
pub use dictionary::Dictionaries;
pub use error::{Error, Result};
pub use flat::{Entries, flatten, unflatten};
pub use folders::{FolderColumns, declare_partition_types, has_padded_integers, unmarked};
pub use grouping::group_by_weight;
pub use interleave::{Place, interleave};
pub use leaf_groups::Unit;
pub use metadata::{forget_columns, forget_values, is_user_key, user_metadata};
pub use names::UniqueNames;
pub use nested::{has_dictionary, item, leaves, map_leaf_fields, map_leaves, with_inherited_nulls};
pub use own_bytes::{own_bytes, total_bytes};
pub use part::Part;
pub use raw::Raw;
pub use read::{Decoding, Origin, Views, int96_unit};
pub use row_bytes::row_bytes;
pub use tree::leaf_count;
pub use trimmer::Trimmer;
pub use unite::{SPARSE_KEY, UNORDERED_DATES_KEY, unite};
pub use varint::put_varint;
#[cfg(not(target_family = "wasm"))]
pub use write::{
    Assembly, Chunk, Column, Encoder, Encodings, FileEnd, LeafGroup, NO_CODE, NanBounds,
    ParquetFile, Rope, can_compress, coded_chunk, data_page, draft_compression, plain_chunk,
};
