//! Describes inputs, for `spq info` and for a folder's index.

use std::path::Path;

use serde_json::{Value, json};
use spatial_parquet::{Info, OverviewInfo, Sort, update_overviews};
use spq_catalog::write_index;
use spq_select::{Outline, around};
use spq_storage::{Found, as_url, display_name};

use crate::input::Input;
use crate::{Error, Options, Result, Table};

/// What [`describe`] found.
#[derive(Debug, Clone)]
#[non_exhaustive]
pub struct Description {
    /// The names of the inputs' formats.
    pub format: String,
    /// In a format that has no row groups, their number and each column's size are 0.
    pub info: Info,
    /// What the overviews hold, if the inputs are Spatial Parquet that has some.
    pub overviews: Option<OverviewInfo>,
    /// What was assumed of the inputs.
    pub warnings: Vec<String>,
}

impl Description {
    /// [`Info::to_json`], with the format.
    pub fn to_json(&self) -> String {
        let mut json: Value = serde_json::from_str(&self.info.to_json()).unwrap_or_default();
        json["format"] = json!(self.format);
        json["overviews"] = self.overviews.as_ref().map_or(Value::Null, OverviewInfo::to_json);
        format!("{json:#}")
    }
}

/// An input's outline. Its geometry is read too, unless the outline from its metadata `is_enough`.
fn outline_of_input(input: &Input, is_enough: impl Fn(&Outline) -> bool) -> Result<Outline> {
    let known = input.outline.clone().filter(|outline| is_enough(outline) && !input.skips_rows);
    match known.map_or_else(|| input.take_reader(), |_| Ok(None))? {
        Some(reader) => Ok(reader.measure()?),
        None => input
            .outline
            .clone()
            .ok_or_else(|| Error::in_input(&input.name, "it cannot be described")),
    }
}

fn has_bounds(outline: &Outline) -> bool {
    outline.bounds.is_none_or(|bbox| !bbox.is_empty())
}

/// Describes any inputs as one table. Parquet is known by its footers, and other formats are read through.
/// The options' query is not used.
pub fn describe(inputs: &[impl AsRef<Path>], options: &Options) -> Result<Description> {
    let table = Table::open(inputs, &options.for_description())?;
    let (opened, warnings) = (&table.opened, table.scan().warnings());
    if let Some(reader) = table.as_spatial().filter(|reader| reader.schema() == opened.schema) {
        return Ok(Description {
            format: Outline::from(reader).format.to_owned(),
            info: reader.info(),
            overviews: reader.overviews()?,
            warnings,
        });
    }
    // A remote input is not downloaded just to find its extent.
    let outline_of = |input: &Input| {
        outline_of_input(input, |outline| {
            input.is_remote || outline.stated_extent.is_some() || has_bounds(outline)
        })
    };
    let outlines: Vec<_> = opened.inputs.iter().map(outline_of).collect::<Result<_>>()?;
    let mut formats: Vec<_> = outlines.iter().map(|outline| outline.format).collect();
    formats.sort_unstable();
    formats.dedup();
    let bytes_of = |field: &arrow_schema::FieldRef| {
        outlines
            .iter()
            .filter_map(|outline| {
                outline.column_bytes.get(outline.schema.index_of(field.name()).ok()?)
            })
            .sum()
    };
    let types: Option<Vec<_>> = outlines.iter().map(|outline| outline.types.clone()).collect();
    let all = Outline {
        schema: opened.schema.clone(),
        rows: outlines.iter().map(|outline| outline.rows).sum(),
        row_groups: outlines.iter().map(|outline| outline.row_groups).sum(),
        bounds: around(outlines.iter().map(|outline| outline.stated_extent.or(outline.bounds))),
        stated_extent: None,
        types: types.map(|types| types.into_iter().flatten().collect()),
        vertices: outlines.iter().map(|outline| outline.vertices).sum(),
        column_bytes: opened.schema.fields().iter().map(bytes_of).collect(),
        ..outlines[0].clone()
    };
    let files = table.as_spatial().map_or(outlines.len(), |reader| reader.info().files);
    let mut info = Info::from(&all);
    (info.files, info.bytes) = (files, opened.inputs.iter().map(|input| input.bytes).sum());
    Ok(Description { format: formats.join(", "), info, overviews: None, warnings })
}

/// Writes a folder's index anew, and returns its numbers of files and of rows. The files may be Spatial
/// Parquet or GeoParquet. Of those with no statistics it reads the geometry.
pub fn index(folder: impl AsRef<Path>) -> Result<(usize, u64)> {
    index_with(folder, &Options::new())
}

/// As [`index`], and then makes the [overviews](Options::overviews) that the options ask for. Those that the folder has are
/// brought up to date in any case.
pub fn index_with(folder: impl AsRef<Path>, options: &Options) -> Result<(usize, u64)> {
    let folder = folder.as_ref();
    if as_url(folder).is_none() && !folder.is_dir() {
        return Err(Error::in_input(&display_name(folder), "there is no such folder"));
    }
    let of_file = |file: &Found| {
        outline_of_input(&Input::open(file, &Options::new(), None)?, |outline| {
            has_bounds(outline) || !outline.is_marked
        })
    };
    let totals = write_index(folder, true, of_file)?;
    update_overviews(folder, &options.writing(Sort::Hilbert))?;
    Ok(totals)
}
