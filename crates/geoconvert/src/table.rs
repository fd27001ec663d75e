//! Any inputs as one table.

use std::path::Path;
use std::sync::Arc;

use arrow_schema::{Schema, SchemaRef};
use geoformats::{Reprojection, Union};
use spatial_parquet::{Bbox, ReadStats};
use spq_catalog::Catalog;
use spq_columns::{FolderColumns, pandas};
use spq_jobs::concurrently;
use spq_select::{Parts, Selection, UNKNOWN_BOX, around, from_parts, parts};
use spq_storage::{Found, Listing, Version, display_name};
use spq_tiles::generalised_schema;

use crate::columns::{Reshape, to_whole_columns};
use crate::folder::text_columns;
use crate::input::{Input, InputReader, is_stream};
use crate::output_format::STANDARD_STREAM;
use crate::region::{has_other_crs, in_crs_of};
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
    /// What is done to the selected rows, in this order.
    pub(crate) reshape: Option<Arc<Reshape>>,
    pub(crate) generalising: Option<Generalising>,
    pub(crate) reprojection: Option<Arc<Reprojection>>,
    /// The output folder as it was before the inputs were opened, if it is to be replaced.
    pub(crate) replaces: Option<Version>,
}

/// What a query with a resolution does with its rows.
#[derive(Clone)]
pub(crate) struct Generalising {
    pub resolution: f64,
    /// It counts generalised rows, and so is taken out of the query.
    pub limit: Option<u64>,
    schema: SchemaRef,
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
    let is_lone_file =
        catalog.found() == 1 && first.folders.is_empty() && catalog.overviews.is_none();
    if is_lone_file && catalog.views == spq_columns::Views::None
        || catalog.files.iter().any(is_stream)
    {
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

    fn as_spatial(&self) -> Option<&spatial_parquet::Reader> {
        match &self.inputs[..] {
            [Input { source: InputReader::Spatial(reader), .. }] => Some(reader),
            _ => None,
        }
    }

    fn extent(&self) -> Option<Bbox> {
        self.bounds.filter(|bbox| !bbox.is_empty())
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

/// Opens the files of a listing that may have rows for the options' query.
fn open_matches(listing: Listing, name: &Path, options: &Options) -> Result<(OpenInputs, Catalog)> {
    let mut query = parts(&options.query).clone();
    // A folder's overviews are used only once all their files are known to be unchanged.
    let mut catalog = match options.resolution.and(listing.overviews.as_ref()) {
        Some(_) => Catalog::of(listing),
        None => Catalog::for_query(listing, &query)?,
    };
    let (mut opened, added) = OpenInputs::of_catalog(&catalog, name, options)?;
    let has_columns = to_whole_columns(&mut query, &opened.schema, &options.excluded).is_ok();
    // A mask's CRS and a missing column are checked later. Here a column only has to be looked for in more files.
    query
        .columns
        .get_or_insert_default()
        .extend(options.excluded.iter().filter(|_| !has_columns).cloned());
    if catalog.widen(&query, &opened.schema, added) {
        opened = OpenInputs::of_catalog(&catalog, name, options)?.0;
    }
    Ok((opened, catalog))
}

/// The reprojection that the options ask for, of batches with this schema.
pub(crate) fn reprojection(schema: &Schema, options: &Options) -> Result<Option<Reprojection>> {
    let reprojection = |crs| Reprojection::new(schema, crs, &options.read);
    Ok(options.to_crs.as_ref().map(reprojection).transpose()?)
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
        let is_parquet =
            |input: &Path| input.extension().is_some_and(|extension| extension == "parquet");
        let mut options = options.clone();
        if options.adds_to_folder() && !inputs.iter().map(AsRef::as_ref).all(is_parquet) {
            options.read = options.read.text_columns(text_columns(output));
        }
        let output = Some(output).filter(|output| output.as_os_str() != STANDARD_STREAM);
        Ok(Table { replaces, ..Table::open_apart_from(inputs, output, &options)? })
    }

    fn open_apart_from(
        inputs: &[impl AsRef<Path>],
        output: Option<&Path>,
        options: &Options,
    ) -> Result<Table> {
        let paths: Vec<_> = inputs.iter().map(AsRef::as_ref).collect();
        Ok(Table::of_listing(spq_storage::find_inputs(&paths, output)?, paths[0], options)?.0)
    }

    /// Also returns the files that were opened, through which the table's rows are numbered.
    pub(crate) fn of_listing(
        listing: Listing,
        name: &Path,
        options: &Options,
    ) -> Result<(Table, Vec<Found>)> {
        let options = &options.for_inputs();
        let has_region = parts(&options.query).mask.is_some() || options.bbox_crs.is_some();
        let again = has_region.then(|| listing.clone());
        let (mut opened, mut catalog) = open_matches(listing, name, options)?;
        let query = in_crs_of(&opened.schema, opened.extent(), options)?;
        // An index has ruled files out by coordinates that have turned out to be in another CRS.
        if let Some(listing) = again.filter(|_| {
            catalog.found() > catalog.files.len() && has_other_crs(&opened.schema, options)
        }) {
            let transformed = options.clone().query(from_parts(query.clone()));
            (opened, catalog) = open_matches(listing, name, &transformed)?;
        }
        Ok((Table::with_options(opened, query, options)?, catalog.files))
    }

    pub(crate) fn of_reader(reader: geoformats::Reader, options: &Options) -> Result<Table> {
        let input = Input::other(reader, "the data".to_owned(), None, None);
        let opened = OpenInputs::new(vec![input], &Catalog::default())?;
        let query = in_crs_of(&opened.schema, opened.extent(), options)?;
        Table::with_options(opened, query, options)
    }

    fn with_options(opened: OpenInputs, mut query: Parts, options: &Options) -> Result<Table> {
        let limit = options.resolution.and_then(|_| query.limit.take());
        if let Some(resolution) = options.resolution {
            spatial_parquet::check_resolution(&from_parts(query.clone()), resolution)?;
            let overviews =
                opened.as_spatial().map(spatial_parquet::Reader::overviews).transpose()?;
            query.columns.get_or_insert(overviews.flatten().unwrap_or_default().columns);
        }
        let named = query.columns.clone().unwrap_or_default();
        to_whole_columns(&mut query, &opened.schema, &options.excluded)?;
        let mut table = Table::new(opened.into(), query)?;
        table.reshape = Reshape::new(&table.schema(), &named, &options.excluded)?.map(Arc::new);
        if let Some(resolution) = options.resolution {
            table.generalising = Some(Generalising {
                resolution,
                limit,
                schema: generalised_schema(&table.schema())?,
            });
        }
        table.reprojection = reprojection(&table.schema(), options)?.map(Arc::new);
        Ok(table)
    }

    pub(crate) fn new(opened: Arc<OpenInputs>, mut query: Parts) -> Result<Table> {
        let selection = Selection::new(&query, &opened.schema, geoformats::same_crs)?;
        // The mask's CRS has now been checked. It is cleared, since a format's own check may know fewer
        // spellings.
        query.mask = query.mask.map(|mask| mask.crs(geoformats::Crs::Unknown));
        Ok(Table {
            opened,
            query,
            selection,
            reshape: None,
            generalising: None,
            reprojection: None,
            replaces: None,
        })
    }

    /// The columns that the query asks for.
    pub fn schema(&self) -> SchemaRef {
        match (&self.reprojection, &self.generalising) {
            (Some(reprojection), _) => reprojection.schema(),
            (_, Some(generalising)) => generalising.schema.clone(),
            _ => self.exact_schema(),
        }
    }

    /// The columns of the selected rows, before they are generalised or reprojected.
    pub(crate) fn exact_schema(&self) -> SchemaRef {
        self.reshape.as_ref().map_or(&self.selection.shown, |reshape| &reshape.schema).clone()
    }

    /// The box around all the inputs' primary geometry, in their own CRS, if their footers and indexes tell.
    pub fn extent(&self) -> Option<Bbox> {
        self.opened.extent()
    }

    /// The same for two tables that found the same files, whatever their queries.
    pub fn version(&self) -> u64 {
        self.opened.version
    }

    /// The files that were opened, if they are one Spatial Parquet dataset. An engine can plan tasks by its row groups.
    pub fn as_spatial(&self) -> Option<&spatial_parquet::Reader> {
        self.opened.as_spatial()
    }
}

impl std::fmt::Debug for Table {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        f.debug_list().entries(self.opened.inputs.iter().map(|input| &input.name)).finish()
    }
}
