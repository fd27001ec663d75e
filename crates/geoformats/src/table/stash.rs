//! Arrays that wait until something is known of all the rows. They stay in memory while there is room, and are
//! spilled after that.

use std::collections::HashSet;
use std::sync::atomic::{AtomicUsize, Ordering::Relaxed};
use std::sync::{Arc, Mutex, PoisonError};

use arrow_array::{Array, ArrayRef, UInt32Array};
use arrow_schema::DataType;
use spq_columns::{Entries, flatten, own_bytes, unflatten};
use spq_storage::{SpillFile, SpillRange, TempStore};

use crate::Result;

/// Any number of readers and writers may share one.
#[derive(Debug)]
pub(crate) struct Stash {
    room: Arc<AtomicUsize>,
    pub spill: SpillFile,
    /// Each list of types once, since a wide table's would outweigh its arrays' places.
    types: Mutex<HashSet<Arc<[DataType]>>>,
}

/// A part of a stash's memory, which goes back when this is dropped.
pub(crate) struct Claim(Arc<AtomicUsize>, usize);

impl Drop for Claim {
    fn drop(&mut self) {
        self.0.fetch_add(self.1, Relaxed);
    }
}

pub(crate) enum Kept {
    InMemory { arrays: Vec<ArrayRef>, _claim: Claim },
    Spilled { range: SpillRange, types: Arc<[DataType]>, dictionaries: Vec<ArrayRef> },
}

impl Stash {
    pub(crate) fn new(bytes: usize, store: TempStore) -> Stash {
        Stash {
            room: Arc::new(bytes.into()),
            spill: SpillFile::new(store),
            types: Mutex::default(),
        }
    }

    pub(crate) fn claim(&self, bytes: usize) -> Option<Claim> {
        let taken = self.room.try_update(Relaxed, Relaxed, |room| room.checked_sub(bytes));
        taken.ok().map(|_| Claim(self.room.clone(), bytes))
    }

    /// Gives the arrays back if there is no room for them in memory.
    pub(crate) fn hold(&self, arrays: Vec<ArrayRef>) -> Result<Kept, Vec<ArrayRef>> {
        const OVERHEAD: usize = 256;
        match self.claim(arrays.iter().map(|array| own_bytes(array) + OVERHEAD).sum()) {
            Some(_claim) => Ok(Kept::InMemory { arrays, _claim }),
            None => Err(arrays),
        }
    }

    pub(crate) fn keep(&self, arrays: Vec<ArrayRef>) -> Result<Kept> {
        self.hold(arrays).or_else(|arrays| {
            let mut bytes =
                Vec::with_capacity(arrays.iter().map(|array| own_bytes(array) + 64).sum());
            let mut dictionaries = Vec::new();
            let entries = &mut Entries::All(&mut dictionaries);
            for array in &arrays {
                if array.get_buffer_memory_size() <= 2 * own_bytes(array) + 1024 {
                    flatten(array, entries, &mut bytes)?;
                    continue;
                }
                let all = UInt32Array::from_iter_values(0..array.len() as u32);
                flatten(&arrow_select::take::take(array, &all, None)?, entries, &mut bytes)?;
            }
            Ok(Kept::Spilled {
                range: self.spill.put(&bytes)?,
                types: self.types_of(&arrays),
                dictionaries,
            })
        })
    }

    fn types_of(&self, arrays: &[ArrayRef]) -> Arc<[DataType]> {
        let own: Arc<[_]> = arrays.iter().map(|array| array.data_type().clone()).collect();
        let mut known = self.types.lock().unwrap_or_else(PoisonError::into_inner);
        known.get(&own).cloned().unwrap_or_else(|| {
            known.insert(own.clone());
            own
        })
    }

    pub(crate) fn take(&self, kept: Kept) -> Result<Vec<ArrayRef>> {
        match kept {
            Kept::InMemory { arrays, .. } => Ok(arrays),
            Kept::Spilled { range, types, dictionaries } => {
                let all = self.spill.get(&range)?;
                let mut bytes = &all[..];
                types
                    .iter()
                    .map(|data_type| Ok(unflatten(&mut bytes, data_type, &dictionaries)?))
                    .collect()
            }
        }
    }
}

#[test]
fn a_spilled_dictionary_keeps_its_unused_entries() {
    use arrow_array::cast::AsArray;
    use arrow_array::{DictionaryArray, Int32Array, StringArray};

    let entries: ArrayRef = Arc::new(StringArray::from(vec!["low", "unused", "high"]));
    let stash = Stash::new(0, TempStore::default());
    for (keys, is_shared) in [(vec![2, 0], true), (vec![2, 0, 0, 2], false)] {
        let array: ArrayRef =
            Arc::new(DictionaryArray::new(Int32Array::from(keys), entries.clone()));
        let back = stash.take(stash.keep(vec![array.clone()]).unwrap()).unwrap().remove(0);
        let values = back.as_any_dictionary().values();
        assert_eq!((&back, values), (&array, &entries));
        assert_eq!(values.to_data().ptr_eq(&entries.to_data()), is_shared);
    }
}
