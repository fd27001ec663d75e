//! Deals rows out by the values of their key columns, and holds them until each partition can be written.

use std::collections::HashMap;

use ahash::RandomState;
use arrow_array::{Array, ArrayRef, RecordBatch, UInt32Array};
use arrow_cast::display::array_value_to_string;
use arrow_schema::{DataType, Field, SchemaRef};
use arrow_select::take::take;
use rayon::prelude::*;
use spq_columns::{
    Dictionaries, Entries, Place, Raw, Unused, batch_of, compact, flatten, has_dictionary,
    interleave, row_bytes, total_bytes, unflatten, unpack, value_type,
};
use spq_storage::{SpillFile, SpillRange, TempStore, partition_name};

use crate::{Error, Result};

/// More than this is most likely a mistake, such as partitioning by an id.
const MAX_PARTITIONS: usize = 100_000;
/// A partition's rows are gathered in batches of about this many bytes.
const BATCH_BYTES: usize = 2 << 20;

/// A folder of some level. The top one has the empty path.
#[derive(Default)]
struct Folder {
    path: String,
    /// The folders in it by their values' bytes, and the one for null.
    children: HashMap<Box<[u8]>, usize, RandomState>,
    null: Option<usize>,
    /// At the last level: its rows in memory, where each of their batches ends, and the bytes of the last batch.
    places: Vec<Place>,
    ends: Vec<usize>,
    last_bytes: usize,
    spilled: Vec<SpilledBatch>,
    /// The size of all its rows.
    bytes: usize,
}

/// The arrays of some rows, and their number.
type Rows = (Vec<ArrayRef>, usize);

struct SpilledBatch {
    range: SpillRange,
    rows: usize,
    /// The large dictionaries, which stay in memory.
    dictionaries: Vec<ArrayRef>,
}

pub(super) struct Partitioner {
    /// The positions of the key columns in the batches, and of the columns that the files get.
    keys: Vec<usize>,
    stored: Vec<usize>,
    /// The schema of the files.
    schema: SchemaRef,
    folders: Vec<Folder>,
    partitions: Vec<usize>,
    /// By stored column: its arrays in memory.
    arrays: Vec<Vec<ArrayRef>>,
    held_bytes: usize,
    max_held_bytes: usize,
    spill: SpillFile,
}

/// Refuses a column whose values other tools would not get back from a folder's name.
pub(super) fn check_key(field: &Field) -> Result<()> {
    match value_type(field.data_type()) {
        values if values.is_string() || values.is_integer() => Ok(()),
        DataType::Boolean | DataType::Date32 | DataType::Timestamp(_, None) => Ok(()),
        other => Err(Error::Usage(format!(
            "a folder's name can hold text, an integer, a boolean, a date or a time with no zone, and `{}` is {other}",
            field.name()
        ))),
    }
}

impl Partitioner {
    /// Holds up to `memory` bytes of rows, and spills the rest.
    pub(super) fn new(
        keys: Vec<usize>,
        stored: Vec<usize>,
        schema: SchemaRef,
        memory: usize,
        store: TempStore,
    ) -> Partitioner {
        Partitioner {
            arrays: vec![Vec::new(); stored.len()],
            keys,
            stored,
            schema,
            folders: vec![Folder::default()],
            partitions: Vec::new(),
            held_bytes: 0,
            max_held_bytes: memory,
            spill: SpillFile::new(store),
        }
    }

    fn add_folder(
        &mut self,
        parent: usize,
        key: &str,
        values: &ArrayRef,
        row: usize,
    ) -> Result<usize> {
        let refuse = |cause: String| Error::Input(format!("`{key}` cannot name a folder: {cause}"));
        let text = values.is_valid(row).then(|| array_value_to_string(values, row));
        let text = text.transpose().map_err(|error| refuse(error.to_string()))?;
        let name = partition_name(key, text.as_deref()).map_err(refuse)?;
        let path = format!("{}{name}/", self.folders[parent].path);
        if path.matches('/').count() == self.keys.len() {
            if self.partitions.len() == MAX_PARTITIONS {
                return Err(refuse(format!(
                    "there are more partitions than the limit of {MAX_PARTITIONS}"
                )));
            }
            self.partitions.push(self.folders.len());
        }
        self.folders.push(Folder { path, ..Folder::default() });
        Ok(self.folders.len() - 1)
    }

    /// The position of each row's partition among the folders.
    fn folders_of(&mut self, batch: &RecordBatch) -> Result<Vec<usize>> {
        let mut folders = vec![0; batch.num_rows()];
        for key in self.keys.clone() {
            let (name, values) = (batch.schema_ref().field(key).name(), unpack(batch.column(key))?);
            let (raw, nulls) = (Raw::of(&values)?, values.logical_nulls());
            for (row, folder) in folders.iter_mut().enumerate() {
                let value =
                    nulls.as_ref().is_none_or(|nulls| nulls.is_valid(row)).then(|| raw.get(row));
                let parent = &self.folders[*folder];
                if let Some(known) =
                    value.map_or(parent.null, |value| parent.children.get(value).copied())
                {
                    *folder = known;
                    continue;
                }
                let new = self.add_folder(*folder, name, &values, row)?;
                let parent = &mut self.folders[std::mem::replace(folder, new)];
                match value {
                    Some(value) => _ = parent.children.insert(value.into(), new),
                    None => parent.null = Some(new),
                }
            }
        }
        Ok(folders)
    }

