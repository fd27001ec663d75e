//! Chunks to and from Arrow, by DuckDB's own conversion.

use std::ffi::CString;
use std::ptr::{null, null_mut, with_exposed_provenance_mut};
use std::sync::OnceLock;

use anyhow::{Context, Result, anyhow};
use arrow_array::ffi::{FFI_ArrowArray, FFI_ArrowSchema};
use arrow_array::ffi_stream::{FFI_ArrowArrayStream, RecordBatchStreamReader};
use arrow_array::{Array, ArrayRef, RecordBatch, RecordBatchReader, StructArray};
use arrow_schema::{FieldRef, Schema, SchemaRef};
use libduckdb_sys::v2::*;
use spatial_parquet::geoschema::arrow::is_geometry;
use spatial_parquet::{Crs, GeometryField};

use super::{Owned, Type, values};

/// Makes chunks of one column.
pub(super) struct Importer(Owned<_duckdb_v2_arrow_importer>, FieldRef);

impl Importer {
    /// # Safety
    /// `context` is that of the running callback, and the importer does not outlive its query.
    pub(super) unsafe fn new(
        context: duckdb_v2_context_handle,
        field: &FieldRef,
    ) -> Result<Importer> {
        let mut schema = FFI_ArrowSchema::try_from(Schema::new([field.clone()]))?;
        // SAFETY: the schema is the C data interface's struct, which DuckDB only reads.
        let importer = unsafe {
            own!(
                duckdb_v2_arrow_importer_create(context, (&raw mut schema).cast(), 0),
                duckdb_v2_arrow_importer_destroy
            )?
        };
        Ok(Importer(importer, field.clone()))
    }

    pub(super) fn chunk(&mut self, column: &ArrayRef) -> Result<Owned<_duckdb_v2_data_chunk>> {
        let alone = StructArray::try_new([self.1.clone()].into(), vec![column.clone()], None)?;
        let mut array = FFI_ArrowArray::new(&alone.into_data());
        // SAFETY: the array has the schema's type, and is the C data interface's struct. DuckDB takes it over, and
        // marks ours released.
        unsafe {
            call!(duckdb_v2_arrow_importer_append(self.0.0, (&raw mut array).cast(), true, true))?;
            own!(duckdb_v2_arrow_importer_next_chunk(self.0.0), duckdb_v2_data_chunk_destroy)
        }
    }

    /// What DuckDB makes of the column.
    pub(super) fn column_type(&self) -> Result<Type> {
        // SAFETY: the importer is alive.
        let own = first_type(&unsafe {
            own!(duckdb_v2_arrow_importer_get_schema(self.0.0), duckdb_v2_schema_destroy)
        }?)?;
        // The conversion drops a CRS that it cannot look up, and only SQL can make a type with such a one.
        match GeometryField::from_field(&self.1).map(|own| own.crs) {
            Ok(Crs::Code(crs) | Crs::Text(crs) | Crs::ProjJson(crs))
                if is_geometry(&self.1) && values::parameters(own.0)?.is_empty() =>
            {
                let sql = format!(
                    "SELECT ST_SetCRS('POINT EMPTY'::GEOMETRY, '{}')",
                    crs.replace('\'', "''")
                );
                Ok(Statement::parse(&sql).and_then(|own| own.first_type()).unwrap_or(own))
            }
            _ => Ok(own),
        }
    }
}

fn first_type(schema: &Owned<_duckdb_v2_schema>) -> Result<Type> {
    // SAFETY: the type is borrowed from the schema, and is copied while that lives.
    unsafe {
        let borrowed =
            get!(duckdb_v2_schema_get_field(schema.0, 0, &mut duckdb_v2_str::default()))?;
        own!(duckdb_v2_logical_type_copy(borrowed), duckdb_v2_logical_type_destroy)
    }
}

