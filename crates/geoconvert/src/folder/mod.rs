//! Keeps a folder over time: partitions, appends, deletes and compaction. Each is one `Change` of the folder.

mod compact;
mod delete;
mod edit;
mod fit;
mod lossless;
mod partition;
mod text_columns;
mod write;

pub use compact::compact;
pub use delete::delete;
pub use edit::Edited;
pub(crate) use text_columns::text_columns;
pub(crate) use write::FolderWriter;
