//! Chunks to and from Arrow, by DuckDB's own conversion.

use std::collections::BTreeMap;
use std::ffi::CStr;
use std::mem::ManuallyDrop;
use std::ptr::{null_mut, with_exposed_provenance_mut};
use std::sync::{Mutex, OnceLock, PoisonError};

use anyhow::{Context, Result, anyhow, bail, ensure};
use arrow_array::ffi::{FFI_ArrowArray, FFI_ArrowSchema, from_ffi_and_data_type};
use arrow_array::{Array, ArrayRef, RecordBatch, StructArray, new_empty_array};
use arrow_schema::{DataType, FieldRef, Schema, SchemaRef};
use libduckdb_sys::*;
use spatial_parquet::geoschema::arrow::is_geometry;
use spatial_parquet::{Crs, GeometryField};

use super::{Owned, borrowed_text, c_text, owned_text};

struct Connection(duckdb_database, duckdb_connection);

// SAFETY: after it is set up it runs no query. Conversions only read its settings, as the threads of one
// of DuckDB's own Arrow scans do.
unsafe impl Send for Connection {}
// SAFETY: as above.
unsafe impl Sync for Connection {}

fn connect() -> Result<Connection> {
    const SETTINGS: [(&CStr, &CStr); 3] = [
        (c"threads", c"1"),
        (c"enable_external_access", c"false"),
        (c"arrow_lossless_conversion", c"true"),
    ];
    let (mut config, mut database, mut connection) =
        (Owned(null_mut(), duckdb_destroy_config), null_mut(), null_mut());
    // SAFETY: each handle is used only once the call that makes it has succeeded.
    let is_open = unsafe {
        duckdb_create_config(&mut config.0) == DuckDBSuccess
            && SETTINGS.iter().all(|(name, value)| {
                duckdb_set_config(config.0, name.as_ptr(), value.as_ptr()) == DuckDBSuccess
            })
            && duckdb_open_ext(std::ptr::null(), &mut database, config.0, null_mut())
                == DuckDBSuccess
            && duckdb_connect(database, &mut connection) == DuckDBSuccess
            && duckdb_query(connection, c"BEGIN".as_ptr(), null_mut()) == DuckDBSuccess
    };
    ensure!(is_open, "cannot open a database in memory");
    Ok(Connection(database, connection))
}

/// The conversion needs a connection with an open transaction. This one has an empty database of its own:
/// one to the user's would keep that from ever closing.
fn shared() -> Result<&'static Connection> {
    static SHARED: OnceLock<Result<Connection>> = OnceLock::new();
    SHARED.get_or_init(connect).as_ref().map_err(|error| anyhow!("{error}"))
}

fn connection() -> Result<duckdb_connection> {
    Ok(shared()?.1)
}

/// The C API cannot make a geometry type that has a CRS, and SQL can.
fn geometry_in(crs: &str) -> Result<Option<Owned<_duckdb_logical_type>>> {
    let sql = c_text(&format!(
        "SELECT ST_SetCRS('POINT EMPTY'::GEOMETRY, '{}')",
        crs.replace('\'', "''")
    ));
    let mut own = Owned(null_mut(), duckdb_disconnect);
    // SAFETY: the database is never closed. A result may start as zeros, and must be destroyed even after a failure.
    unsafe {
        ensure!(duckdb_connect(shared()?.0, &mut own.0) == DuckDBSuccess, "cannot connect");
        let mut result = std::mem::zeroed();
        let has_run = duckdb_query(own.0, sql.as_ptr(), &mut result) == DuckDBSuccess;
        let found = has_run.then(|| {
            Owned(duckdb_column_logical_type(&mut result, 0), duckdb_destroy_logical_type)
        });
        duckdb_destroy_result(&mut result);
        Ok(found)
    }
}

/// [`geometry_in`], whose query takes as long as a small window, once for each CRS.
fn kept_geometry_in(crs: String) -> Result<Option<Owned<_duckdb_logical_type>>> {
    /// The addresses of types that are never destroyed, and that DuckDB only copies.
    static KEPT: Mutex<BTreeMap<String, Option<usize>>> = Mutex::new(BTreeMap::new());
    let mut kept = KEPT.lock().unwrap_or_else(PoisonError::into_inner);
    let address = match kept.get(&crs) {
        Some(&address) => address,
        None => {
            let address =
                geometry_in(&crs)?.map(|own| ManuallyDrop::new(own).0.expose_provenance());
            *kept.entry(crs).or_insert(address)
        }
    };
    Ok(address.map(|address| Owned(with_exposed_provenance_mut(address), |_| ())))
}

/// What DuckDB makes of a column.
pub(super) fn type_of(field: &FieldRef) -> Result<Owned<_duckdb_logical_type>> {
    let sample = Importer::new(field)?.chunk(&new_empty_array(field.data_type()))?;
    // SAFETY: the chunk, which alone shows the type, has one column.
    let (own, lacks_crs) = unsafe {
        let own = duckdb_vector_get_column_type(duckdb_data_chunk_get_vector(sample.0, 0));
        (
            Owned(own, duckdb_destroy_logical_type),
            is_geometry(field) && owned_text(duckdb_geometry_type_get_crs(own)).is_none(),
        )
    };
    // The conversion drops a CRS that it cannot look up, and our database has no spatial extension for that.
    match GeometryField::from_field(field).map(|own| own.crs) {
        Ok(Crs::Code(crs) | Crs::Text(crs) | Crs::ProjJson(crs)) if lacks_crs => {
            Ok(kept_geometry_in(crs)?.unwrap_or(own))
        }
        _ => Ok(own),
    }
}

