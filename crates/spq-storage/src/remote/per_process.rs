//! Values that a forked process must make anew, because the threads and connections behind them are its parent's.

use std::sync::{Mutex, PoisonError};

/// A value that is made on first use, with the id of the process that made it.
#[derive(Debug)]
pub(super) struct PerProcess<T>(Mutex<Option<(u32, T)>>);

impl<T: Clone> PerProcess<T> {
    pub(super) const fn new() -> PerProcess<T> {
        PerProcess(Mutex::new(None))
    }

    pub(super) fn get_or_make<E>(&self, make: impl FnOnce() -> Result<T, E>) -> Result<T, E> {
        let (mut slot, process) =
            (self.0.lock().unwrap_or_else(PoisonError::into_inner), std::process::id());
        if let Some((_, value)) = slot.as_ref().filter(|(maker, _)| *maker == process) {
            return Ok(value.clone());
        }
        let value = make()?;
        // Dropping the parent's value might close a connection that the parent still uses.
        std::mem::forget(slot.replace((process, value.clone())));
        Ok(value)
    }
}
