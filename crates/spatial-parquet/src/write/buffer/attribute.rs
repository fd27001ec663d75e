//! One attribute's values for rows that lie all over a buffer.

use std::collections::HashMap;
use std::sync::OnceLock;

use arrow_array::ArrayRef;
use arrow_schema::DataType;
use spq_columns::{Coder, NO_CODE, Place, interleave};

use super::array::{BUFFERED_ROWS_PER_ENTRY, BufferedArray, DICTIONARY_BYTES, Texts, text_array};
use crate::Result;

pub(crate) struct BufferedAttribute {
    batches: Vec<BufferedArray>,
    texts: Option<Vec<Texts>>,
    /// The entries of all coded batches, if few are distinct: each with a code that equal ones share.
    united: OnceLock<Option<Texts>>,
}

impl BufferedAttribute {
    pub(crate) fn new(batches: Vec<BufferedArray>) -> BufferedAttribute {
        let texts = batches.iter().map(Texts::of).collect();
        BufferedAttribute { batches, texts, united: OnceLock::new() }
    }

    /// What the column takes in the whole buffer, in bytes.
    pub(crate) fn memory(&self) -> usize {
        self.batches.iter().map(BufferedArray::memory).sum()
    }

    /// The rows at `places` as one array, which is a mere slice if they lie side by side.
    pub(crate) fn gather(&self, places: &[Place]) -> Result<ArrayRef> {
        let (batch, start) = places[0];
        let BufferedArray { values, codes } = &self.batches[batch];
        if codes.is_none() && places.iter().zip(start..).all(|(&place, row)| place == (batch, row))
        {
            return Ok(values.slice(start, places.len()));
        }
        self.copy(places)
    }

    fn copy(&self, places: &[Place]) -> Result<ArrayRef> {
        if let Some(texts) = &self.texts {
            let values: Vec<_> = places.iter().map(|&(batch, row)| texts[batch].get(row)).collect();
            return text_array(&values, self.batches[0].values.data_type());
        }
        let array = |batch: usize| self.batches[batch].values.as_ref();
        let interleave = |arrays: Vec<_>, places: &[Place]| Ok(interleave(&arrays, places)?);
        if self.batches.len() <= places.len() {
            return interleave((0..self.batches.len()).map(array).collect(), places);
        }
        // Every array that is given costs time, whether or not a row comes from it.
        let (mut arrays, mut numbers) = (Vec::new(), HashMap::new());
        let renumber = |&(batch, row): &Place| {
            let add = || {
                arrays.push(array(batch));
                arrays.len() - 1
            };
            (*numbers.entry(batch).or_insert_with(add), row)
        };
        let places: Vec<_> = places.iter().map(renumber).collect();
        interleave(arrays, &places)
    }

    /// The distinct values in the order of their first use, and each row's position among them, if the
    /// column is text and has `rows_per_entry` rows or more for each value.
    pub(crate) fn codes(
        &self,
        places: &[Place],
        rows_per_entry: usize,
    ) -> Option<(Vec<&[u8]>, Vec<u16>)> {
        let (texts, mut coder) =
            (self.texts.as_ref()?, Coder::new(places.len() / rows_per_entry, DICTIONARY_BYTES));
        // For each coded batch: its codes, and where its entries start in `known`.
        let (mut coded, mut entries) = (Vec::new(), 0);
        for batch in texts {
            coded.push(batch.codes.as_deref().map(|codes| (codes, entries)));
            entries += batch.entries();
        }
        let united = self.united.get().and_then(Option::as_ref);
        let united = united.and_then(|all| all.codes.as_deref().map(|codes| (all, codes)));
        // The new code of each entry that has been met, so that it is looked up only once.
        let mut known = vec![NO_CODE; united.map_or(entries, |(all, _)| all.entries())];
        let mut all = Vec::with_capacity(places.len());
        for places in places.chunks(1024) {
            let start = all.len();
            let old_code = |&(batch, row): &Place| coded[batch].map_or(0, |(codes, _)| codes[row]);
            all.extend(places.iter().map(old_code));
            for (code, &(batch, row)) in all[start..].iter_mut().zip(places) {
                *code = match coded[batch] {
                    None => coder.code(texts[batch].get(row))?,
                    Some(_) if *code == NO_CODE => NO_CODE,
                    Some((_, first)) => {
                        let (at, entry) = (usize::from(*code), first + usize::from(*code));
                        let (from, at, entry) = match united {
                            Some((all, codes)) => {
                                let code = usize::from(codes[entry]);
                                (all, code, code)
                            }
                            None => (&texts[batch], at, entry),
                        };
                        let known = &mut known[entry];
                        if *known == NO_CODE {
                            *known = coder.code(Some(from.value(at)))?;
                        }
                        *known
                    }
                };
            }
        }
        Some((coder.entries, all))
    }

    fn unite(&self) -> Option<Texts> {
        let (mut coder, mut codes) = (Coder::new(usize::MAX, DICTIONARY_BYTES), Vec::new());
        for texts in self.texts.as_ref()? {
            for entry in 0..texts.entries() {
                codes.push(coder.code(Some(texts.value(entry)))?);
            }
        }
        Texts::of(&BufferedArray::of_codes(&coder.entries, codes, &DataType::Binary).ok()?)
    }

    /// A copy of the rows at `places`, with codes if they are text that repeats.
    pub(crate) fn compact(&self, places: &[Place]) -> Result<BufferedArray> {
        // A run is written in many pieces, each of which would look up the entries of every batch again.
        self.united.get_or_init(|| self.unite());
        match self.codes(places, BUFFERED_ROWS_PER_ENTRY) {
            Some((entries, codes)) => {
                BufferedArray::of_codes(&entries, codes, self.batches[0].values.data_type())
            }
            None => self.copy(places).map(BufferedArray::from),
        }
    }
}

#[test]
fn batches_that_number_a_text_differently_give_the_same_text() {
    use arrow_array::cast::AsArray;

    let coded = |entries: &[&[u8]], codes: &[u16]| {
        BufferedArray::of_codes(entries, codes.to_vec(), &DataType::Utf8).unwrap()
    };
    let column = BufferedAttribute::new(vec![
        coded(&[b"a", b"b"], &[0, 1, NO_CODE]),
        text_array(&[Some(b"c"), None, Some(b"a")], &DataType::Utf8).unwrap().into(),
        coded(&[b"c", b"b", b"a"], &[2, 1, 0]),
    ]);
    let places: Vec<_> = (0..3).flat_map(|row| [2, 1, 0].map(|batch| (batch, row))).collect();
    let BufferedArray { values, codes } = column.compact(&places).unwrap();
    assert_eq!(values.as_string::<i32>().iter().flatten().collect::<String>(), "acb");
    assert_eq!(codes.unwrap()[..], [0, 1, 0, 2, NO_CODE, 2, 1, 0, NO_CODE]);
}
