//! The SQLite database of a state folder, which holds its records in numbered chunks, the rows of the table `pieces`.
//!
//! SQLite silently reads a journal that was cut off as a shorter history. So chunks have checksums and consecutive
//! numbers, and the folder's `progress` file says how far they must go.

use std::fs;
use std::path::Path;
use std::time::Duration;

use rusqlite::config::DbConfig::SQLITE_DBCONFIG_NO_CKPT_ON_CLOSE;
use rusqlite::{Connection, ErrorCode, OpenFlags};
use xxhash_rust::xxh3::xxh3_64_with_seed;

use super::errors::{damaged, refuse, unreadable};
use crate::error::Error;

pub(super) const DATABASE: &str = "shots.sqlite";
pub(super) const JOURNAL: &str = "shots.sqlite-wal";
const CHUNK: usize = 16 << 20;
/// How long to wait for a lock that another program holds.
const BUSY: Duration = Duration::from_secs(2);

/// Takes a record, and returns whether it is valid.
pub(super) type Visit<'a> = &'a mut dyn FnMut(&[u8]) -> bool;

fn checksum(number: i64, is_last: bool, bytes: &[u8]) -> i64 {
    xxh3_64_with_seed(bytes, (number as u64) << 1 | u64::from(is_last)) as i64
}

/// SQLite takes a name that starts with `file:` for a URI, so every path is given as one, with all escaped.
fn uri(folder: &Path, parameters: &str) -> String {
    let path = std::path::absolute(folder).unwrap_or_else(|_| folder.into()).join(DATABASE);
    let escape = |&byte: &u8| match byte {
        b'/' | b'0'..=b'9' | b'a'..=b'z' | b'A'..=b'Z' => char::from(byte).to_string(),
        _ => format!("%{byte:02x}"),
    };
    format!("file://{}?{parameters}", path.as_os_str().as_encoded_bytes().iter().map(escape).collect::<String>())
}

fn connect(folder: &Path, parameters: &str, flags: OpenFlags) -> rusqlite::Result<Connection> {
    let flags = flags | OpenFlags::SQLITE_OPEN_URI | OpenFlags::SQLITE_OPEN_NO_MUTEX;
    let connection = Connection::open_with_flags(uri(folder, parameters), flags)?;
    connection.busy_timeout(BUSY)?;
    Ok(connection)
}

/// The error for a failure of SQLite. Only wrong content is reported as damage.
fn explain(folder: &Path, cause: &rusqlite::Error) -> Error {
    let path = folder.join(DATABASE);
    match cause.sqlite_error_code() {
        None | Some(ErrorCode::DatabaseCorrupt | ErrorCode::NotADatabase | ErrorCode::Unknown) => damaged(&path, cause),
        Some(ErrorCode::DatabaseBusy | ErrorCode::DatabaseLocked) => {
            refuse(&path, "another program has locked it; try again once that has ended")
        }
        Some(_) => refuse(&path, cause),
    }
}

/// Opens an existing database, and reads its schema, which takes the locks and finds the journal.
fn connect_to_existing(
    folder: &Path,
    parameters: &str,
    flags: OpenFlags,
    settings: &str,
) -> rusqlite::Result<Connection> {
    let connection = connect(folder, parameters, flags)?;
    connection.set_db_config(SQLITE_DBCONFIG_NO_CKPT_ON_CLOSE, true)?;
    connection.execute_batch(settings)?;
    connection.query_row("SELECT count(*) FROM sqlite_schema", [], |_| Ok(()))?;
    Ok(connection)
}

/// SQLite would take an empty file for a new database, and delete its journal.
fn check_not_empty(folder: &Path) -> Result<(), Error> {
    let path = folder.join(DATABASE);
    let length = fs::metadata(&path).map_err(|cause| unreadable(&path, &cause))?.len();
    if length == 0 { Err(damaged(&path, "it is empty")) } else { Ok(()) }
}

/// Visits each record. Returns the number of the last chunk, which must be at least `expected`.
fn read_records(connection: &Connection, folder: &Path, expected: i64, visit: Visit<'_>) -> Result<i64, Error> {
    let path = folder.join(DATABASE);
    let mut read = || {
        let mut query = connection.prepare("SELECT number, is_last, checksum, bytes FROM pieces ORDER BY number")?;
        let mut rows = query.query([])?;
        let mut record = Vec::new();
        let mut last = None;
        while let Some(row) = rows.next()? {
            let (number, is_last, sum): (i64, bool, i64) = (row.get(0)?, row.get(1)?, row.get(2)?);
            let bytes = row.get_ref(3)?.as_blob()?;
            record.extend(bytes);
            let is_sound = last.is_none_or(|last| number == last + 1) && checksum(number, is_last, bytes) == sum;
            if !is_sound || (is_last && !visit(&std::mem::take(&mut record))) {
                return Ok(Err(damaged(&path, format_args!("piece {number} is wrong"))));
            }
            last = Some(number);
        }
        let last = last.filter(|&last| last >= expected && record.is_empty());
        Ok(last.ok_or_else(|| damaged(&path, format_args!("it or {JOURNAL} has lost its end"))))
    };
    read().unwrap_or_else(|cause: rusqlite::Error| Err(explain(folder, &cause)))
}

