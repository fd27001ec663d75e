use std::collections::BTreeSet;
use std::io::Read;
use std::path::Path;
use std::sync::Arc;
use std::sync::atomic::Ordering::Relaxed;

use arrow_array::{RecordBatch, RecordBatchReader};
use arrow_schema::{Schema, SchemaRef};
use geoschema::arrow::{GeometryField, WkbArray, primary_column};
use geoschema::{Bbox, Columns, wkb};
use spq_columns::{Trimmer, batch_of, first_rows};
use spq_select::{Edges, Outline, Region, Selection, parts};
use spq_storage::{Found, as_url, contain_panic};

use crate::files::Input;
use crate::formats::arrow;
use crate::interface::{Batches, Opened, Start};
use crate::recognise::{ARROW, open_found, recognise, unpack};
use crate::report::Report;
use crate::table::union::NO_VALUES_KEY;
use crate::{Crs, Error, Query, ReadOptions, ReadStats, Result, crs, geometry};

/// The rows of one input, as record batches whose geometry is valid WKB. After an error it yields
/// nothing more.
pub struct Reader {
    name: String,
    schema: SchemaRef,
    /// The schema, with a mark on each column that has no values.
    for_union: SchemaRef,
    report: Arc<Report>,
    state: State,
    /// The columns that the format gives, and the exact test for its batches.
    selected: Option<(SchemaRef, Selection)>,
    trimmer: Trimmer,
    /// How many rows the format has given, and how many more may be passed on.
    rows_seen: u64,
    rows_left: u64,
    pages: u64,
}

enum State {
    Waiting(Box<dyn Start>),
    Reading(Batches),
    Done,
}

impl Reader {
    /// Opens a file, whose format is recognised by its content. GeoJSON and CSV are parsed now,
    /// to settle the columns' types. With the `object-store` feature `path` may be a URL,
    /// from which Parquet is read by ranges and anything else is downloaded.
    pub fn open(path: impl AsRef<Path>, options: &ReadOptions) -> Result<Reader> {
        let path = path.as_ref();
        if as_url(path).is_none() && !path.is_file() {
            return Reader::new(path.display().to_string(), options, |report| {
                recognise(Input::from_path(path, &options.temp_store)?, None, options, report)
            });
        }
        match &spq_storage::find(&[path])?.files[..] {
            [file] => Reader::from_found(file, options),
            _ => Err(Error::argument("this is a folder, not a file")
                .in_file(spq_storage::display_name(path))),
        }
    }

    /// Copies a stream to an unnamed temporary file and opens that. `name` is for messages.
    pub fn from_stream(stream: impl Read, name: &str, options: &ReadOptions) -> Result<Reader> {
        Reader::new(name.to_owned(), options, |report| {
            recognise(Input::spool(stream, &options.temp_store)?, None, options, report)
        })
    }

    /// Takes Arrow data whose geometry is in any GeoArrow encoding but the union ones, or is described
    /// by GeoParquet's metadata, or is found by its columns' names. `name` is for messages.
    pub fn from_arrow(
        batches: impl RecordBatchReader + Send + 'static,
        name: &str,
        options: &ReadOptions,
    ) -> Result<Reader> {
        Reader::new(name.to_owned(), options, |report| {
            report.format.get_or_init(|| ARROW);
            arrow::from_batches(batches, options, report)
        })
    }

    fn new(
        name: String,
        options: &ReadOptions,
        open: impl FnOnce(&Arc<Report>) -> Result<Opened>,
    ) -> Result<Reader> {
        let report = Arc::new(Report { skip_invalid: options.skip_invalid, ..Report::default() });
        let open = || {
            let Opened { schema, start } = open(&report)?;
            Ok((declare_crs(schema, options, &report)?, start))
        };
        let (schema, start) = contain_panic(open).map_err(|error: Error| error.in_file(&name))?;
        let unmarked = schema.fields().iter().map(|field| {
            let mut field = field.as_ref().clone();
            field.metadata_mut().remove(NO_VALUES_KEY);
            field
        });
        let shown =
            Schema::new_with_metadata(unmarked.collect::<Vec<_>>(), schema.metadata().clone());
        Ok(Reader {
            name,
            schema: Arc::new(shown),
            for_union: Arc::new(schema),
            report,
            pages: start.outline().map_or(0, |outline| outline.pages),
            state: State::Waiting(start),
            selected: None,
            trimmer: Trimmer::default(),
            rows_seen: 0,
            rows_left: u64::MAX,
        })
    }

