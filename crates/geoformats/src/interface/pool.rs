//! A pool of readers of one input. It opens as many as are in use at the same time.

use std::sync::{Mutex, PoisonError};

use crate::Result;

pub(crate) struct Pool<T> {
    open: Box<dyn Fn() -> Result<T> + Send + Sync>,
    idle: Mutex<Vec<T>>,
}

impl<T> Pool<T> {
    pub(crate) fn new(open: impl Fn() -> Result<T> + Send + Sync + 'static) -> Pool<T> {
        Pool { open: Box::new(open), idle: Mutex::default() }
    }

    pub(crate) fn lend<R>(&self, work: impl FnOnce(&mut T) -> Result<R>) -> Result<R> {
        let idle = || self.idle.lock().unwrap_or_else(PoisonError::into_inner);
        let spare = idle().pop();
        let mut reader = spare.map_or_else(&self.open, Ok)?;
        let result = work(&mut reader);
        idle().push(reader);
        result
    }
}
