//! Any inputs as one table.

use std::path::Path;
use std::sync::Arc;

use arrow_schema::SchemaRef;
use geoformats::Union;
use spatial_parquet::{Bbox, ReadStats};
use spq_catalog::Catalog;
use spq_columns::{FolderColumns, pandas};
use spq_jobs::concurrently;
use spq_select::{Parts, Selection, UNKNOWN_BOX, around, parts};
use spq_storage::{Found, Version, display_name};

use crate::input::{Input, InputReader, is_stream};
use crate::options::STANDARD_STREAM;
use crate::{Options, Result};

/// Files are opened this many at a time, and then share their schemas.
const FILES_AT_ONCE: usize = 256;

/// Inputs of any formats with their columns united, and a [query](Options::query) on them. Opening it
/// reads only footers of Parquet, and not even those of files that the query rules out.
#[derive(Clone)]
pub struct Table {
    pub(crate) opened: Arc<OpenInputs>,
    pub(crate) query: Parts,
    pub(crate) selection: Selection,
    /// The output folder as it was before the inputs were opened, if it is to be replaced.
    pub(crate) replaces: Option<Version>,
}

pub(crate) struct OpenInputs {
    pub inputs: Vec<Input>,
    pub union: Union,
    pub folders: FolderColumns,
    /// The united columns, and then those from folders.
    pub schema: SchemaRef,
    /// The statistics and warnings of listing and uniting the inputs. Each input has its own too.
    pub stats: ReadStats,
    pub warnings: Vec<String>,
    bounds: Option<Bbox>,
    version: u64,
}

/// Spatial Parquet files that agree are one input, which has its folders' columns itself.
fn as_one_dataset(catalog: &Catalog, name: &Path, options: &Options) -> Result<Option<Input>> {
    let first = &catalog.files[0];
    if catalog.found() == 1 && !catalog.text_as_views || catalog.files.iter().any(is_stream) {
        return Ok(None);
    }
    let reader = spatial_parquet::Reader::try_from(first)
        .and_then(|_| spatial_parquet::Reader::try_from(catalog));
    let input = reader
        .ok()
        .map(|reader| Input::spatial(reader, display_name(name), options))
        .transpose()?;
    Ok(input.map(|input| Input { is_remote: first.is_remote(), ..input }))
}

fn open_each(catalog: &Catalog, options: &Options) -> Result<Vec<Input>> {
    let query = parts(&options.query);
    let region = query.region()?.filter(|_| !query.uses_numbers());
    let mut inputs = Vec::<Input>::new();
    for files in catalog.files.chunks(FILES_AT_ONCE) {
        let open = |file: &Found| Input::open(file, options, region.as_ref());
        for input in concurrently(files.iter().collect(), files.iter().any(Found::is_remote), open)
        {
            let mut input = input?;
            if let Some(last) = inputs.last().filter(|last| last.schema == input.schema) {
                input.schema = last.schema.clone();
                input.outline.iter_mut().for_each(|outline| outline.schema = last.schema.clone());
            }
            inputs.push(input);
        }
    }
    if let Some(other) =
        inputs.iter().map(|input| input.schema.clone()).max_by_key(|schema| schema.fields().len())
    {
        for input in
            inputs.iter_mut().filter(|input| input.schema.fields().len() < other.fields().len())
        {
            input.position_column =
                pandas::add_index_like(Arc::make_mut(&mut input.schema), &other);
        }
    }
    Ok(inputs)
}

impl OpenInputs {
    fn new(inputs: Vec<Input>, catalog: &Catalog) -> Result<OpenInputs> {
        let union = Union::new(
            &inputs
                .iter()
                .map(|input| (input.name.as_str(), input.schema.clone()))
                .collect::<Vec<_>>(),
        )?;
        let stored = union.schema();
        let folders = catalog.folder_columns(&stored);
        let bounds = inputs.iter().map(|input| {
            input.outline.as_ref().map_or(Some(UNKNOWN_BOX), |outline| outline.bounds)
        });
        Ok(OpenInputs {
            schema: folders.after(&stored),
            bounds: around(bounds.chain([catalog.other_bounds])),
            warnings: [&catalog.warnings, union.warnings()].concat(),
            stats: catalog.stats,
            version: catalog.version,
            inputs,
            union,
            folders,
        })
    }