    /// Keeps only the rows and columns that `query` asks for. Parquet then skips what its statistics rule
    /// out. It can be called once, before any row is read.
    pub fn select(mut self, query: &Query) -> Result<Reader> {
        let query = parts(query);
        let (State::Waiting(start), None) = (&mut self.state, &self.selected) else {
            return Err(Error::argument("a reader takes one query, before it is read"));
        };
        if query.page_step > 1 || query.row_group.is_some() {
            return Err(Error::argument(
                "only Spatial Parquet is read by row group or by sampled pages",
            ));
        }
        let mut selection = Selection::new(query, &self.schema, crs::same)?;
        let mut given = self.schema.clone();
        // If the query uses row numbers, the format must give every row, since rows are numbered as they
        // come.
        if !query.uses_numbers()
            && let Some(kept) = start.narrow(&selection)?
        {
            (given, selection) = (Arc::new(given.project(&kept)?), selection.on_columns(&kept));
        }
        (self.schema, self.for_union) = (selection.shown.clone(), selection.shown.clone());
        self.trimmer = selection.trimmer().spilling();
        Ok(Reader { rows_left: selection.limit, selected: Some((given, selection)), ..self })
    }

    /// What has been fetched so far.
    pub fn stats(&self) -> ReadStats {
        let mut stats = ReadStats::default();
        self.report.counters.add_to(&mut stats);
        stats.pages_total = self.pages;
        stats
    }

    /// The columns.
    pub fn schema(&self) -> SchemaRef {
        self.schema.clone()
    }

    /// The columns as a [`Union`](crate::Union) should see them: one with no values then takes the type
    /// that other inputs have for it.
    pub fn schema_for_union(&self) -> SchemaRef {
        self.for_union.clone()
    }

    /// How much has been read, from 0 to 1.
    pub fn progress(&self) -> f64 {
        (self.report.done.load(Relaxed) as f64 / self.report.total.load(Relaxed).max(1) as f64)
            .min(1.0)
    }

    /// The number of invalid rows left out so far.
    pub fn skipped(&self) -> u64 {
        self.report.skipped.load(Relaxed)
    }

    /// What a user should know about how the input was read, so far.
    pub fn warnings(&self) -> Vec<String> {
        self.report
            .warnings
            .list()
            .into_iter()
            .map(|warning| format!("{}: {warning}", self.name))
            .collect()
    }
}

/// Methods for planning a read of many inputs as one table, as `geoconvert` does. They use types of
/// `spq-storage` and `spq-select`, which may change in any release.
impl Reader {
    /// Opens a file that `spq_storage::find` has listed, without looking it up again.
    pub fn from_found(file: &Found, options: &ReadOptions) -> Result<Reader> {
        Reader::new(file.name.clone(), options, |report| open_found(file, options, report))
    }

    /// A temporary copy of what is inside a gzip or zip. Use it when opening the file has failed with
    /// [`ErrorKind::SpatialParquet`](crate::ErrorKind::SpatialParquet).
    pub fn unpack(file: &Found, options: &ReadOptions) -> Result<Found> {
        let copy =
            || Ok(file.clone().spooled(unpack(file, options)?.buffered()?, &options.temp_store)?);
        copy().map_err(|error: Error| error.in_file(&file.name))
    }

    /// Drops the row groups that cannot have a row in `region`. Returns the bytes left to fetch, if the format
    /// knows them.
    pub fn confine(&mut self, region: Option<&Region>) -> Option<u64> {
        let State::Waiting(start) = &mut self.state else { return None };
        if let Some(region) = region {
            start.confine(region);
        }
        start.bytes_left()
    }

    /// Whether rows that cannot be read are left out, so that there may be fewer than the outline says.
    pub fn skips_invalid(&self) -> bool {
        self.report.skip_invalid
    }

    /// What the input's metadata says of its rows, if the format has such metadata and reading has not begun.
    pub fn outline(&self) -> Option<Outline> {
        let State::Waiting(start) = &self.state else { return None };
        Some(Outline { schema: self.schema(), ..start.outline()? })
    }

