//! What the `parquet` crate writes to. It is shared, since the crate holds on to it for a whole file.

use std::io::{self, Write};
use std::sync::{Arc, Mutex, MutexGuard, PoisonError};

use parquet::errors::ParquetError;
use spq_storage::Destination;

use super::sums::RunningSums;
use crate::Error;
use crate::error::unwritable;

/// The crate writes a few kilobytes at a time.
const PASSED_BYTES: usize = 256 << 10;

pub(super) struct State<'a> {
    pub destination: Box<dyn Destination + 'a>,
    /// What has not been passed on.
    pub waiting: Vec<u8>,
    /// Of the row group that is being written. Outside one, bytes only wait.
    pub sums: Option<RunningSums>,
    /// How much of it has been passed on.
    pub passed: u64,
    failure: Option<spq_storage::Error>,
}

#[derive(Clone)]
pub(super) struct Outlet<'a>(Arc<Mutex<State<'a>>>);

impl State<'_> {
    pub(super) fn pass_on(&mut self) -> spq_storage::Result<()> {
        self.sums.iter_mut().for_each(|sums| sums.see(&self.waiting));
        self.destination.write(&self.waiting)?;
        self.passed += self.waiting.len() as u64;
        self.waiting.clear();
        Ok(())
    }
}

impl<'a> Outlet<'a> {
    pub(super) fn new(destination: Box<dyn Destination + 'a>) -> Outlet<'a> {
        let state =
            State { destination, waiting: Vec::new(), sums: None, passed: 0, failure: None };
        Outlet(Arc::new(state.into()))
    }

    pub(super) fn state(&self) -> MutexGuard<'_, State<'a>> {
        self.0.lock().unwrap_or_else(PoisonError::into_inner)
    }

    /// The destination's own error, if that is behind the crate's.
    pub(super) fn explain(&self, error: impl Into<ParquetError>) -> Error {
        self.state().failure.take().map_or_else(|| unwritable(error.into()), Error::from)
    }
}

impl Write for Outlet<'_> {
    fn write(&mut self, bytes: &[u8]) -> io::Result<usize> {
        let mut state = self.state();
        state.waiting.extend_from_slice(bytes);
        if state.sums.is_some()
            && state.waiting.len() >= PASSED_BYTES
            && let Err(error) = state.pass_on()
        {
            // Nothing more goes out, not even from a buffer that is dropped.
            (state.failure, state.sums) = (Some(error), None);
            return Err(io::ErrorKind::Other.into());
        }
        Ok(bytes.len())
    }

    fn flush(&mut self) -> io::Result<()> {
        Ok(())
    }
}
