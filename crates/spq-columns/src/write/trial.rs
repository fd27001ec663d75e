//! Finds each leaf's smallest encoding by trying them on a sample.
//!
//! BYTE_STREAM_SPLIT is not among them, since Spark 4.0 refuses it.

use std::collections::HashMap;

use arrow_array::ArrayRef;
use arrow_schema::DataType;
use parquet::arrow::arrow_writer::{ArrowColumnWriter, ArrowLeafColumn, compute_leaves};
use parquet::basic::{Encoding, PageType, Type as Physical};
use parquet::file::metadata::ColumnChunkMetaData;
use parquet::file::properties::WriterPropertiesBuilder;
use parquet::schema::types::ColumnDescPtr;

use super::distinct::{Distinct, may_fit};
use super::writers::leaf_writers;
use super::{Chunk, Column};
use crate::Result;
use crate::nested::leaf_fields;

/// A sample of no more bytes says nothing, and its leaf hardly matters.
const TRIFLE_BYTES: i64 = 128;

/// Under this many bytes, a leaf has too little to gain from a large dictionary.
const LARGE_CHUNK_BYTES: i64 = 64 << 10;

/// How one leaf is written.
#[derive(Clone, Copy)]
struct Choice {
    has_dictionary: bool,
    /// The encoding without a dictionary, or once the dictionary is full.
    encoding: Encoding,
}

/// What a leaf can have besides a dictionary, the likeliest first.
fn encodings(leaf: &ColumnDescPtr) -> &'static [Encoding] {
    match leaf.physical_type() {
        Physical::INT32 | Physical::INT64 => &[Encoding::PLAIN, Encoding::DELTA_BINARY_PACKED],
        Physical::BYTE_ARRAY => {
            &[Encoding::DELTA_LENGTH_BYTE_ARRAY, Encoding::PLAIN, Encoding::DELTA_BYTE_ARRAY]
        }
        _ => &[Encoding::PLAIN],
    }
}

/// The size of an encoded sample of a leaf.
struct Outcome {
    bytes: i64,
    /// The bytes of the dictionary, if all values went into one.
    dictionary: Option<i64>,
}

fn values_in(chunk: &ColumnChunkMetaData) -> i64 {
    chunk.num_values() - chunk.statistics().and_then(|own| own.null_count_opt()).unwrap_or(0) as i64
}

impl Outcome {
    fn of(chunk: &Chunk) -> Outcome {
        let metadata = &chunk.close().metadata;
        let mut kinds = metadata.page_encoding_stats().into_iter().flatten();
        let fits = kinds.all(|pages| {
            pages.page_type == PageType::DICTIONARY_PAGE
                || pages.encoding == Encoding::RLE_DICTIONARY
        });
        let dictionary = fits.then(|| chunk.dictionary_bytes() as i64);
        Outcome { bytes: metadata.compressed_size(), dictionary }
    }
}

/// The encodings of one column's leaves in one row group.
pub struct Encodings<'a> {
    column: &'a Column,
    leaves: &'a [ColumnDescPtr],
    /// By leaf. `None` leaves it as the properties have it.
    choices: Vec<Option<Choice>>,
}

