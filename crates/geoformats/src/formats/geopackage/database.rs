//! Connections to a GeoPackage, on a disk or in a temporary copy.

use std::io;
use std::path::{Path, PathBuf};
use std::sync::{Arc, Mutex, PoisonError};

use percent_encoding::{NON_ALPHANUMERIC, percent_encode};
use rusqlite::limits::Limit;
use rusqlite::{Connection, ErrorCode, OpenFlags};

use crate::files::Input;
use crate::interface::Pool;
use crate::limits::{MAX_RECORD_BYTES, too_long};
use crate::{Error, Result};

pub(super) fn sql<T>(result: rusqlite::Result<T>) -> Result<T> {
    result.map_err(|error| match error.sqlite_error_code() {
        Some(ErrorCode::TooBig) => too_long(),
        _ => Error::data(format!("it cannot be read as a GeoPackage: {error}")),
    })
}

fn connect(path: &Path, flags: OpenFlags) -> Result<Connection> {
    let flags = flags | OpenFlags::SQLITE_OPEN_READ_ONLY | OpenFlags::SQLITE_OPEN_NO_MUTEX;
    let connection = sql(Connection::open_with_flags(path, flags))?;
    sql(connection.set_limit(Limit::SQLITE_LIMIT_LENGTH, MAX_RECORD_BYTES as i32))?;
    Ok(connection)
}

#[derive(Clone)]
pub(super) enum Database {
    Path(PathBuf),
    /// The one connection to a copy that no longer has a name.
    Copy(Arc<Mutex<Connection>>),
}

/// The connections of one pass over the rows.
#[derive(Clone)]
pub(super) enum Connections {
    Many(Arc<Pool<Connection>>),
    One(Arc<Mutex<Connection>>),
}

impl Database {
    pub(super) fn new(input: &Input) -> Result<Database> {
        if let Input::Path(path, _) = input {
            return Ok(Database::Path(path.clone()));
        }
        // SQLite opens only a file with a name. The name goes before the bytes come, so that a process
        // that is killed leaves nothing behind. `immutable` keeps SQLite from looking for it again.
        let named = input.temp_store().named_file()?;
        let blame = |error| input.temp_store().blame(error);
        // SQLite notes the length as it opens the file.
        named.as_file().set_len(input.cursor()?.len).map_err(blame)?;
        let path = percent_encode(named.path().as_os_str().as_encoded_bytes(), NON_ALPHANUMERIC);
        let connection =
            connect(format!("file:{path}?immutable=1").as_ref(), OpenFlags::SQLITE_OPEN_URI)?;
        io::copy(&mut input.buffered()?, &mut named.into_file()).map_err(blame)?;
        Ok(Database::Copy(Arc::new(connection.into())))
    }

    pub(super) fn connections(&self) -> Connections {
        let path = match self {
            Database::Path(path) => path.clone(),
            Database::Copy(connection) => return Connections::One(connection.clone()),
        };
        Connections::Many(Arc::new(Pool::new(move || {
            let connection = connect(&path, OpenFlags::empty())?;
            // Each page is read once.
            sql(connection.pragma_update(None, "cache_size", 32)).map(|()| connection)
        })))
    }
}

impl Connections {
    pub(super) fn lend<R>(&self, work: impl FnOnce(&mut Connection) -> Result<R>) -> Result<R> {
        match self {
            Connections::Many(pool) => pool.lend(work),
            Connections::One(only) => {
                work(&mut only.lock().unwrap_or_else(PoisonError::into_inner))
            }
        }
    }
}
