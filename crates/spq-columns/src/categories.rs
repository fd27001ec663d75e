//! The entries of one leaf's dictionaries, each once and in their order.

use ahash::RandomState;
use arrow_array::cast::AsArray;
use arrow_array::{Array, ArrayRef, Int32Array, UInt32Array, make_array, new_empty_array};
use arrow_schema::DataType;
use arrow_select::{concat::concat, take::take};
use hashbrown::HashTable;

use crate::conform::conform;
use crate::hint::is_paged;
use crate::raw::Raw;
use crate::units::strict_cast;
use crate::{Error, Result, Unused, compact, own_bytes};

/// With no order to keep, a larger dictionary is only a way to save space, and every window decodes it.
const UNORDERED_BYTES: usize = 1 << 20;
const MOST_UNORDERED_BYTES: usize = 8 << 20;

#[derive(Debug, Clone)]
pub(crate) struct Categories {
    pub values: ArrayRef,
    /// The bytes of `values`, once there are any.
    raw: Option<Raw>,
    /// The positions in `values`, hashed by the bytes of the value at each.
    positions: HashTable<u32>,
    hasher: RandomState,
    /// The last dictionary, since batches often share theirs.
    last_noted: Option<ArrayRef>,
    largest_noted: usize,
    /// False also once two dictionaries have contradicted each other.
    pub is_ordered: bool,
    pub bytes: usize,
}

impl Categories {
    pub(crate) fn of(values: &ArrayRef) -> Result<Categories> {
        let mut categories = Categories::new(values.data_type(), false);
        categories.note(values).map(|()| categories)
    }

    pub(crate) fn new(values: &DataType, is_ordered: bool) -> Categories {
        Categories {
            values: new_empty_array(values),
            raw: None,
            positions: HashTable::new(),
            hasher: RandomState::new(),
            last_noted: None,
            largest_noted: 0,
            is_ordered,
            bytes: 0,
        }
    }

    /// The most bytes that are worth keeping, if `next` is to be noted. A dictionary that outgrows every batch's own, as new
    /// values keep coming, would save nothing.
    pub(crate) fn most_bytes(&self, next: &ArrayRef) -> usize {
        let is_paged = is_paged(self.values.data_type());
        let largest = own_bytes(next).max(self.largest_noted);
        match (self.is_ordered, is_paged) {
            (true, _) => usize::MAX,
            (false, true) => (2 * largest).clamp(UNORDERED_BYTES, MOST_UNORDERED_BYTES),
            (false, false) => UNORDERED_BYTES,
        }
    }

    /// Whether a row group of so many rows should have all these entries.
    pub(crate) fn suits(&self, rows: usize) -> bool {
        self.is_ordered || self.bytes <= UNORDERED_BYTES || rows >= 2 * self.values.len()
    }

    /// New entries go last, or if the order means something, just before the known one that follows them.
    pub(crate) fn note(&mut self, dictionary: &ArrayRef) -> Result<()> {
        if self.last_noted.as_ref().is_some_and(|last| last.to_data().ptr_eq(&dictionary.to_data()))
        {
            return Ok(());
        }
        self.last_noted = Some(dictionary.clone());
        self.largest_noted = self.largest_noted.max(own_bytes(dictionary));
        let known = self.values.len() as u32;
        // Each new entry's row in `dictionary`, and the known position that it goes before.
        let (mut added, mut placed, mut last_known) = (Vec::<(u32, u32)>::new(), 0, 0);
        let (given, hasher) = (Raw::of(dictionary)?, &self.hasher);
        for row in (0..dictionary.len()).filter(|&row| dictionary.is_valid(row)) {
            let at = |position: &u32| match &self.raw {
                Some(raw) if *position < known => raw.get(*position as usize),
                _ => given.get(added[(position - known) as usize].0 as usize),
            };
            let (bytes, next) = (given.get(row), self.positions.len() as u32);
            let entry = self.positions.entry(
                hasher.hash_one(bytes),
                |own| at(own) == bytes,
                |own| hasher.hash_one(at(own)),
            );
            match *entry.or_insert(next).get() {
                position if position == next => {
                    added.push((row as u32, known));
                    self.bytes += bytes.len() + 4;
                }
                position if position < known && self.is_ordered => {
                    self.is_ordered = position >= last_known;
                    added[placed..].iter_mut().for_each(|(_, before)| *before = position);
                    (placed, last_known) = (added.len(), position);
                }
                _ => {}
            }
        }
        if added.is_empty() {
            return Ok(());
        }
        // The first dictionary is often the only one, and then needs no copy.
        self.values = if known == 0 && added.len() == dictionary.len() {
            dictionary.clone()
        } else {
            let rows = UInt32Array::from_iter_values(added.iter().map(|(row, _)| *row));
            concat(&[&self.values, &take(dictionary, &rows, None)?])?
        };
        if placed > 0 {
            let mut order: Vec<u32> = (0..self.values.len() as u32).collect();
            order.sort_by_key(|&position| {
                position
                    .checked_sub(known)
                    .map_or((position, true), |new| (added[new as usize].1, false))
            });
            let mut moved = vec![0; order.len()];
            (0..).zip(&order).for_each(|(new, &old)| moved[old as usize] = new);
            self.positions.iter_mut().for_each(|position| *position = moved[*position as usize]);
            self.values = take(&self.values, &UInt32Array::from(order), None)?;
        }
        self.raw = Some(Raw::of(&self.values)?);
        Ok(())
    }

