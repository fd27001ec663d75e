//! `read_spatial_parquet` and `COPY ... (FORMAT spatial_parquet)`, on DuckDB's two C APIs.
//!
//! Only `ffi` touches those. The rest sees arguments as [`Argument`]s and rows as Arrow.

mod arguments;
mod copy;
mod ffi;
mod file_names;
mod pruning;
mod read;
mod reading;
mod types;

use std::io::Write;

/// A value from SQL that is not null.
enum Argument {
    /// A value of any other type, as DuckDB prints it.
    Text(String),
    Blob(Vec<u8>),
    /// A geometry's WKT and CRS.
    Geometry(String, Option<String>),
    List(Vec<Option<Argument>>),
    Struct(Vec<(String, Option<Argument>)>),
}

/// What differs between the databases that load us.
#[derive(Clone, Copy)]
struct Host {
    /// DuckDB knows CRSs by their codes, and our conversion of types cannot look those up.
    wants_crs_codes: bool,
    /// DuckDB runs a prepared statement without binding it again.
    reuses_plans: bool,
    /// DuckDB's setting `threads`.
    threads: usize,
}

/// Prints warnings to standard error. DuckDB's C API gives an extension no other way to reach the user.
fn warn(warnings: impl IntoIterator<Item = String>) {
    for warning in warnings {
        // A closed stream must not fail the query.
        let _ = writeln!(std::io::stderr(), "spatial_parquet: warning: {warning}");
    }
}

impl Argument {
    fn text(&self) -> Option<&str> {
        if let Argument::Text(text) = self { Some(text) } else { None }
    }
}
