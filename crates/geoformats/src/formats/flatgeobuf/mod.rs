//! FlatGeobuf, on the `flatgeobuf` crate's tables and R-tree.

mod features;
mod index;
mod read;
mod shape;
mod write;

use arrow_schema::DataType;
use flatgeobuf::ColumnType;

pub(crate) use read::open;
pub(crate) use write::create;

const MAGIC: [u8; 8] = *b"fgb\x03fgb\x00";

/// The types that mean the same in both.
const TYPES: [(ColumnType, DataType); 13] = [
    (ColumnType::Bool, DataType::Boolean),
    (ColumnType::Byte, DataType::Int8),
    (ColumnType::UByte, DataType::UInt8),
    (ColumnType::Short, DataType::Int16),
    (ColumnType::UShort, DataType::UInt16),
    (ColumnType::Int, DataType::Int32),
    (ColumnType::UInt, DataType::UInt32),
    (ColumnType::Long, DataType::Int64),
    (ColumnType::ULong, DataType::UInt64),
    (ColumnType::Float, DataType::Float32),
    (ColumnType::Double, DataType::Float64),
    (ColumnType::String, DataType::Utf8),
    (ColumnType::Binary, DataType::Binary),
];
