//! A file whose bytes C fetches.

use std::ffi::{CStr, c_char, c_void};
use std::io;
use std::ops::Range;

use bytes::Bytes;
use spatial_parquet::Source;

use crate::error::Failure;
use crate::pointers::{given, text};

type Read = unsafe extern "C" fn(
    *mut c_void,
    usize,
    *const u64,
    *const usize,
    *const *mut c_void,
) -> *const c_char;

#[repr(C)]
pub(crate) struct CFile {
    name: *const c_char,
    size: u64,
    is_remote: bool,
    context: *mut c_void,
    read: Option<Read>,
    release: Option<unsafe extern "C" fn(*mut c_void)>,
}

struct Context(*mut c_void, Option<unsafe extern "C" fn(*mut c_void)>);

// SAFETY: the header says that the functions may be called on any thread.
unsafe impl Send for Context {}
// SAFETY: and `read` on several at once.
unsafe impl Sync for Context {}

impl Drop for Context {
    fn drop(&mut self) {
        if let Some(release) = self.1 {
            // SAFETY: this is its only owner.
            unsafe { release(self.0) }
        }
    }
}

pub(crate) struct File {
    name: String,
    size: u64,
    is_remote: bool,
    context: Context,
    read: Read,
}

impl File {
    /// # Safety
    /// `file` is as the header describes it, and is taken once.
    pub(crate) unsafe fn take(file: &CFile) -> Result<File, Failure> {
        let context = Context(file.context, file.release);
        // SAFETY: the name is a C string.
        let name = unsafe { text(given(file.name, "name")?) }?.to_owned();
        let read = file.read.ok_or_else(|| Failure::invalid("`read` is null"))?;
        Ok(File { name, size: file.size, is_remote: file.is_remote, context, read })
    }
}

impl Source for File {
    fn name(&self) -> &str {
        &self.name
    }

    fn is_remote(&self) -> bool {
        self.is_remote
    }

    fn read_tail(&self, len: u64) -> io::Result<(u64, Bytes)> {
        let tail = self.size.saturating_sub(len)..self.size;
        Ok((self.size, self.read_ranges(&[tail])?.remove(0)))
    }

    fn read_ranges(&self, ranges: &[Range<u64>]) -> io::Result<Vec<Bytes>> {
        let offsets: Vec<_> = ranges.iter().map(|range| range.start).collect();
        let lengths: Vec<_> =
            ranges.iter().map(|range| (range.end - range.start) as usize).collect();
        let mut buffers: Vec<_> = lengths.iter().map(|&len| vec![0_u8; len]).collect();
        let starts: Vec<_> = buffers.iter_mut().map(|own| own.as_mut_ptr().cast()).collect();
        // SAFETY: each buffer has its length, and a message lasts until the next call.
        unsafe {
            let failure = (self.read)(
                self.context.0,
                ranges.len(),
                offsets.as_ptr(),
                lengths.as_ptr(),
                starts.as_ptr(),
            );
            if !failure.is_null() {
                return Err(io::Error::other(
                    CStr::from_ptr(failure).to_string_lossy().into_owned(),
                ));
            }
        }
        Ok(buffers.into_iter().map(Bytes::from).collect())
    }
}