    /// Reads all the geometry to find the number of rows and vertices, the types and the bounds.
    pub fn measure(self) -> Result<Outline> {
        let mut outline = self.outline().unwrap_or_else(|| Outline {
            format: self.report.format.get().copied().unwrap_or_default(),
            schema: self.schema(),
            rows: 0,
            row_groups: 0,
            pages: 0,
            bounds: None,
            stated_extent: None,
            types: None,
            vertices: None,
            column_bytes: Vec::new(),
            is_marked: false,
        });
        let (mut bbox, mut rows, mut vertices, mut types) = (Bbox::EMPTY, 0, 0, BTreeSet::new());
        let (edges, mut shape) = (Edges::of_primary(&self.schema), Columns::new());
        for batch in self.select(&Query::new().geometry_only())? {
            let batch = batch?;
            rows += batch.num_rows() as u64;
            for geometry in WkbArray::new(batch.column(0)).iter().flat_map(WkbArray::iter).flatten()
            {
                let mut summary = wkb::summarize(geometry)?;
                if edges == Edges::Spherical {
                    shape.clear();
                    shape.push_wkb(geometry)?;
                    summary.bbox = edges.bbox_of_rows(&shape, 0..1);
                }
                (bbox, vertices) = (bbox.union(&summary.bbox), vertices + summary.vertices as u64);
                types.insert(summary.geometry_type);
            }
        }
        (outline.bounds, outline.stated_extent) =
            (Some(bbox).filter(|bbox| !bbox.is_empty()), None);
        Ok(Outline { rows, vertices: Some(vertices), types: Some(types), ..outline })
    }
}

impl Reader {
    fn advance(&mut self) -> Result<Option<RecordBatch>> {
        let mut batches = match std::mem::replace(&mut self.state, State::Done) {
            State::Waiting(start) if self.rows_left > 0 => start.start()?,
            State::Reading(batches) if self.rows_left > 0 => batches,
            _ => return Ok(None),
        };
        while let Some(batch) = batches.next().transpose()? {
            let (_, arrays, rows) = batch.into_parts();
            let batch = match &self.selected {
                Some((given, selection)) if !selection.takes_all_of(given) => {
                    selection.apply(&batch_of(given.clone(), arrays, rows)?, self.rows_seen)?
                }
                Some((given, _)) => batch_of(given.clone(), arrays, rows)?,
                None => batch_of(self.schema(), arrays, rows)?,
            };
            self.rows_seen += rows as u64;
            let kept = self.rows_left.min(batch.num_rows() as u64);
            if kept > 0 {
                (self.rows_left, self.state) = (self.rows_left - kept, State::Reading(batches));
                return Ok(Some(first_rows(batch, kept as usize)));
            }
        }
        Ok(None)
    }
}

impl Iterator for Reader {
    type Item = Result<RecordBatch>;

    fn next(&mut self) -> Option<Result<RecordBatch>> {
        let mut trimmer = std::mem::take(&mut self.trimmer);
        let next = contain_panic(|| trimmer.next_from(|| self.advance()));
        let next = next.inspect(|_| self.trimmer = trimmer).inspect_err(|_| self.rows_left = 0);
        next.map_err(|error| error.in_file(&self.name)).transpose()
    }
}

fn declare_crs(schema: Schema, options: &ReadOptions, report: &Report) -> Result<Schema> {
    let primary = primary_column(&schema)
        .ok_or_else(|| Error::data("no column is marked as GeoArrow geometry"))?;
    let Some(declared) = &options.crs else { return Ok(schema) };
    let field = schema.field(primary);
    let mut described = GeometryField::from_field(field)?;
    if !matches!(described.crs, Crs::Absent | Crs::Unknown) && !crs::same(&described.crs, declared)
    {
        report.warnings.add(format!(
            "its CRS, {}, is replaced by {declared} without reprojection",
            described.crs
        ));
    }
    if matches!(declared, Crs::Code(_)) && crs::to_projjson(declared).is_none() {
        report.warnings.add(format!("{declared} is not a known code; it is stored as it is"));
    }
    described.crs = declared.clone();
    let mut fields = schema.fields().to_vec();
    fields[primary] = Arc::new(geometry::field(field.name(), &described));
    Ok(Schema::new_with_metadata(fields, schema.metadata))
}
