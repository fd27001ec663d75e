//! Two passes, each over chunks of features in parallel: one for the columns' types, one for the rows.

use std::collections::HashMap;
use std::io::BufRead;
use std::sync::Arc;
use std::sync::atomic::Ordering::Relaxed;

use arrow_array::RecordBatch;
use arrow_schema::{Field, SchemaRef};
use geoschema::arrow::GeometryField;
use spq_columns::json_field;

use super::feature::{Feature, Members, kind_of, stored_text};
use super::frames::{Frame, Frames};
use super::{FEATURE_ID_KEY, shape};
use crate::interface::{Batches, Opened, ahead};
use crate::report::Report;
use crate::table::infer::{self, Seen};
use crate::table::row_builder::{self, RowBuilder, Value};
use crate::text::json::MIXED_KEY;
use crate::text::non_finite;
use crate::text::utf8::Text;
use crate::{Crs, Error, Result, crs, geometry};

const CHUNK_BYTES: usize = 1 << 20;
/// Properties whose names are data would otherwise make a table of endless, nearly empty columns.
const MAX_COLUMNS: usize = 10_000;
/// Sparse features are far larger as rows than as text.
const CHUNK_CELLS: usize = 1 << 19;

/// Some features' text, end to end.
#[derive(Default)]
struct Chunk {
    text: Vec<u8>,
    /// Where each ends in `text`, where it starts in the file, and its number from 1.
    features: Vec<(usize, u64, u64)>,
}

impl Chunk {
    fn iter(&self) -> impl Iterator<Item = (&[u8], u64, u64)> {
        let starts = [0].into_iter().chain(self.features.iter().map(|(end, ..)| *end));
        starts
            .zip(&self.features)
            .map(|(start, &(end, offset, number))| (&self.text[start..end], offset, number))
    }
}

struct Chunks<R> {
    text: Text,
    frames: Frames<R>,
    features: u64,
    most_features: usize,
    collection_crs: Vec<Crs>,
}

fn chunks(text: &Text, columns: usize) -> Result<Chunks<impl BufRead + Send + use<>>> {
    let frames = Frames::new(text.from(0)?);
    Ok(Chunks {
        text: text.clone(),
        frames,
        features: 0,
        most_features: CHUNK_CELLS / columns,
        collection_crs: Vec::new(),
    })
}

impl<R: BufRead> Iterator for Chunks<R> {
    type Item = Result<Chunk>;

    fn next(&mut self) -> Option<Result<Chunk>> {
        let chunk =
            self.next_chunk().map_err(|error| error.at(self.text.line_at(self.frames.start)));
        chunk.map(|chunk| Some(chunk).filter(|chunk| !chunk.features.is_empty())).transpose()
    }
}

impl<R: BufRead> Chunks<R> {
    fn next_chunk(&mut self) -> Result<Chunk> {
        let mut chunk = Chunk::default();
        while chunk.text.len() < CHUNK_BYTES && chunk.features.len() < self.most_features {
            let start = chunk.text.len();
            match self.frames.next(&mut chunk.text)? {
                None => break,
                Some(Frame::Item) => {
                    self.features += 1;
                    if self.features == 1
                        && let Ok(Ok(first)) = str::from_utf8(&chunk.text).map(Members::parse)
                    {
                        first.refuse_other_formats()?;
                    }
                    chunk.features.push((chunk.text.len(), self.frames.start, self.features));
                }
                Some(Frame::Collection) => {
                    let json =
                        String::from_utf8(chunk.text.split_off(start)).map_err(Error::data)?;
                    let json = non_finite::with_stand_ins(&json);
                    let collection = Members::parse(&json)?;
                    collection.refuse_other_formats()?;
                    if collection.type_name()? != "FeatureCollection" {
                        return Err(Error::data(
                            "not GeoJSON: an object with `features` is not a FeatureCollection",
                        ));
                    }
                    self.collection_crs.extend(collection.crs());
                    self.collection_crs.dedup();
                }
            }
        }
        Ok(chunk)
    }
}

