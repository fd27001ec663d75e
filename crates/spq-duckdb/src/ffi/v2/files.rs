//! DuckDB's file system, which has its secrets and the file systems that users register.

use std::ffi::c_void;
use std::io::{self, Read};
use std::ops::Range;
use std::path::Path;
use std::sync::{Arc, OnceLock, PoisonError, RwLock};

use anyhow::{Context, Result, ensure};
use bytes::Bytes;
use libduckdb_sys::v2::DUCKDB_V2_ERROR::*;
use libduckdb_sys::v2::DUCKDB_V2_FILE_FLAG::*;
use libduckdb_sys::v2::*;
use spq_storage::{FileSystem, Source, display_name};

use super::{ErrorSlot, Failure, Owned, string};

const UPLOAD_PIECE: usize = 4 << 20;

/// The file system, or `None` once the callback that lent it has returned. Files that it opened stay usable.
struct System(RwLock<Option<duckdb_v2_file_system_handle>>);

// SAFETY: DuckDB's own threads share its file system.
unsafe impl Send for System {}
// SAFETY: as above.
unsafe impl Sync for System {}

/// DuckDB's messages repeat the `url`, whose query may be a secret.
fn to_io(error: anyhow::Error, url: &str) -> io::Error {
    let kind = match error.downcast_ref::<Failure>().map(|failure| failure.0) {
        Some(DUCKDB_V2_ERROR_RESOURCE_MISSING_EXTENSION | DUCKDB_V2_ERROR_RESOURCE_AUTOLOAD) => {
            io::ErrorKind::Unsupported
        }
        Some(DUCKDB_V2_ERROR_IO_FILE_NOT_FOUND) => io::ErrorKind::NotFound,
        _ => io::ErrorKind::Other,
    };
    io::Error::new(kind, error.to_string().replace(url, &display_name(url)))
}

impl System {
    fn with<T>(&self, work: impl FnOnce(duckdb_v2_file_system_handle) -> Result<T>) -> Result<T> {
        let handle = self.0.read().unwrap_or_else(PoisonError::into_inner);
        work(handle.context("DuckDB's file system is no longer at hand")?)
    }

    fn open(&self, url: &str, flags: [DUCKDB_V2_FILE_FLAG; 2]) -> Result<Owned<_duckdb_v2_file>> {
        // SAFETY: `with` gives a live handle.
        self.with(|system| unsafe {
            let options = own!(
                duckdb_v2_file_open_options_create(system),
                duckdb_v2_file_open_options_destroy
            )?;
            for flag in flags {
                call!(duckdb_v2_file_open_options_set_flag(options.0, flag))?;
            }
            own!(duckdb_v2_file_system_open(system, &url.into(), options.0), duckdb_v2_file_destroy)
        })
    }
}

impl FileSystem for System {
    fn exists(&self, url: &str) -> io::Result<bool> {
        // SAFETY: `with` gives a live handle.
        self.with(|system| unsafe { get!(duckdb_v2_file_system_path_exists(system, &url.into())) })
            .map_err(|error| to_io(error, url))
    }

    fn list(&self, folder: &str) -> io::Result<Vec<String>> {
        unsafe extern "C" fn add(url: *const duckdb_v2_str, urls: *mut c_void, _: ErrorSlot) {
            // SAFETY: DuckDB passes a string, and the list that it was given.
            unsafe { (*urls.cast::<Vec<String>>()).push(string(*url)) }
        }
        let (pattern, mut urls) = (format!("{folder}/**"), Vec::<String>::new());
        let list = (&raw mut urls).cast();
        // SAFETY: `with` gives a live handle, and the list outlives the call.
        self.with(|system| unsafe {
            call!(duckdb_v2_file_system_path_glob(system, &(&pattern).into(), Some(add), list))
        })
        .map_err(|error| to_io(error, folder))?;
        Ok(urls)
    }

