//! Pages that wait in a temporary file, since their chunk is too large for the memory.

use std::io;
use std::sync::Arc;

use bytes::Bytes;
use parquet::column::page_store::{PageKey, PageStore, PageStoreArgs, PageStoreFactory};
use parquet::errors::Result;
use spq_storage::{Shelf, Spot};

/// Pieces of one chunk, numbered from 0.
#[derive(Debug, Clone)]
pub(super) struct Shelved {
    shelf: Arc<Shelf>,
    spots: Vec<Spot>,
}

impl Shelved {
    pub(super) fn new(shelf: Arc<Shelf>) -> Shelved {
        Shelved { shelf, spots: Vec::new() }
    }

    pub(super) fn push(&mut self, piece: &[u8]) -> io::Result<usize> {
        self.spots.push(self.shelf.put(piece)?);
        Ok(self.spots.len() - 1)
    }

    pub(super) fn get(&self, number: usize) -> io::Result<Option<Bytes>> {
        Ok(self.spots.get(number).map(|spot| self.shelf.get(spot)).transpose()?)
    }
}

impl PageStore for Shelved {
    fn put(&mut self, page: Bytes) -> Result<PageKey> {
        Ok(PageKey::new(self.push(&page)? as u64))
    }

    fn take(&mut self, key: PageKey) -> Result<Bytes> {
        Ok(self.get(key.get() as usize)?.ok_or(io::Error::from(io::ErrorKind::NotFound))?)
    }
}

impl PageStoreFactory for Shelved {
    fn create(&self, _: &PageStoreArgs<'_>) -> Result<Box<dyn PageStore>> {
        Ok(Box::new(Shelved::new(self.shelf.clone())))
    }
}