/// The features that are not valid, with their offsets.
type Faults = Vec<(u64, Error)>;

/// What the first pass learns.
#[derive(Default)]
struct Survey {
    has_features: bool,
    id: infer::Survey,
    properties: Vec<(String, infer::Survey)>,
    positions: HashMap<String, usize>,
    crs: Vec<Crs>,
    foreign: Option<String>,
}

impl Survey {
    /// Features mostly list their properties in one order, which `guess` is the position in.
    fn position(&self, name: &str, guess: usize) -> Option<usize> {
        if self.properties.get(guess).is_some_and(|(known, _)| known == name) {
            Some(guess)
        } else {
            self.positions.get(name).copied()
        }
    }

    fn property(&mut self, name: &str, guess: usize) -> &mut infer::Survey {
        let position = self.position(name, guess).unwrap_or_else(|| {
            self.positions.insert(name.to_owned(), self.properties.len());
            self.properties.push((name.to_owned(), infer::Survey::default()));
            self.properties.len() - 1
        });
        &mut self.properties[position].1
    }

    /// Features that cannot be parsed are left for the second pass to report.
    fn of_chunk(chunk: &Chunk) -> Survey {
        let (mut survey, mut spare) = (Survey::default(), String::new());
        for (json, offset, _) in chunk.iter() {
            let Ok(feature) = Feature::parse(json, &mut spare) else { continue };
            let see = |column: &mut infer::Survey, json: &str| {
                column.see(kind_of(json), offset, || {
                    stored_text(json, Seen::default()).unwrap_or_default().into_owned()
                })
            };
            survey.has_features |= !feature.is_bare;
            see(&mut survey.id, feature.id.unwrap_or_default());
            for (guess, (name, json)) in feature.properties.0.iter().enumerate() {
                see(survey.property(name, guess), json);
            }
            survey.crs.extend(feature.crs);
            survey.crs.dedup();
            survey.foreign = survey.foreign.or(feature.foreign.map(Into::into));
        }
        survey
    }

    fn add(&mut self, other: Survey) -> Result<()> {
        self.has_features |= other.has_features;
        self.id.add(&other.id);
        for (guess, (name, column)) in other.properties.iter().enumerate() {
            self.property(name, guess).add(column);
        }
        self.crs.extend(other.crs);
        self.crs.dedup();
        self.foreign = self.foreign.take().or(other.foreign);
        if self.properties.len() > MAX_COLUMNS {
            return Err(Error::data(format!(
                "the features have more than {MAX_COLUMNS} different properties"
            )));
        }
        match &self.crs[..] {
            [first, rest @ ..]
                if let Some(other) = rest.iter().find(|other| !crs::same(first, other)) =>
            {
                Err(Error::data(format!("the file states two CRSs, {first} and {other}")))
            }
            _ => Ok(()),
        }
    }

    fn has_id(&self) -> bool {
        self.id.seen != Seen::default()
    }

    fn fields(&self, text: &Text, report: &Report) -> Vec<Field> {
        let field = |name: &str, column: &infer::Survey| {
            let (field, seen) = (row_builder::field(name, column.seen), column.seen);
            if seen.is_mixed() {
                column.warn_of_text(name, |offset| text.line_at(offset), &report.warnings);
            }
            match (seen.has(Seen::NESTED), seen.is_mixed()) {
                (true, false) => json_field(field),
                (true, true) => field.with_metadata([(MIXED_KEY.to_owned(), "true".to_owned())]),
                _ => field,
            }
        };
        let id = self.has_id().then(|| {
            let is_taken = |name: &str| {
                self.positions.keys().any(|property| property.eq_ignore_ascii_case(name))
            };
            let mut id = field(
                &geometry::unused_name(if is_taken("id") { "feature_id" } else { "id" }, is_taken),
                &self.id,
            );
            id.metadata_mut().insert(FEATURE_ID_KEY.to_owned(), "true".to_owned());
            id
        });
        id.into_iter()
            .chain(self.properties.iter().map(|(name, column)| field(name, column)))
            .collect()
    }

