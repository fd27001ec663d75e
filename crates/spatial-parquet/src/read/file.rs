//! A file whose footer has been read and understood.

use std::ops::Range;
use std::sync::Arc;

use arrow_schema::{Field, Schema, SchemaRef};
use geoschema::arrow::{PRIMARY_KEY, primary_column};
use parquet::arrow::parquet_to_arrow_schema;
use parquet::file::metadata::ParquetMetaData;

use super::fetch::Fetcher;
use super::footer;
use super::source::Source;
use crate::descriptor::{self, Descriptor, GeometryColumn};
use crate::error::{contain_panic, require};
use crate::seal::Seal;
use crate::write::CREATED_BY;
use crate::{Error, ErrorKind, Layout, Result, packed};

/// How a top-level column is stored.
#[derive(Debug, Clone, Copy, PartialEq)]
pub(super) enum Role {
    Attribute,
    Packed,
}

pub(super) struct Column {
    pub role: Role,
    pub leaves: Range<usize>,
}

pub(super) struct OpenFile {
    pub fetcher: Fetcher,
    pub metadata: ParquetMetaData,
    pub seal: Option<Seal>,
    pub descriptor: Descriptor,
    pub layout: Layout,
    /// The columns as Parquet holds them.
    pub stored: Schema,
    /// The columns as readers see them.
    pub schema: SchemaRef,
    pub columns: Vec<Column>,
    pub primary: usize,
}

impl OpenFile {
    pub(super) fn open(source: Box<dyn Source>) -> Result<OpenFile> {
        let name = source.name().to_owned();
        contain_panic(|| OpenFile::understand(Fetcher::open(source)?))
            .map_err(|error| error.in_file(name))
    }

    fn understand(mut fetcher: Fetcher) -> Result<OpenFile> {
        let (metadata, seal) = footer::read(&mut fetcher)?;
        let file = metadata.file_metadata();
        let stored = parquet_to_arrow_schema(file.schema_descr(), file.key_value_metadata())
            .map_err(Error::damaged)?;
        let descriptor = stored
            .metadata()
            .get(descriptor::KEY)
            .map(|json| Descriptor::parse(json))
            .transpose()?;
        let descriptor = match descriptor {
            Some(descriptor) if seal.is_some() => descriptor,
            _ if seal.is_some()
                || file.created_by().is_some_and(|by| by.starts_with(CREATED_BY)) =>
            {
                return Err(Error::damaged("its checksums or its metadata are missing"));
            }
            descriptor => return Err(refuse_foreign(&stored, descriptor.is_some())),
        };
        let layout =
            descriptor.layout.parse().map_err(|_| Error::damaged("its layout is unknown"))?;

        let (mut fields, mut columns) = (Vec::new(), Vec::<Column>::new());
        let leaves = file.schema_descr();
        for (index, field) in stored.fields().iter().enumerate() {
            let described = descriptor.columns.iter().find(|column| column.name == *field.name());
            let start = columns.last().map_or(0, |column| column.leaves.end);
            let end = (start..leaves.num_columns())
                .find(|&leaf| leaves.get_column_root_idx(leaf) != index);
            let role = if described.is_some() { Role::Packed } else { Role::Attribute };
            let expected =
                || packed::stored_field(field.name(), *field.name() == descriptor.primary);
            require(
                role != Role::Packed || **field == expected(),
                "a geometry column has the wrong type",
            )?;
            fields.push(described.map_or_else(|| field.clone(), |column| Arc::new(column.field())));
            columns.push(Column { role, leaves: start..end.unwrap_or(leaves.num_columns()) });
        }
        let mut schema = Schema::new_with_metadata(fields, stored.metadata().clone());
        schema.metadata.remove(descriptor::KEY);
        let primary = schema
            .index_of(&descriptor.primary)
            .ok()
            .filter(|&index| columns[index].role != Role::Attribute);
        let primary =
            primary.ok_or_else(|| Error::damaged("its primary geometry column is missing"))?;
        if primary_column(&schema) != Some(primary) {
            schema.metadata.insert(PRIMARY_KEY.to_owned(), descriptor.primary.clone());
        }
        Ok(OpenFile {
            fetcher,
            metadata,
            seal,
            descriptor,
            layout,
            stored,
            schema: Arc::new(schema),
            columns,
            primary,
        })
    }

    pub(super) fn name(&self) -> &str {
        self.fetcher.source.name()
    }

    pub(super) fn rows(&self) -> u64 {
        self.metadata.row_groups().iter().map(|group| group.num_rows() as u64).sum()
    }

    pub(super) fn described(&self, column: usize) -> Option<&GeometryColumn> {
        self.descriptor
            .columns
            .iter()
            .find(|described| described.name == *self.schema.field(column).name())
    }

    pub(super) fn pages(&self) -> u64 {
        self.described(self.primary).map_or(0, |column| column.tally.pages)
    }

    /// The leaves whose statistics bound the primary geometry: for each axis, below and above.
    pub(super) fn bound_leaves(&self) -> [[usize; 2]; 2] {
        let first = self.columns[self.primary].leaves.start;
        [[first + 1, first + 3], [first + 2, first + 4]]
    }

    /// The leaves that must be read to get a column's values.
    pub(super) fn data_leaves(&self, column: usize) -> Range<usize> {
        let Column { role, leaves } = &self.columns[column];
        if *role == Role::Packed { leaves.start..leaves.start + 1 } else { leaves.clone() }
    }
}

fn refuse_foreign(stored: &Schema, has_descriptor: bool) -> Error {
    let looks_packed = |field: &Arc<Field>| match field.data_type() {
        arrow_schema::DataType::Struct(leaves) => leaves
            .iter()
            .map(|leaf| leaf.name().as_str())
            .eq(["page"].into_iter().chain(packed::BOX_LEAVES)),
        _ => false,
    };
    if has_descriptor || stored.fields().iter().any(looks_packed) {
        let cause = "another tool has rewritten this packed file, so its rows may not match their geometry; \
                     go back to the original, and use the portable layout for files that other tools rewrite";
        Error::new(ErrorKind::Rewritten, cause)
    } else {
        Error::new(
            ErrorKind::NotSpatialParquet,
            "this is Parquet but not Spatial Parquet; convert it first",
        )
    }
}
