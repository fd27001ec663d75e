//! A file whose footer has been read and understood.

use std::ops::Range;
use std::sync::Arc;

use arrow_schema::{DataType, Fields, Schema, SchemaRef, TimeUnit};
use geoschema::Kind;
use geoschema::arrow::{PRIMARY_KEY, primary_column};
use parquet::file::metadata::ParquetMetaData;
use spq_columns::{Decoding, Origin, limits, pandas};
use spq_select::{BoxLeaves, Edges};
use spq_storage::{Fetcher, FolderValues, contain_panic};

use super::footer;
use super::rewritten::describe_rewritten;
use crate::descriptor::{self, CREATED_BY, Descriptor, GeometryColumn, Tally};
use crate::error::require;
use crate::portable::decimal::to_double;
use crate::portable::is_portable;
use crate::seal::Seal;
use crate::{Bbox, Error, Layout, Result, Sort, packed};

/// How a top-level column is stored.
#[derive(Debug, Clone, Copy, PartialEq)]
pub(super) enum Role {
    Attribute,
    Packed,
    Portable,
}

pub(super) struct Column {
    pub role: Role,
    pub leaves: Range<usize>,
}

pub(super) struct OpenFile {
    pub fetcher: Arc<Fetcher>,
    pub metadata: Arc<ParquetMetaData>,
    pub seal: Option<Seal>,
    pub descriptor: Descriptor,
    pub layout: Layout,
    /// Of the primary geometry.
    pub boxes: BoxLeaves,
    /// The edges that its writer took the boxes for. Before format 3 they were always planar.
    pub boxed_edges: Edges,
    /// The columns as Parquet holds them.
    pub decoding: Decoding,
    /// The columns as readers see them.
    pub schema: SchemaRef,
    pub columns: Vec<Column>,
    pub primary: usize,
    /// Its position in its dataset, and what the folders above it say.
    pub number: usize,
    pub folders: FolderValues,
    /// The number in its dataset of its first row.
    pub first_row: u64,
}

impl OpenFile {
    pub(super) fn open(fetcher: Arc<Fetcher>) -> Result<OpenFile> {
        contain_panic(|| OpenFile::understand(fetcher.clone()))
            .map_err(|error| error.in_file(fetcher.name()))
    }