    fn source(self: Arc<Self>, url: &str) -> Arc<dyn Source> {
        let (name, url) = (display_name(url), url.to_owned());
        Arc::new(File { system: self, name, url, handle: OnceLock::new() })
    }
}

struct File {
    system: Arc<System>,
    name: String,
    url: String,
    /// Opened by the first read, which is that of the footer.
    handle: OnceLock<Owned<_duckdb_v2_file>>,
}

// SAFETY: the file is opened for parallel access, and only read at offsets.
unsafe impl Sync for File {}

impl File {
    fn handle(&self) -> Result<duckdb_v2_file_handle> {
        if self.handle.get().is_none() {
            let flags = [DUCKDB_V2_FILE_FLAG_READ, DUCKDB_V2_FILE_FLAG_PARALLEL_ACCESS];
            let _ = self.handle.set(self.system.open(&self.url, flags)?);
        }
        Ok(self.handle.wait().0)
    }

    fn read(&self, range: Range<u64>) -> Result<Bytes> {
        let mut bytes = vec![0_u8; usize::try_from(range.end - range.start)?];
        let (start, len) = (bytes.as_mut_ptr().cast(), bytes.len() as idx_t);
        if len > 0 {
            // SAFETY: the file is open, and the buffer has this length.
            unsafe { call!(duckdb_v2_file_read_at(self.handle()?, start, len, range.start))? };
        }
        Ok(bytes.into())
    }
}

impl Source for File {
    fn name(&self) -> &str {
        &self.name
    }

    fn read_tail(&self, len: u64) -> io::Result<(u64, Bytes)> {
        let tail = || {
            // SAFETY: the file is open.
            let size = unsafe { get!(duckdb_v2_file_size(self.handle()?)) }?;
            Ok((size, self.read(size.saturating_sub(len)..size)?))
        };
        tail().map_err(|error| to_io(error, &self.url))
    }

    fn read_ranges(&self, ranges: &[Range<u64>]) -> io::Result<Vec<Bytes>> {
        let read = |range| self.read(range).map_err(|error| to_io(error, &self.url));
        spq_jobs::concurrently(ranges.to_vec(), true, read).into_iter().collect()
    }

    fn is_remote(&self) -> bool {
        true
    }
}

/// The file system for the time of one callback.
pub(super) struct Lent(Arc<System>);

impl Lent {
    /// # Safety
    /// `context` is that of the running callback, in which the result is dropped.
    pub(super) unsafe fn by(context: duckdb_v2_context_handle) -> Result<Lent> {
        // SAFETY: the caller vouches for it.
        let handle = unsafe { get!(duckdb_v2_context_get_file_system(context)) }?;
        Ok(Lent(Arc::new(System(Some(handle).into()))))
    }

    pub(super) fn files(&self) -> Arc<dyn FileSystem> {
        self.0.clone()
    }

    /// Copies a local file to `url`, in the place of any that is there.
    pub(super) fn upload(&self, local: &Path, url: &str) -> Result<()> {
        let file = self.0.open(url, [DUCKDB_V2_FILE_FLAG_WRITE, DUCKDB_V2_FILE_FLAG_CREATE_NEW])?;
        let (mut local, mut piece) = (std::fs::File::open(local)?, vec![0_u8; UPLOAD_PIECE]);
        while let len @ 1.. = local.read(&mut piece)? as idx_t {
            // SAFETY: the file is open, and the buffer has at least this length.
            let written =
                unsafe { get!(duckdb_v2_file_write(file.0, piece.as_ptr().cast(), len)) }?;
            ensure!(written == len, "DuckDB wrote only part of {}", display_name(url));
        }
        // SAFETY: the file is open.
        unsafe { call!(duckdb_v2_file_close(file.0)) }
    }
}

impl Drop for Lent {
    fn drop(&mut self) {
        *self.0.0.write().unwrap_or_else(PoisonError::into_inner) = None;
    }
}
