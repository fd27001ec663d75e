//! Little-endian ISO WKB, put together piece by piece by the readers of other encodings.

use geoschema::{Dims, GeometryType, Kind};

pub(crate) trait WkbOut {
    fn put_header(&mut self, kind: Kind, dims: Dims);
    fn put_count(&mut self, count: usize);
    fn put_values(&mut self, values: &[f64]);
    fn put_empty_point(&mut self, dims: Dims);
    /// Leaves room for a count, which [`set_count`](Self::set_count) fills in.
    fn open_count(&mut self) -> usize;
    fn set_count(&mut self, at: usize, count: usize);
}

impl WkbOut for Vec<u8> {
    fn put_header(&mut self, kind: Kind, dims: Dims) {
        self.push(1);
        self.extend(GeometryType::new(kind, dims).iso_code().to_le_bytes());
    }

    fn put_count(&mut self, count: usize) {
        self.extend((count as u32).to_le_bytes());
    }

    #[inline]
    fn put_values(&mut self, values: &[f64]) {
        values.iter().for_each(|value| self.extend_from_slice(&value.to_le_bytes()));
    }

    fn put_empty_point(&mut self, dims: Dims) {
        self.put_values(&[f64::from_bits(0x7ff8 << 48); 4][..dims.size()]);
    }

    fn open_count(&mut self) -> usize {
        self.put_count(0);
        self.len() - 4
    }

    fn set_count(&mut self, at: usize, count: usize) {
        self[at..at + 4].copy_from_slice(&(count as u32).to_le_bytes());
    }
}