    fn understand(fetcher: Arc<Fetcher>) -> Result<OpenFile> {
        let (metadata, seal) = footer::read(&fetcher)?;
        let metadata = Arc::new(metadata);
        let file = metadata.file_metadata();
        let origin = if seal.is_some() { Origin::Ours } else { Origin::Other };
        // Only a tool that has rewritten the file can have written INT96.
        let decoding = Decoding::new(&metadata, origin, &mut |_, written| {
            written.unwrap_or(TimeUnit::Microsecond)
        })
        .map_err(Error::damaged)?;
        let stored = &decoding.schema;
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
            descriptor => describe_rewritten(stored, descriptor)?,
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
            let (role, fits) = match (described, layout) {
                (None, _) => (Role::Attribute, true),
                (_, Layout::Packed) => {
                    let is_primary = *field.name() == descriptor.primary;
                    let stored = packed::stored_field(field.name(), is_primary, descriptor.version);
                    (Role::Packed, **field == stored)
                }
                (_, Layout::Portable) => (Role::Portable, is_portable(field.data_type())),
            };
            require(fits, "a geometry column has the wrong type")?;
            fields.push(described.map_or_else(|| field.clone(), |column| Arc::new(column.field())));
            columns.push(Column { role, leaves: start..end.unwrap_or(leaves.num_columns()) });
        }
        let mut schema = Schema::new_with_metadata(fields, stored.metadata().clone());
        limits::check(schema.fields())?;
        schema.metadata.remove(descriptor::KEY);
        if descriptor.sort != Sort::None.to_string() {
            pandas::forget_range(&mut schema);
        }
        let primary = schema
            .index_of(&descriptor.primary)
            .ok()
            .filter(|&index| columns[index].role != Role::Attribute);
        let primary =
            primary.ok_or_else(|| Error::damaged("its primary geometry column is missing"))?;
        if primary_column(&schema) != Some(primary) {
            schema.metadata.insert(PRIMARY_KEY.to_owned(), descriptor.primary.clone());
        }
        let leaf = |name: &str| {
            let found =
                columns[primary].leaves.clone().find(|&leaf| leaves.column(leaf).name() == name);
            found.ok_or_else(|| Error::damaged("a geometry column has the wrong type"))
        };
        let (bounding, paged) = match layout {
            Layout::Packed => {
                let page = columns[primary].leaves.start;
                let [xmin, ymin, xmax, ymax] = [1, 2, 3, 4].map(|edge| page + edge);
                ([[xmin, xmax], [ymin, ymax]], page)
            }
            Layout::Portable => ([[leaf("x")?; 2], [leaf("y")?; 2]], leaf("x")?),
        };
        let edges = Edges::of(schema.field(primary));
        let boxed_edges =
            if seal.is_some() && descriptor.version >= 3 { edges } else { Edges::Planar };
        let described = descriptor.columns.iter().find(|own| own.name == descriptor.primary);
        let tally = described.map(|own| &own.tally).filter(|_| seal.is_some());
        let are_points =
            |tally: &Tally| tally.types.iter().all(|code| code % 1000 == Kind::Point as u32);
        let reach = match (edges, layout) {
            (Edges::Planar, _) => Some([0.0; 2]),
            (_, Layout::Packed) if boxed_edges == edges => Some([0.0; 2]),
            _ => tally.and_then(|own| own.reach.or(are_points(own).then_some([0.0; 2]))),
        };
        let boxes = BoxLeaves {
            reach: reach.unwrap_or([f64::NAN; 2]),
            leaves: bounding,
            paged,
            // Another writer may cut x and y at different rows.
            is_aligned: layout == Layout::Packed,
            is_ours: seal.is_some(),
            decimal: |unscaled, scale| to_double(scale)(unscaled),
        };
        Ok(OpenFile {
            fetcher,
            metadata,
            seal,
            descriptor,
            layout,
            boxes,
            boxed_edges,
            decoding,
            number: 0,
            first_row: 0,
            folders: FolderValues::new(),
            schema: Arc::new(schema),
            columns,
            primary,
        })
    }

    /// For the top-level columns of plain text.
    pub(super) fn show_text_as_views(&mut self) {
        let plain: Vec<_> = (self.schema.fields().iter().zip(&self.decoding.decoded))
            .map(|(shown, decoded)| {
                [shown, decoded].iter().all(|own| *own.data_type() == DataType::Utf8)
            })
            .collect();
        let viewed = |fields: &Fields| -> Fields {
            let each = fields.iter().zip(&plain).map(|(field, &is_plain)| match is_plain {
                true => field.as_ref().clone().with_data_type(DataType::Utf8View).into(),
                false => field.clone(),
            });
            each.collect()
        };
        self.decoding.decoded = viewed(&self.decoding.decoded);
        self.decoding.schema.fields = viewed(self.decoding.schema.fields());
        Arc::make_mut(&mut self.schema).fields = viewed(self.schema.fields());
    }

    pub(super) fn name(&self) -> &str {
        self.fetcher.name()
    }

    pub(super) fn rows(&self) -> u64 {
        self.metadata.row_groups().iter().map(|group| group.num_rows() as u64).sum()
    }

    pub(super) fn groups_with_rows(&self) -> impl Iterator<Item = usize> {
        (0..self.metadata.num_row_groups())
            .filter(|&group| self.metadata.row_group(group).num_rows() > 0)
    }

    pub(super) fn described(&self, column: usize) -> Option<&GeometryColumn> {
        let name = self.schema.fields().get(column)?.name();
        self.descriptor.columns.iter().find(|described| described.name == *name)
    }

    /// Where another tool has written the file, only a lower bound is known.
    pub(super) fn pages(&self, column: usize) -> u64 {
        let counted = self.described(column).filter(|_| self.seal.is_some());
        counted.map_or(self.metadata.num_row_groups() as u64, |column| column.tally.pages)
    }

    /// Of the primary geometry, as far as the footer tells.
    pub(super) fn mean_page_vertices(&self) -> u64 {
        let vertices = self.described(self.primary).map_or(0, |column| column.tally.vertices);
        vertices / self.pages(self.primary).max(1)
    }

    /// The vertices of the primary geometry's largest page of several rows, or 0 if the footer does not tell.
    pub(super) fn largest_page(&self) -> u64 {
        self.described(self.primary).map_or(0, |column| column.tally.largest_page)
    }

    pub(super) fn group_box(&self, group: usize) -> Option<Bbox> {
        self.boxes.group_box(self.metadata.row_group(group))
    }

    /// The leaves that must be read to get a column's values. One that comes from folders has none.
    pub(super) fn data_leaves(&self, column: usize) -> Range<usize> {
        let Some(Column { role, leaves }) = self.columns.get(column) else { return 0..0 };
        if *role == Role::Packed { leaves.start..leaves.start + 1 } else { leaves.clone() }
    }
}
