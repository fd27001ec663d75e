use arrow_array::cast::AsArray;
use arrow_array::{Array, BinaryArray, BinaryViewArray, LargeBinaryArray};

/// An Arrow array of WKB, whichever of the three binary types it has.
#[derive(Debug, Clone)]
pub struct WkbArray(Storage);

#[derive(Debug, Clone)]
enum Storage {
    Small(BinaryArray),
    Large(LargeBinaryArray),
    View(BinaryViewArray),
}

impl WkbArray {
    /// Shares the array's buffers. `None` if it is not binary.
    pub fn new(array: &dyn Array) -> Option<WkbArray> {
        let storage = (array.as_binary_opt().cloned().map(Storage::Small))
            .or_else(|| array.as_binary_opt().cloned().map(Storage::Large))
            .or_else(|| array.as_binary_view_opt().cloned().map(Storage::View));
        storage.map(WkbArray)
    }

    /// One row's WKB, or `None` if it is null.
    ///
    /// # Panics
    /// If there is no such row.
    #[inline]
    pub fn get(&self, row: usize) -> Option<&[u8]> {
        match &self.0 {
            Storage::Small(array) => array.is_valid(row).then(|| array.value(row)),
            Storage::Large(array) => array.is_valid(row).then(|| array.value(row)),
            Storage::View(array) => array.is_valid(row).then(|| array.value(row)),
        }
    }

    /// Every row's WKB.
    pub fn iter(&self) -> impl ExactSizeIterator<Item = Option<&[u8]>> {
        let rows = match &self.0 {
            Storage::Small(array) => array.len(),
            Storage::Large(array) => array.len(),
            Storage::View(array) => array.len(),
        };
        (0..rows).map(|row| self.get(row))
    }
}
