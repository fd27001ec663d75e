//! `read_spatial_parquet` and `COPY ... (FORMAT spatial_parquet)`, on DuckDB's stable C API.
//!
//! Only `ffi` touches that API. The rest sees arguments as [`Argument`]s and rows as Arrow.

mod copy;
mod ffi;
mod names;
mod read;
mod types;

/// A value from SQL that is not null.
enum Argument {
    /// A value of any other type, as DuckDB prints it.
    Text(String),
    Blob(Vec<u8>),
    /// Its WKT and its CRS.
    Geometry(String, Option<String>),
    List(Vec<Option<Argument>>),
}

impl Argument {
    fn text(&self) -> Option<&str> {
        if let Argument::Text(text) = self { Some(text) } else { None }
    }
}
