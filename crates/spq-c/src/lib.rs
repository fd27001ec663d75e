//! What `include/spatial_parquet.h` declares. That header says what each function may assume.

#![allow(unsafe_code, reason = "this is the boundary with C")]

mod error;
mod file;
mod pointers;
mod query;
mod streams;
mod warnings;

use std::ffi::{CString, c_char};
use std::path::Path;
use std::sync::atomic::{AtomicBool, Ordering::Relaxed};
use std::sync::{Arc, OnceLock};

use arrow_array::ffi_stream::{FFI_ArrowArrayStream, RecordBatchStreamReader};
use geoconvert::Keywords;
use serde_json::{Value, json};
use spatial_parquet::{Bbox, ColumnInfo, Info, Query, Reader, Source};
use spq_catalog::Catalog;

use self::error::{CError, Failure, c_text, guarded};
use self::file::{CFile, File};
use self::pointers::{given, items, text, texts};
use self::query::CQuery;
use self::warnings::warn;

struct Table {
    reader: Reader,
    description: OnceLock<CString>,
    /// A map viewer asks for many windows outside the data, so only the first gets a warning.
    has_warned_of_window: AtomicBool,
}

fn described(info: &Info) -> Value {
    let types = |column: &ColumnInfo| {
        let names = column.geometry.as_ref()?.types.iter().flatten().map(ToString::to_string);
        Some(names.collect::<Vec<_>>())
    };
    json!({
        "rows": info.rows,
        "extent": info.extent.map(Bbox::to_array).filter(|edges| edges.iter().all(|edge| edge.is_finite())),
        "primary": info.primary,
        "geometry_types": info.columns.iter().map(types).collect::<Vec<_>>(),
    })
}

fn handed_over(reader: Reader) -> *mut Table {
    warn(reader.warnings());
    let table = Table { reader, description: OnceLock::new(), has_warned_of_window: false.into() };
    Box::into_raw(Box::new(table))
}

#[unsafe(no_mangle)]
unsafe extern "C" fn spq_open(path: *const c_char, table: *mut *mut Table) -> *mut CError {
    guarded(|| {
        // SAFETY: the header asks for a string, and for room for a pointer.
        unsafe {
            let (path, table) = (text(given(path, "path")?)?, given(table, "table")?.cast_mut());
            table.write(handed_over(Reader::open(path)?));
        }
        Ok(())
    })
}

#[unsafe(no_mangle)]
unsafe extern "C" fn spq_open_files(
    files: *const CFile,
    count: usize,
    folder: *const c_char,
    table: *mut *mut Table,
) -> *mut CError {
    guarded(|| {
        // SAFETY: the header asks for `count` files that it describes, a string or null, and room for a pointer.
        unsafe {
            // All are taken over before any can fail, so that all are released.
            let files: Vec<_> =
                items(files, count).unwrap_or_default().iter().map(|own| File::take(own)).collect();
            let source = |file: Result<File, Failure>| Ok(Arc::new(file?) as Arc<dyn Source>);
            let sources = files.into_iter().map(source).collect::<Result<_, Failure>>()?;
            let folder = (!folder.is_null()).then(|| text(folder)).transpose()?;
            let table = given(table, "table")?.cast_mut();
            let listing = spq_storage::given(sources, folder.map(Path::new))
                .map_err(geoconvert::Error::from)?;
            table.write(handed_over(Reader::try_from(&Catalog::of(listing))?));
        }
        Ok(())
    })
}

#[unsafe(no_mangle)]
unsafe extern "C" fn spq_close(table: *mut Table) {
    if !table.is_null() {
        // SAFETY: it came from `handed_over`, and is closed once.
        let table = unsafe { Box::from_raw(table) };
        let _ = std::panic::catch_unwind(std::panic::AssertUnwindSafe(|| drop(table)));
    }
}

#[unsafe(no_mangle)]
unsafe extern "C" fn spq_describe(table: *const Table, json: *mut *const c_char) -> *mut CError {
    guarded(|| {
        // SAFETY: the header asks for an open table, and for room for a pointer.
        unsafe {
            let (table, json) = (&*given(table, "table")?, given(json, "json")?.cast_mut());
            json.write(
                table.description.get_or_init(|| c_text(described(&table.reader.info()))).as_ptr(),
            );
        }
        Ok(())
    })
}

#[unsafe(no_mangle)]
unsafe extern "C" fn spq_scan(
    table: *const Table,
    query: *const CQuery,
    rows: *mut FFI_ArrowArrayStream,
) -> *mut CError {
    guarded(|| {
        // SAFETY: the header asks for an open table, a query or null, and room for a stream.
        unsafe {
            let Table { reader, has_warned_of_window, .. } = &*given(table, "table")?;
            let rows = given(rows, "rows")?.cast_mut();
            let query =
                if query.is_null() { Query::new() } else { CQuery::read(query, &reader.schema())? };
            rows.write(streams::exported(reader.scan(&query)?)?);
            warn(
                reader.window_warning(&query).filter(|_| !has_warned_of_window.swap(true, Relaxed)),
            );
        }
        Ok(())
    })
}

#[unsafe(no_mangle)]
unsafe extern "C" fn spq_write(
    path: *const c_char,
    rows: *mut FFI_ArrowArrayStream,
    options: *const *const c_char,
) -> *mut CError {
    guarded(|| {
        // SAFETY: the header asks for a stream that is ours to release, a string, and strings or null.
        let (rows, path, options) = unsafe {
            let rows = RecordBatchStreamReader::from_raw(given(rows, "rows")?.cast_mut());
            (rows.map_err(Failure::invalid)?, text(given(path, "path")?)?, texts(options)?)
        };
        let (mut keywords, mut geometry) = (Keywords::default(), None);
        for option in options.into_iter().flatten().chain(["to=parquet"]) {
            let refusal = |what| move || Failure::invalid(format!("`{option}` is not {what}"));
            match option.split_once('=').ok_or_else(refusal("name=value"))? {
                ("geometry", name) => geometry = Some(name.to_owned()),
                (name, value) => {
                    keywords = keywords
                        .with(name, value)?
                        .ok_or_else(refusal("an option of the writer"))?
                }
            }
        }
        let write = || keywords.write(streams::checked(rows), geometry, Path::new(path));
        warn(spq_allocator::bounded(write)?.warnings);
        Ok(())
    })
}