impl<'a> Encodings<'a> {
    /// A dictionary for each leaf, and then its likeliest encoding.
    pub fn untried(column: &'a Column, leaves: &'a [ColumnDescPtr]) -> Encodings<'a> {
        // Properties name a leaf by its path, which fields of one name share.
        let mut uses = HashMap::new();
        leaves.iter().for_each(|leaf| *uses.entry(leaf.path()).or_insert(0) += 1);
        let choices = leaves.iter().zip(leaf_fields(column.working())).map(|(leaf, field)| {
            let is_free = !matches!(field.data_type(), DataType::Dictionary(..))
                && leaf.physical_type() != Physical::BOOLEAN;
            (is_free && uses[leaf.path()] == 1)
                .then(|| Choice { has_dictionary: true, encoding: encodings(leaf)[0] })
        });
        Encodings { column, leaves, choices: choices.collect() }
    }

    /// Adds the chosen encodings to `properties`.
    pub fn apply(&self, properties: WriterPropertiesBuilder) -> WriterPropertiesBuilder {
        self.with(
            properties,
            self.choices.iter().enumerate().filter_map(|(leaf, own)| Some((leaf, (*own)?))),
        )
    }

    fn with(
        &self,
        properties: WriterPropertiesBuilder,
        choices: impl Iterator<Item = (usize, Choice)>,
    ) -> WriterPropertiesBuilder {
        choices.fold(properties, |properties, (leaf, choice)| {
            let path = self.leaves[leaf].path();
            properties
                .set_column_dictionary_enabled(path.clone(), choice.has_dictionary)
                .set_column_encoding(path.clone(), choice.encoding)
        })
    }

    /// Encodes some leaves of a sample with these choices, and gives their sizes.
    fn trial(
        &self,
        properties: &WriterPropertiesBuilder,
        sample: &[ArrowLeafColumn],
        choices: &[(usize, Choice)],
    ) -> Result<Vec<Outcome>> {
        if choices.is_empty() {
            return Ok(Vec::new());
        }
        let bare = properties.clone().set_dictionary_enabled(false);
        let properties = self.with(bare, choices.iter().copied()).build();
        let writers =
            leaf_writers(self.column.working(), self.column.stored().clone(), properties)?;
        let is_tried =
            |(leaf, _): &(usize, _)| choices.binary_search_by_key(leaf, |(own, _)| *own).is_ok();
        let size = |(leaf, mut writer): (usize, ArrowColumnWriter)| {
            writer.write(&sample[leaf])?;
            Ok(Outcome::of(&Chunk::FromArrow(writer.close()?)))
        };
        writers.into_iter().enumerate().filter(is_tried).map(size).collect()
    }

    /// Gives each leaf what is smallest on some rows. Returns the leaves where a dictionary came close to the
    /// best: one pays only over many rows, and may fill up, so those deserve [`retry`](Self::retry) on more.
    pub fn choose(
        &mut self,
        properties: &WriterPropertiesBuilder,
        sample: &ArrayRef,
    ) -> Result<Vec<usize>> {
        let sample = compute_leaves(self.column.working(), sample)?;
        let free: Vec<_> = self
            .choices
            .iter()
            .enumerate()
            .filter_map(|(leaf, own)| Some((leaf, (*own)?)))
            .collect();
        let mut open = Vec::new();
        for (&(leaf, _), Outcome { bytes, dictionary }) in
            free.iter().zip(self.trial(properties, &sample, &free)?)
        {
            // Where the entries are a small part, values repeat too much for anything else to win by much.
            if bytes > TRIFLE_BYTES && dictionary.is_none_or(|entries| 5 * entries > bytes) {
                open.push((leaf, dictionary.map(|_| bytes), i64::MAX));
            } else {
                self.choices[leaf] =
                    Some(Choice { has_dictionary: true, encoding: Encoding::PLAIN });
            }
        }
        for turn in 0..3 {
            let choice = |leaf: usize| {
                Some(Choice {
                    has_dictionary: false,
                    encoding: *encodings(&self.leaves[leaf]).get(turn)?,
                })
            };
            let choices: Vec<_> =
                open.iter().filter_map(|&(leaf, ..)| Some((leaf, choice(leaf)?))).collect();
            let tried = open.iter_mut().filter(|(leaf, ..)| choice(*leaf).is_some());
            for ((leaf, _, least), Outcome { bytes, .. }) in
                tried.zip(self.trial(properties, &sample, &choices)?)
            {
                // Later encodings are slower to read, so they must win clearly.
                if bytes + bytes / 64 * (turn as i64) < *least {
                    (self.choices[*leaf], *least) = (choice(*leaf), bytes);
                }
            }
        }
        let mut doubtful = Vec::new();
        for (leaf, with_dictionary, least) in open {
            match with_dictionary {
                Some(bytes) if 8 * bytes <= 7 * least => {
                    self.choices[leaf].iter_mut().for_each(|own| own.has_dictionary = true)
                }
                Some(bytes) if 4 * bytes < 5 * least => doubtful.push(leaf),
                _ => {}
            }
        }
        Ok(doubtful)
    }

    /// Gives some leaves a dictionary if that is smaller on these rows.
    pub fn retry(
        &mut self,
        properties: &WriterPropertiesBuilder,
        sample: &ArrayRef,
        leaves: &[usize],
    ) -> Result<()> {
        let sample = compute_leaves(self.column.working(), sample)?;
        let choices = |has_dictionary| -> Vec<_> {
            leaves
                .iter()
                .filter_map(|&leaf| Some((leaf, Choice { has_dictionary, ..self.choices[leaf]? })))
                .collect()
        };
        let with =
            choices(true).into_iter().zip(self.trial(properties, &sample, &choices(true))?);
        let (fitting, sizes): (Vec<_>, Vec<_>) =
            with.filter(|(_, outcome)| outcome.dictionary.is_some()).unzip();
        let without: Vec<_> = fitting
            .iter()
            .map(|&(leaf, own)| (leaf, Choice { has_dictionary: false, ..own }))
            .collect();
        for (((leaf, choice), with), without) in
            fitting.into_iter().zip(sizes).zip(self.trial(properties, &sample, &without)?)
        {
            if with.bytes <= without.bytes {
                self.choices[leaf] = Some(choice);
            }
        }
        Ok(())
    }

    /// The leaves whose `chunks` are large enough to be worth [`enlarge`](Self::enlarge).
    pub fn bulky(&self, chunks: &[Chunk]) -> Vec<usize> {
        let is_bulky = |&leaf: &usize| {
            let chunk = &chunks[leaf].close().metadata;
            self.choices[leaf].is_some()
                && chunk.compressed_size() > LARGE_CHUNK_BYTES.max(2 * values_in(chunk))
        };
        (0..chunks.len()).filter(is_bulky).collect()
    }

    /// Gives a dictionary to those of `leaves` whose chunk it is likely to bring to a `share` or less, and returns them.
    /// `sample` has rows from all over, and `most_bytes` is the limit on a dictionary.
    pub fn enlarge(
        &mut self,
        sample: &ArrayRef,
        chunks: &[Chunk],
        leaves: &[usize],
        (most_bytes, share): (usize, f64),
    ) -> Result<Vec<usize>> {
        let (sample, mut enlarged) = (crate::leaves(sample), Vec::new());
        for &leaf in leaves {
            let Some(Distinct { entries, bytes }) = Distinct::behind(&sample[leaf])? else {
                continue;
            };
            let chunk = &chunks[leaf].close().metadata;
            let (values, stored) = (values_in(chunk) as f64, chunk.compressed_size() as f64);
            // An entry compresses about as a value did.
            let likely = entries as f64 * stored / values + values * (entries as f64).log2() / 8.0;
            if may_fit(bytes, most_bytes) && likely <= share * stored {
                self.choices[leaf].iter_mut().for_each(|own| own.has_dictionary = true);
                enlarged.push(leaf);
            }
        }
        Ok(enlarged)
    }
}