    fn read_chunk(
        &self,
        chunk: &Chunk,
        schema: &SchemaRef,
        report: &Report,
    ) -> Result<(Option<RecordBatch>, Faults)> {
        let (mut builder, mut faults, mut wkb) =
            (RowBuilder::new(schema.clone()), Vec::new(), Vec::new());
        let mut spare = String::new();
        let first_property = usize::from(self.has_id());
        for (json, offset, number) in chunk.iter() {
            wkb.clear();
            let mut cells = vec![None; first_property + self.properties.len()];
            let parsed = Feature::parse(json, &mut spare).and_then(|feature| {
                if feature.is_bare && self.has_features {
                    return Err(Error::data("expected a Feature, like the others"));
                }
                if let Some((cell, id)) = cells[..first_property].first_mut().zip(feature.id) {
                    *cell = Some(stored_text(id, self.id.seen)?);
                }
                for (guess, (name, json)) in feature.properties.0.iter().enumerate() {
                    let position = self
                        .position(name, guess)
                        .ok_or_else(|| Error::data("the file changed while it was being read"))?;
                    cells[first_property + position] = (*json != "null")
                        .then(|| stored_text(json, self.properties[position].1.seen))
                        .transpose()?;
                }
                feature
                    .geometry
                    .map_or(Ok(()), |json| shape::read(json, &mut wkb, &report.warnings))
            });
            match parsed {
                Ok(()) => {
                    cells.iter().try_for_each(|cell| {
                        builder.push(cell.as_deref().map_or(Value::Null, Value::Text))
                    })?;
                    builder.end_row(&wkb)?;
                }
                Err(error) => {
                    faults.push((offset, error.prefixed(format_args!("feature {number}"))))
                }
            }
        }
        Ok((builder.take()?, faults))
    }
}

pub(crate) fn open(text: Text, report: &Arc<Report>) -> Result<Opened> {
    let (mut survey, mut first_pass) = (Survey::default(), chunks(&text, 1)?);
    for part in ahead(
        first_pass.by_ref().map(|chunk| chunk.map(|chunk| move || Ok(Survey::of_chunk(&chunk)))),
    ) {
        survey.add(part?)?;
    }
    survey.add(Survey { crs: first_pass.collection_crs, ..Survey::default() })?;
    if let Some(name) = &survey.foreign {
        report.warnings.add(format!("features have members that GeoJSON does not define, such as {name:?}, which are left out"));
    }
    let described = GeometryField::new(survey.crs.first().cloned().unwrap_or_default());
    let schema = row_builder::schema(survey.fields(&text, report), "geometry", &described);

    let (shared, survey, report) = (Arc::new(schema.clone()), Arc::new(survey), report.clone());
    let start = move || {
        let (second_pass, own_report) = (chunks(&text, shared.fields().len())?, report.clone());
        report.total.store(text.len()?, Relaxed);
        let job = move |chunk: Chunk| {
            let (survey, schema, report) = (survey.clone(), shared.clone(), own_report.clone());
            report.done.store(chunk.features[0].1, Relaxed);
            move || survey.read_chunk(&chunk, &schema, &report)
        };
        let judge = move |read: Result<(Option<RecordBatch>, Faults)>| {
            let (batch, faults) = read?;
            faults.into_iter().try_for_each(|(offset, error)| {
                report.invalid_row(error, || text.line_at(offset))
            })?;
            Ok(batch)
        };
        Ok(Box::new(
            ahead(second_pass.map(move |chunk| chunk.map(&job)))
                .map(judge)
                .filter_map(Result::transpose),
        ) as Batches)
    };
    Ok(Opened { schema, start: Box::new(start) })
}
