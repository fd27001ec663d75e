//! A file whose footer has been read and understood.

use std::ops::Range;
use std::sync::Arc;

use arrow_schema::{DataType, Schema, SchemaRef, TimeUnit};
use geoschema::Kind;
use geoschema::arrow::{PRIMARY_KEY, primary_column};
use parquet::file::metadata::ParquetMetaData;
use spq_columns::{Decoding, Origin, Views, limits, pandas};
use spq_ranges::{Fetched, Step, contain_panic};
use spq_select::{BoxLeaves, Edges};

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
pub(crate) enum Role {
    Attribute,
    Packed,
    Portable,
}

pub(crate) struct Column {
    pub role: Role,
    pub leaves: Range<usize>,
}

/// What a driver says of a file before any of it is read.
#[derive(Clone)]
pub(crate) struct Location {
    /// What errors call the file.
    pub name: String,
    /// In bytes.
    pub size: u64,
    /// Whether a round trip costs more than some extra bytes.
    pub is_remote: bool,
}

pub(crate) struct OpenFile {
    pub location: Location,
    pub metadata: Arc<ParquetMetaData>,
    pub seal: Option<Seal>,
    pub descriptor: Descriptor,
    pub layout: Layout,
    /// The leaves whose statistics bound the primary geometry.
    pub boxes: BoxLeaves,
    /// The edges that its writer took the boxes for. Before format 3 they were always planar.
    pub boxed_edges: Edges,
    /// The columns as Parquet holds them.
    pub decoding: Decoding,
    /// The columns as readers see them.
    pub schema: SchemaRef,
    pub columns: Vec<Column>,
    pub primary: usize,
    /// Its position among its dataset's files.
    pub position: usize,
    /// Its position among all the files that were listed, of which a query may have ruled some out.
    pub number: usize,
    /// The number in its dataset of its first row.
    pub first_row: u64,
}

impl OpenFile {
    /// Parses the footer, or asks for more of it.
    pub(crate) fn open(location: &Location, fetched: &Fetched) -> Result<Step<OpenFile>> {
        let open = || match footer::parse(fetched)? {
            Step::Needs(ranges) => Ok(Step::Needs(ranges)),
            Step::Ready((metadata, seal)) => {
                OpenFile::new(location.clone(), metadata, seal).map(Step::Ready)
            }
        };
        contain_panic(open).map_err(|error| error.in_file(&location.name))
    }

    fn new(location: Location, metadata: ParquetMetaData, seal: Option<Seal>) -> Result<OpenFile> {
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
            location,
            metadata,
            seal,
            descriptor,
            layout,
            boxes,
            boxed_edges,
            decoding,
            number: 0,
            first_row: 0,
            position: 0,
            schema: Arc::new(schema),
            columns,
            primary,
        })
    }

    /// Decodes to views where `views` says so.
    pub(crate) fn show_as(&mut self, views: Views) -> Result<()> {
        self.decoding.show_as(views)?;
        let shown = |(index, column): (usize, &Column)| match column.role {
            Role::Attribute => self.decoding.schema.fields()[index].clone(),
            _ if views == Views::All && index == self.primary => {
                self.schema.field(index).clone().with_data_type(DataType::BinaryView).into()
            }
            _ => self.schema.fields()[index].clone(),
        };
        let fields = self.columns.iter().enumerate().map(shown).collect();
        Arc::make_mut(&mut self.schema).fields = fields;
        Ok(())
    }

    pub(crate) fn name(&self) -> &str {
        &self.location.name
    }

    pub(crate) fn rows(&self) -> u64 {
        self.metadata.row_groups().iter().map(|group| group.num_rows() as u64).sum()
    }

    /// Where its block of overviews ends, if it has one.
    pub(crate) fn overviews_end(&self) -> Option<u64> {
        self.seal.as_ref().filter(|_| self.descriptor.overviews).map(|seal| seal.start)
    }

    pub(crate) fn groups_with_rows(&self) -> impl Iterator<Item = usize> {
        (0..self.metadata.num_row_groups())
            .filter(|&group| self.metadata.row_group(group).num_rows() > 0)
    }

    pub(crate) fn described(&self, column: usize) -> Option<&GeometryColumn> {
        let name = self.schema.fields().get(column)?.name();
        self.descriptor.columns.iter().find(|described| described.name == *name)
    }

    /// A geometry column's number of pages. If another tool wrote the file, it is only a lower bound.
    pub(crate) fn pages(&self, column: usize) -> u64 {
        let counted = self.described(column).filter(|_| self.seal.is_some());
        counted.map_or(self.metadata.num_row_groups() as u64, |column| column.tally.pages)
    }

    /// The mean number of vertices in a page of the primary geometry, or 0 if the footer does not tell.
    pub(crate) fn mean_page_vertices(&self) -> u64 {
        let vertices = self.described(self.primary).map_or(0, |column| column.tally.vertices);
        vertices / self.pages(self.primary).max(1)
    }

    /// The vertices of the primary geometry's largest page of several rows, or 0 if the footer does not tell.
    pub(crate) fn largest_page(&self) -> u64 {
        self.described(self.primary).map_or(0, |column| column.tally.largest_page)
    }

    pub(crate) fn group_box(&self, group: usize) -> Option<Bbox> {
        self.boxes.group_box(self.metadata.row_group(group))
    }

    /// The leaves that must be read to get a column's values. One that comes from folders has none.
    pub(crate) fn data_leaves(&self, column: usize) -> Range<usize> {
        let Some(Column { role, leaves }) = self.columns.get(column) else { return 0..0 };
        if *role == Role::Packed { leaves.start..leaves.start + 1 } else { leaves.clone() }
    }
}