/// An empty database of our own. By the user's settings, DuckDB would drop zones and widths on the way to Arrow.
fn database() -> Result<duckdb_v2_instance_handle> {
    const SETTINGS: [(&str, &str); 3] = [
        ("threads", "1"),
        ("enable_external_access", "false"),
        ("arrow_lossless_conversion", "true"),
    ];
    static ADDRESS: OnceLock<Result<usize>> = OnceLock::new();
    let open = || {
        let (names, values) = (SETTINGS.map(|own| own.0.into()), SETTINGS.map(|own| own.1.into()));
        // SAFETY: both lists have this length, and neither handle is ever destroyed.
        unsafe {
            let environment = get!(duckdb_v2_environment_create())?;
            let instance = get!(duckdb_v2_instance_create_with_options(
                environment,
                names.as_ptr(),
                values.as_ptr(),
                names.len() as idx_t
            ))?;
            Ok(instance.expose_provenance())
        }
    };
    Ok(with_exposed_provenance_mut(
        *ADDRESS.get_or_init(open).as_ref().map_err(|error| anyhow!("{error}"))?,
    ))
}

/// A statement, and its connection to [`database`].
struct Statement(Owned<_duckdb_v2_sql_statement>, Owned<_duckdb_v2_connection>);

impl Statement {
    fn parse(sql: &str) -> Result<Statement> {
        let sql = CString::new(sql)?;
        // SAFETY: each handle outlives the calls that use it.
        unsafe {
            let connection =
                own!(duckdb_v2_connection_create(database()?), duckdb_v2_connection_destroy)?;
            let all = own!(
                duckdb_v2_parse_sql(connection.0, sql.as_ptr(), false),
                duckdb_v2_statement_iterator_destroy
            )?;
            Ok(Statement(
                own!(duckdb_v2_statement_iterator_next(all.0), duckdb_v2_sql_statement_destroy)?,
                connection,
            ))
        }
    }

    fn first_type(&self) -> Result<Type> {
        let mut schema = Owned(null_mut(), duckdb_v2_schema_destroy);
        // SAFETY: both handles are alive, and the parameters need not be asked for.
        unsafe { call!(duckdb_v2_statement_bind(self.1.0, self.0.0, &mut schema.0, null_mut()))? };
        first_type(&schema)
    }
}

/// The rows as Arrow, in columns with made-up names.
pub(super) fn export(
    rows: &Owned<_duckdb_v2_column_data_collection>,
) -> Result<(SchemaRef, Vec<RecordBatch>)> {
    let (statement, mut stream) = (Statement::parse("FROM given")?, FFI_ArrowArrayStream::empty());
    // SAFETY: the rows outlive the statement and its stream, which is the C data interface's struct and takes the
    // result over.
    unsafe {
        call!(duckdb_v2_statement_add_collection(
            statement.0.0,
            &"given".into(),
            rows.0,
            null(),
            0
        ))?;
        let mut result = own!(
            duckdb_v2_statement_execute_arrow(statement.1.0, statement.0.0, null(), null(), 0, 0),
            duckdb_v2_arrow_result_destroy
        )?;
        call!(duckdb_v2_arrow_result_to_arrow_c_stream(&mut result.0, (&raw mut stream).cast()))?;
    }
    let reader = RecordBatchStreamReader::try_new(stream)?;
    Ok((reader.schema(), reader.collect::<Result<_, _>>()?))
}

/// The field that [`export`] gives a column of this type.
///
/// # Safety
/// `factory` is that of the running callback's context.
pub(super) unsafe fn field_of(
    factory: duckdb_v2_factory_handle,
    own: &Type,
    name: &str,
) -> Result<FieldRef> {
    // SAFETY: the list has one type.
    let no_rows = unsafe {
        own!(
            duckdb_v2_column_data_collection_create(factory, &own.0, 1),
            duckdb_v2_column_data_collection_destroy
        )?
    };
    let (schema, _) = export(&no_rows)?;
    Ok(schema
        .fields()
        .first()
        .context("DuckDB gave no column")?
        .as_ref()
        .clone()
        .with_name(name)
        .into())
}