/// # Safety
/// `error` is null, or DuckDB has given it to us.
unsafe fn checked(error: duckdb_error_data) -> Result<()> {
    let error = Owned(error, duckdb_destroy_error_data);
    // SAFETY: the message lives as long as the error.
    unsafe {
        if !error.0.is_null() && duckdb_error_data_has_error(error.0) {
            let message = borrowed_text(duckdb_error_data_message(error.0)).unwrap_or_default();
            // Some come as the JSON of an exception.
            let exception: serde_json::Value = serde_json::from_str(&message).unwrap_or_default();
            bail!(exception["exception_message"].as_str().unwrap_or(&message).to_owned());
        }
    }
    Ok(())
}

/// Makes chunks of one column. Of several, DuckDB 1.5 lets only the first keep the arrays alive.
pub(super) struct Importer(Owned<_duckdb_arrow_converted_schema>, FieldRef);

// SAFETY: DuckDB only reads a converted schema.
unsafe impl Send for Importer {}
// SAFETY: as above.
unsafe impl Sync for Importer {}

impl Importer {
    pub(super) fn new(field: &FieldRef) -> Result<Importer> {
        let (mut exported, mut converted) = (
            FFI_ArrowSchema::try_from(Schema::new([field.clone()]))?,
            Owned(null_mut(), duckdb_destroy_arrow_converted_schema),
        );
        // SAFETY: both schemas are the C data interface's struct, which DuckDB only reads.
        unsafe {
            checked(duckdb_schema_from_arrow(
                connection()?,
                (&raw mut exported).cast(),
                &mut converted.0,
            ))?
        };
        Ok(Importer(converted, field.clone()))
    }

    pub(super) fn chunk(&self, column: &ArrayRef) -> Result<Owned<_duckdb_data_chunk>> {
        let alone = StructArray::try_new([self.1.clone()].into(), vec![column.clone()], None)?;
        let mut exported = FFI_ArrowArray::new(&alone.into_data());
        let mut chunk = Owned(null_mut(), duckdb_destroy_data_chunk);
        // SAFETY: the array has the schema's type, and is the C data interface's struct. If DuckDB takes it over, it
        // marks ours released.
        unsafe {
            checked(duckdb_data_chunk_from_arrow(
                connection()?,
                (&raw mut exported).cast(),
                self.0.0,
                &mut chunk.0,
            ))?
        };
        Ok(chunk)
    }
}

fn arrow_options() -> Result<Owned<_duckdb_arrow_options>> {
    let mut options = Owned(null_mut(), duckdb_destroy_arrow_options);
    // SAFETY: the connection is never closed.
    unsafe { duckdb_connection_get_arrow_options(connection()?, &mut options.0) };
    Ok(options)
}

pub(super) fn schema_of(types: &[Owned<_duckdb_logical_type>], names: &[String]) -> Result<Schema> {
    // One at a time, since DuckDB does not say which it cannot convert.
    let field = |(own, name)| field_of(own, name).with_context(|| format!("column `{name}`"));
    let fields = types.iter().zip(names.iter().map(String::as_str)).map(field);
    Ok(Schema::new(fields.collect::<Result<Vec<_>>>()?))
}

fn field_of(own: &Owned<_duckdb_logical_type>, name: &str) -> Result<FieldRef> {
    let (name, options, mut schema) = (c_text(name), arrow_options()?, FFI_ArrowSchema::empty());
    let (mut types, mut names) = ([own.0], [name.as_ptr()]);
    // SAFETY: both lists have this length and outlive the call, and the schema is the C data interface's struct.
    unsafe {
        checked(duckdb_to_arrow_schema(
            options.0,
            types.as_mut_ptr(),
            names.as_mut_ptr(),
            types.len() as idx_t,
            (&raw mut schema).cast(),
        ))?;
    }
    Schema::try_from(&schema)?.fields().first().cloned().context("DuckDB gave no column")
}

/// # Safety
/// `chunk` is alive, and `schema` is [`schema_of`] its types.
pub(super) unsafe fn batch_of(chunk: duckdb_data_chunk, schema: &SchemaRef) -> Result<RecordBatch> {
    let (options, mut array) = (arrow_options()?, FFI_ArrowArray::empty());
    // SAFETY: DuckDB fills the C data interface's struct with copies, of the types that it gave for the schema.
    let mut data = unsafe {
        checked(duckdb_data_chunk_to_arrow(options.0, chunk, (&raw mut array).cast()))?;
        from_ffi_and_data_type(array, DataType::Struct(schema.fields().clone()))?
    };
    data.align_buffers();
    Ok(StructArray::from(data).into())
}
