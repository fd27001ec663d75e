//! Writing: a column is put in a form that Parquet has, encoded, and described in the footer.

mod chunk;
mod column;
mod compression;
mod distinct;
mod encoder;
mod file;
mod leaf_group;
mod order;
mod paged_dictionary;
mod pages;
mod plain;
mod reopened;
mod rope;
mod texts;
mod trial;
mod writers;

pub use chunk::{Assembly, Chunk};
pub use column::Column;
pub use compression::{can_compress, draft_compression};
pub use encoder::Encoder;
pub use file::{FileEnd, ParquetFile};
pub use leaf_group::LeafGroup;
pub use order::NanBounds;
pub use pages::data_page;
pub use plain::plain_chunk;
pub use rope::Rope;
pub use texts::{NO_CODE, coded_chunk};
pub use trial::Encodings;
