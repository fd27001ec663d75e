//! The bindings to DuckDB's C API.

mod v1;