    /// Opens the catalog's files. Also returns the number of columns that come from folder names.
    fn of_catalog(
        catalog: &Catalog,
        name: &Path,
        options: &Options,
    ) -> Result<(OpenInputs, usize)> {
        // The first file decides how all are read, and shows how long their footers are. It is opened once.
        let first = catalog.files.first().filter(|file| !is_stream(file));
        let _held = first.and_then(|file| file.open(file.frugal_tail()).ok());
        let Some(dataset) = as_one_dataset(catalog, name, options)? else {
            let opened = OpenInputs::new(open_each(catalog, options)?, catalog)?;
            let added = opened.folders.fields().len();
            return Ok((opened, added));
        };
        let added = if let InputReader::Spatial(reader) = &dataset.source {
            reader.folder_columns()
        } else {
            0
        };
        Ok((
            OpenInputs { stats: ReadStats::default(), ..OpenInputs::new(vec![dataset], catalog)? },
            added,
        ))
    }
}

impl Table {
    /// Opens files, folders, globs and URLs. `-` is standard input.
    pub fn open(inputs: &[impl AsRef<Path>], options: &Options) -> Result<Table> {
        Table::open_apart_from(inputs, None, options)
    }

    /// As [`open`](Self::open), for a table that [`convert_table`](crate::convert_table) will write to `output`.
    /// A folder or a glob among the inputs then leaves out what an earlier run wrote there, and an output folder
    /// that someone changes from now on is not replaced.
    pub fn open_for(
        inputs: &[impl AsRef<Path>],
        output: impl AsRef<Path>,
        options: &Options,
    ) -> Result<Table> {
        let output = output.as_ref();
        let replaces = options.replaced_version(output)?;
        let output = Some(output).filter(|output| output.as_os_str() != STANDARD_STREAM);
        Ok(Table { replaces, ..Table::open_apart_from(inputs, output, options)? })
    }

    fn open_apart_from(
        inputs: &[impl AsRef<Path>],
        output: Option<&Path>,
        options: &Options,
    ) -> Result<Table> {
        let (paths, query): (Vec<_>, _) =
            (inputs.iter().map(AsRef::as_ref).collect(), parts(&options.query));
        let listing = spq_storage::find_inputs(&paths, output)?;
        let (mut catalog, options) = (Catalog::for_query(listing, query)?, &options.for_inputs());
        let (mut opened, added) = OpenInputs::of_catalog(&catalog, paths[0], options)?;
        if catalog.widen(query, &opened.schema, added) {
            opened = OpenInputs::of_catalog(&catalog, paths[0], options)?.0;
        }
        Table::new(opened.into(), query.clone())
    }

    pub(crate) fn of_reader(reader: geoformats::Reader, options: &Options) -> Result<Table> {
        let input = Input::other(reader, "the data".to_owned(), None, None);
        Table::new(
            OpenInputs::new(vec![input], &Catalog::default())?.into(),
            parts(&options.query).clone(),
        )
    }

    pub(crate) fn new(opened: Arc<OpenInputs>, mut query: Parts) -> Result<Table> {
        let selection = Selection::new(&query, &opened.schema, geoformats::same_crs)?;
        // The mask's CRS has now been checked. It is cleared, since a format's own check may know fewer
        // spellings.
        query.mask = query.mask.map(|mask| mask.crs(geoformats::Crs::Unknown));
        Ok(Table { opened, query, selection, replaces: None })
    }

    /// The columns that the query asks for.
    pub fn schema(&self) -> SchemaRef {
        self.selection.shown.clone()
    }

    /// The box around all the inputs' primary geometry, if their footers and indexes tell.
    pub fn extent(&self) -> Option<Bbox> {
        self.opened.bounds.filter(|bbox| !bbox.is_empty())
    }

    /// The same for two tables that found the same files, whatever their queries.
    pub fn version(&self) -> u64 {
        self.opened.version
    }

    /// The files that were opened, if they are one Spatial Parquet dataset. An engine can plan tasks by its row groups.
    pub fn as_spatial(&self) -> Option<&spatial_parquet::Reader> {
        match &self.opened.inputs[..] {
            [Input { source: InputReader::Spatial(reader), .. }] => Some(reader),
            _ => None,
        }
    }
}

impl std::fmt::Debug for Table {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        f.debug_list().entries(self.opened.inputs.iter().map(|input| &input.name)).finish()
    }
}