    pub(super) fn push(&mut self, batch: &RecordBatch) -> Result<()> {
        let mut columns: Vec<_> =
            self.stored.iter().map(|&column| batch.column(column).clone()).collect();
        let (folders, sizes) =
            rayon::join(|| self.folders_of(batch), || row_bytes(batch.num_rows(), &columns));
        let (folders, number) = (folders?, self.arrays[0].len());
        // Rows that are grouped now, while the batch is in the cache, are much quicker to gather later.
        let mut order: Vec<u64> =
            folders.iter().zip(0..).map(|(&folder, row)| (folder as u64) << 32 | row).collect();
        if !order.is_sorted() {
            order.sort_unstable();
            let rows = UInt32Array::from_iter_values(order.iter().map(|&key| key as u32));
            let grouped =
                columns.par_iter().map(|array| take(array, &rows, None)).collect::<Result<_, _>>();
            columns = grouped.map_err(spq_columns::Error::from)?;
        }
        for (row, key) in order.into_iter().enumerate() {
            let (folder, bytes) = ((key >> 32) as usize, sizes[key as u32 as usize]);
            let folder = &mut self.folders[folder];
            if folder.last_bytes >= BATCH_BYTES {
                folder.ends.push(folder.places.len());
                folder.last_bytes = 0;
            }
            folder.places.push((number, row));
            folder.last_bytes += bytes;
            folder.bytes += bytes;
        }
        self.held_bytes += total_bytes(&columns) + 2 * size_of::<Place>() * batch.num_rows();
        self.arrays.iter_mut().zip(columns).for_each(|(arrays, array)| arrays.push(array));
        if self.held_bytes > self.max_held_bytes { self.spill_all() } else { Ok(()) }
    }

    /// One column of the rows at `places`.
    fn column(&self, column: usize, places: &[Place]) -> spq_columns::Result<ArrayRef> {
        let (field, arrays) = (self.schema.field(column), &self.arrays[column]);
        if !has_dictionary(field.data_type()) {
            let arrays: Vec<&dyn Array> = arrays.iter().map(AsRef::as_ref).collect();
            return compact(&interleave(&arrays, places)?, Unused::Buffers);
        }
        // Each partition would otherwise repeat the values of all. Ordered categories stay, since they are a scale.
        let unused = if Dictionaries::has_order(field) { Unused::Buffers } else { Unused::Values };
        let of_batch = |places: &[Place]| {
            let rows = UInt32Array::from_iter_values(places.iter().map(|&(_, row)| row as u32));
            compact(&take(&arrays[places[0].0], &rows, None)?, unused)
        };
        let pieces: Vec<_> =
            places.chunk_by(|a, b| a.0 == b.0).map(of_batch).collect::<Result<_, _>>()?;
        Dictionaries::concat(field, &pieces)
    }

    /// The rows at `places` as one batch, or as several if their dictionaries together outgrow their keys.
    fn gather(&self, places: &[Place]) -> Vec<Result<Rows>> {
        match (0..self.stored.len()).map(|column| self.column(column, places)).collect() {
            Err(spq_columns::Error::KeysOutgrown) if places.len() > 1 => {
                places.chunks(places.len().div_ceil(2)).flat_map(|half| self.gather(half)).collect()
            }
            columns => vec![columns.map(|columns| (columns, places.len())).map_err(Error::from)],
        }
    }

    /// A partition's rows in memory, in batches.
    fn gathered<'a>(&'a self, folder: &'a Folder) -> impl Iterator<Item = Result<Rows>> + 'a {
        let starts = [0].into_iter().chain(folder.ends.iter().copied());
        let ranges = starts.zip(folder.ends.iter().copied().chain([folder.places.len()]));
        ranges
            .filter(|(start, end)| start < end)
            .flat_map(|(start, end)| self.gather(&folder.places[start..end]))
    }

    fn spill_all(&mut self) -> Result<()> {
        let spill = |gathered: Result<Rows>| {
            let ((columns, rows), mut bytes, mut dictionaries) =
                (gathered?, Vec::new(), Vec::new());
            for array in &columns {
                flatten(array, &mut Entries::All(&mut dictionaries), &mut bytes)?;
            }
            Ok(SpilledBatch { range: self.spill.put(&bytes)?, rows, dictionaries })
        };
        let of_folder = |folder| self.gathered(folder).map(spill).collect::<Result<Vec<_>>>();
        let spilled: Vec<_> = self.folders.par_iter().map(of_folder).collect::<Result<_>>()?;
        for (folder, spilled) in self.folders.iter_mut().zip(spilled) {
            folder.spilled.extend(spilled);
            (folder.places, folder.ends, folder.last_bytes) = (Vec::new(), Vec::new(), 0);
        }
        self.arrays.iter_mut().for_each(Vec::clear);
        self.held_bytes = 0;
        Ok(())
    }

    /// Each partition's number, path and size in bytes. Neighbours here have neighbouring rows in memory.
    pub(super) fn partitions(&self) -> Vec<(usize, &str, usize)> {
        let describe =
            |&number: &usize| (number, &*self.folders[number].path, self.folders[number].bytes);
        self.partitions.iter().map(describe).collect()
    }

    /// One partition's rows, in the order in which they came.
    pub(super) fn batches(&self, partition: usize) -> impl Iterator<Item = Result<RecordBatch>> {
        let load = |SpilledBatch { range, rows, dictionaries }: &SpilledBatch| {
            let all = self.spill.get(range)?;
            let (mut bytes, mut columns) = (&all[..], Vec::new());
            for field in self.schema.fields() {
                columns.push(unflatten(&mut bytes, field.data_type(), dictionaries)?);
            }
            Ok((columns, *rows))
        };
        let folder = &self.folders[partition];
        folder.spilled.iter().map(load).chain(self.gathered(folder)).map(|gathered| {
            let (columns, rows) = gathered?;
            Ok(batch_of(self.schema.clone(), columns, rows).map_err(spq_columns::Error::from)?)
        })
    }
}
