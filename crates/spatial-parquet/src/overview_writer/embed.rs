//! Puts overviews into a file. They are made by reading the file, so it is first written to a temporary one.

use std::fs::File;

use spq_storage::{Destination, Stream};

use super::levels::{copy, open, write_block};
use crate::{Result, WriteOptions};

pub(crate) struct Embedder<'a> {
    draft: File,
    destination: Box<dyn Destination + 'a>,
    columns: Vec<String>,
    options: WriteOptions,
}

impl<'a> Embedder<'a> {
    /// An embedder, if the options ask for one, and what the file is then to be written to.
    pub(crate) fn if_wanted(
        destination: Box<dyn Destination + 'a>,
        options: &WriteOptions,
    ) -> Result<(Option<Embedder<'a>>, Box<dyn Destination + 'a>)> {
        let Some(columns) = options.embedded_overviews() else { return Ok((None, destination)) };
        let file = options.temp_store().file()?;
        let (draft, columns, options) = (file.try_clone()?, columns.to_vec(), options.clone());
        Ok((Some(Embedder { draft, destination, columns, options }), Box::new(Stream(file))))
    }

    /// Copies the finished file to its destination, with the overviews before its seal. Returns their size.
    pub(crate) fn finish(mut self) -> Result<u64> {
        let (files, out) = (open(&self.draft)?, &mut *self.destination);
        let file = &files.dataset.files[0];
        let seal_start = file.overviews_end().expect("the draft was written for overviews");
        copy(&self.draft, 0..seal_start, out)?;
        let bytes = write_block(&files, None, &self.columns, &self.options, out)?;
        copy(&self.draft, seal_start..file.location.size, out)?;
        out.end_file()?;
        out.commit()?;
        Ok(bytes)
    }
}