/// Reads the records, also if the folder cannot be written to, or the database is locked.
pub(super) fn inspect(folder: &Path, expected: i64, visit: Visit<'_>) -> Result<(), Error> {
    check_not_empty(folder)?;
    let open =
        |parameters, settings| connect_to_existing(folder, parameters, OpenFlags::SQLITE_OPEN_READ_ONLY, settings);
    let obstacle = match open("", "") {
        Ok(connection) => return read_records(&connection, folder, expected, visit).map(drop),
        Err(cause) => cause,
    };
    let code = obstacle.sqlite_error_code();
    if !matches!(code, Some(ErrorCode::ReadOnly | ErrorCode::CannotOpen | ErrorCode::DatabaseBusy)) {
        return Err(explain(folder, &obstacle));
    }
    // Neither way of opening takes a lock or makes a file. The first keeps the journal's index in memory.
    let connection = match folder.join(JOURNAL).exists() {
        true => open("vfs=unix-none", "PRAGMA locking_mode = EXCLUSIVE"),
        false => open("immutable=1", ""),
    };
    let read = connection
        .map_err(|cause| explain(folder, &cause))
        .and_then(|connection| read_records(&connection, folder, expected, visit));
    // The holder of the lock may have written meanwhile, so a failed read is reported as the lock and not as damage.
    read.map(drop)
        .map_err(|error| if code == Some(ErrorCode::DatabaseBusy) { explain(folder, &obstacle) } else { error })
}

/// A write that failed.
pub(super) struct Failure {
    pub cause: rusqlite::Error,
    /// Whether the journal may have the record all the same, as after a failed sync.
    pub may_be_stored: bool,
}

pub(super) struct Database {
    connection: Connection,
    /// The number of the last chunk.
    pub last: i64,
}

impl Database {
    /// Makes the file, with one record. Returns its last chunk.
    pub fn create(folder: &Path, first: &[u8]) -> rusqlite::Result<i64> {
        let connection = connect(folder, "", OpenFlags::SQLITE_OPEN_READ_WRITE | OpenFlags::SQLITE_OPEN_CREATE)?;
        connection.execute_batch(
            "PRAGMA auto_vacuum = FULL; PRAGMA journal_mode = WAL;
             CREATE TABLE pieces (number INTEGER PRIMARY KEY, is_last INTEGER, checksum INTEGER, bytes BLOB);",
        )?;
        let mut database = Self { connection, last: 0 };
        let last = database.insert(first, false)?;
        database.connection.close().map_err(|(_, cause)| cause)?;
        Ok(last)
    }

    /// Opens it for writing, and reads its records.
    pub fn open(folder: &Path, expected: i64, syncs_each_write: bool, visit: Visit<'_>) -> Result<Self, Error> {
        check_not_empty(folder)?;
        let failed = |cause| explain(folder, &cause);
        let connection = connect_to_existing(folder, "", OpenFlags::SQLITE_OPEN_READ_WRITE, "").map_err(failed)?;
        let last = read_records(&connection, folder, expected, visit)?;
        let synchronous = if syncs_each_write { "FULL" } else { "NORMAL" };
        let settings = format!(
            "PRAGMA synchronous = {synchronous}; PRAGMA fullfsync = ON;
             PRAGMA wal_autocheckpoint = 256; PRAGMA journal_size_limit = 1100000;"
        );
        connection.execute_batch(&settings).map_err(failed)?;
        connection.set_db_config(SQLITE_DBCONFIG_NO_CKPT_ON_CLOSE, false).map_err(failed)?;
        Ok(Self { connection, last })
    }

    /// Writes a record, in place of all others if it `replaces` them.
    pub fn write(&mut self, record: &[u8], replaces: bool) -> Result<(), Failure> {
        let cause = match self.insert(record, replaces) {
            Ok(last) => {
                self.last = last;
                return Ok(());
            }
            Err(cause) => cause,
        };
        // These errors occur before the record's end is in the journal, so the record is surely not stored.
        let is_absent = cause.sqlite_error().is_some_and(|error| {
            matches!(error.code, ErrorCode::DiskFull | ErrorCode::DatabaseBusy | ErrorCode::ReadOnly)
                || error.extended_code.get() == rusqlite::ffi::SQLITE_IOERR_WRITE
        });
        if is_absent {
            // A checkpoint may make room in the journal for the next try.
            let _ = self.connection.execute_batch("PRAGMA wal_checkpoint(RESTART)");
        }
        Err(Failure { cause, may_be_stored: !is_absent })
    }

    /// Returns the last chunk of the record.
    fn insert(&mut self, record: &[u8], replaces: bool) -> rusqlite::Result<i64> {
        let (first, last) = (self.last + 1, self.last + record.len().div_ceil(CHUNK) as i64);
        let write = |connection: &Connection| {
            let mut insert = connection.prepare_cached("INSERT OR REPLACE INTO pieces VALUES (?, ?, ?, ?)")?;
            (first..).zip(record.chunks(CHUNK)).try_for_each(|(number, bytes)| {
                insert.execute((number, number == last, checksum(number, number == last, bytes), bytes)).map(drop)
            })
        };
        if first == last && !replaces {
            return write(&self.connection).map(|()| last);
        }
        let transaction = self.connection.transaction()?;
        if replaces {
            transaction.execute("DELETE FROM pieces", [])?;
        }
        write(&transaction)?;
        transaction.commit().map(|()| last)
    }
}