    /// The entries that `others` has too.
    pub(crate) fn among(&self, others: &Categories) -> Result<Categories> {
        let raw = Raw::of(&self.values)?;
        let shared = (0..self.values.len()).filter(|&at| others.position(raw.get(at)).is_some());
        let shared = UInt32Array::from_iter_values(shared.map(|at| at as u32));
        Categories::of(&compact(&take(&self.values, &shared, None)?, Unused::Values)?)
    }

    fn position(&self, bytes: &[u8]) -> Option<u32> {
        let raw = self.raw.as_ref()?;
        self.positions
            .find(self.hasher.hash_one(bytes), |&own| raw.get(own as usize) == bytes)
            .copied()
    }

    /// The position of each row's value. The rows may be plain or have a dictionary of their own.
    pub(crate) fn codes(&self, array: &ArrayRef) -> Result<Int32Array> {
        let dictionary = array.as_any_dictionary_opt();
        let values = conform(
            dictionary.map_or(array, |dictionary| dictionary.values()),
            self.values.data_type(),
        )?;
        let keys = dictionary
            .filter(|_| !values.is_empty())
            .map(|dictionary| dictionary.normalized_keys());
        let (nulls, mut found) = (array.logical_nulls(), vec![None; values.len()]);
        let raw = Raw::of(&values)?;
        let code = |row: usize| {
            if nulls.as_ref().is_some_and(|nulls| nulls.is_null(row)) {
                return Some(0);
            }
            let entry = keys.as_ref().map_or(row, |keys| keys[row]);
            found[entry] = found[entry].or_else(|| Some(self.position(raw.get(entry))? as i32));
            found[entry]
        };
        let codes = (0..array.len()).map(code).collect::<Option<Vec<_>>>();
        let codes =
            codes.ok_or_else(|| Error::new("a value is not among the column's categories"))?;
        Ok(Int32Array::new(codes.into(), nulls))
    }

    pub(crate) fn encode(&self, array: &ArrayRef, key: &DataType) -> Result<ArrayRef> {
        let keys = strict_cast(&self.codes(array)?, key).map_err(|_| Error::KeysOutgrown)?;
        let data_type =
            DataType::Dictionary(key.clone().into(), self.values.data_type().clone().into());
        Ok(make_array(
            keys.to_data()
                .into_builder()
                .data_type(data_type)
                .child_data(vec![self.values.to_data()])
                .build()?,
        ))
    }
}

#[test]
fn ordered_dictionaries_merge_in_their_order() {
    let merged = |dictionaries: &[&str]| {
        let mut categories = Categories::new(&DataType::Utf8, true);
        for letters in dictionaries {
            let values = arrow_array::StringArray::from_iter_values(letters.split(' '));
            categories.note(&(std::sync::Arc::new(values) as ArrayRef)).unwrap();
        }
        let codes = categories.codes(&categories.values).unwrap();
        assert!(codes.values().iter().copied().eq(0..codes.len() as i32));
        (
            categories.values.as_string::<i32>().iter().flatten().collect::<String>(),
            categories.is_ordered,
        )
    };
    assert_eq!(merged(&["b e", "a b c d e f", "g"]), ("abcdefg".to_owned(), true));
    assert_eq!(merged(&["a b", "b a c"]), ("abc".to_owned(), false));
}
