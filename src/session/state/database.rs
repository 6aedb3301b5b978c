//! The SQLite database of a state folder, which holds its records in numbered chunks, the rows of the table `pieces`.
//!
//! SQLite silently reads a journal that was cut off as a shorter history. So chunks have checksums and consecutive
//! numbers, and the folder's `progress` file says how far they must go.
//!
//! Even a connection that only reads makes the journal and its index if they are missing. It leaves them behind, and
//! unless it is root's they belong to its user, so that the database's owner can no longer write. Hence a reader lets
//! SQLite open only the files that are there. So that they stay there, it holds a shared lock on the journal, and a
//! writer that closes deletes them only under an exclusive one.

use std::fs::{self, File, TryLockError};
use std::path::Path;
use std::time::{Duration, Instant, SystemTime};

use rusqlite::config::DbConfig::SQLITE_DBCONFIG_NO_CKPT_ON_CLOSE;
use rusqlite::{Connection, ErrorCode, OpenFlags};
use xxhash_rust::xxh3::xxh3_64_with_seed;

use super::errors::{damaged, refuse, unreadable};
use crate::error::Error;

pub(super) const DATABASE: &str = "shots.sqlite";
pub(super) const JOURNAL: &str = "shots.sqlite-wal";
const INDEX: &str = "shots.sqlite-shm";
const CHUNK: usize = 16 << 20;
/// How long to wait for a lock that another program holds.
const BUSY: Duration = Duration::from_secs(2);
/// How often a reader starts, if writers come or go meanwhile.
const READ_TRIES: u32 = 10;

const LOCKED: &str = "another program has locked it; try again once that has ended";

/// Takes a record, and returns whether it is valid.
pub(super) type Visit<'a> = &'a mut dyn FnMut(&[u8]) -> bool;

/// Unlocks when dropped. Closing the file is not enough, as a forked child may still have it open.
pub(super) struct Lock(pub File);

impl Drop for Lock {
    fn drop(&mut self) {
        let _ = self.0.unlock();
    }
}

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
        Some(ErrorCode::DatabaseBusy | ErrorCode::DatabaseLocked) => refuse(&path, LOCKED),
        Some(ErrorCode::ReadOnly) => refuse(&path, format_args!("cannot write to it: {cause}")),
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
    // SQLite falls back to reading if it may not write, and would make the journal all the same.
    if flags.contains(OpenFlags::SQLITE_OPEN_READ_WRITE) && connection.is_readonly(rusqlite::MAIN_DB)? {
        return Err(rusqlite::Error::SqliteFailure(rusqlite::ffi::Error::new(rusqlite::ffi::SQLITE_READONLY), None));
    }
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

fn wrong_piece(folder: &Path, number: i64) -> Error {
    damaged(&folder.join(DATABASE), format_args!("piece {number} is wrong"))
}

/// Visits each record, with the number of its last chunk. Returns the last number, which must be at least `expected`.
fn read_records(
    connection: &Connection,
    folder: &Path,
    expected: i64,
    mut visit: impl FnMut(i64, Vec<u8>) -> bool,
) -> Result<i64, Error> {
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
            if !is_sound || (is_last && !visit(number, std::mem::take(&mut record))) {
                return Ok(Err(wrong_piece(folder, number)));
            }
            last = Some(number);
        }
        let last = last.filter(|&last| last >= expected && record.is_empty());
        Ok(last.ok_or_else(|| damaged(&path, format_args!("it or {JOURNAL} has lost its end"))))
    };
    read().unwrap_or_else(|cause: rusqlite::Error| Err(explain(folder, &cause)))
}

#[cfg(unix)]
fn is_deleted(file: &File) -> bool {
    file.metadata().is_ok_and(|file| std::os::unix::fs::MetadataExt::nlink(&file) == 0)
}

#[cfg(not(unix))]
fn is_deleted(_: &File) -> bool {
    false
}

/// Keeps the journal and its index from being deleted. `None` if there is no journal.
fn hold_journal(folder: &Path) -> Result<Option<Lock>, Error> {
    let (path, start) = (folder.join(JOURNAL), Instant::now());
    while start.elapsed() < READ_TRIES * BUSY {
        let journal = match File::open(&path) {
            Err(cause) if cause.kind() == std::io::ErrorKind::NotFound => return Ok(None),
            journal => Lock(journal.map_err(|cause| unreadable(&path, &cause))?),
        };
        // A file system that has no locks has no writer either.
        if !matches!(journal.0.try_lock_shared(), Err(TryLockError::WouldBlock)) && !is_deleted(&journal.0) {
            return Ok(Some(journal));
        }
        std::thread::sleep(Duration::from_millis(2));
    }
    Err(refuse(&path, LOCKED))
}

/// The length and the time of the last change, of the database and of its journal.
fn stamps(folder: &Path) -> [Option<(u64, Option<SystemTime>)>; 2] {
    [DATABASE, JOURNAL].map(|name| fs::metadata(folder.join(name)).ok().map(|file| (file.len(), file.modified().ok())))
}

fn connect_to_read(folder: &Path, parameters: &str, settings: &str) -> rusqlite::Result<Connection> {
    connect_to_existing(folder, parameters, OpenFlags::SQLITE_OPEN_READ_ONLY, settings)
}

/// Reads without SQLite's locks, which need the index. A writer may spoil the result.
fn read_unlocked(folder: &Path, has_journal: bool, expected: i64) -> Result<Vec<(i64, Vec<u8>)>, Error> {
    let connection = match has_journal {
        // This keeps the index in memory.
        true => connect_to_read(folder, "vfs=unix-none", "PRAGMA locking_mode = EXCLUSIVE"),
        false => connect_to_read(folder, "immutable=1", ""),
    };
    let mut records = Vec::new();
    read_records(&connection.map_err(|cause| explain(folder, &cause))?, folder, expected, |number, record| {
        records.push((number, record));
        true
    })?;
    Ok(records)
}

/// Reads the records and makes no file, also if the folder cannot be written to, or the database is locked.
pub(super) fn inspect(folder: &Path, expected: i64, visit: Visit<'_>) -> Result<(), Error> {
    use ErrorCode::{CannotOpen, DatabaseBusy, ReadOnly};

    check_not_empty(folder)?;
    for _ in 0..READ_TRIES {
        let before = stamps(folder);
        let journal = hold_journal(folder)?;
        if journal.is_some() && folder.join(INDEX).exists() {
            match connect_to_read(folder, "", "") {
                Ok(connection) => {
                    return read_records(&connection, folder, expected, |_, record| visit(&record)).map(drop);
                }
                Err(cause) if matches!(cause.sqlite_error_code(), Some(ReadOnly | CannotOpen | DatabaseBusy)) => {}
                Err(cause) => return Err(explain(folder, &cause)),
            }
        }
        let has_journal = journal.is_some() && before[1].is_some_and(|(length, _)| length > 0);
        let records = read_unlocked(folder, has_journal, expected);
        if stamps(folder) == before {
            let wrong = records?.into_iter().find(|(_, record)| !visit(record));
            return wrong.map_or(Ok(()), |(number, _)| Err(wrong_piece(folder, number)));
        }
    }
    Err(refuse(&folder.join(DATABASE), LOCKED))
}

/// Fails unless the journal that this process would make would belong to the database's owner. SQLite hands over the
/// files of root.
pub(super) fn check_owner(folder: &Path) -> Result<(), Error> {
    #[cfg(unix)]
    {
        let path = folder.join(DATABASE);
        let file = fs::metadata(&path).map_err(|cause| unreadable(&path, &cause))?;
        let (owner, user) = (std::os::unix::fs::MetadataExt::uid(&file), nix::unistd::geteuid());
        if !user.is_root() && user.as_raw() != owner {
            let cause = format!("the state belongs to user {owner}, whom another user's files could lock out");
            return Err(refuse(folder, format_args!("{cause}; change it as that user, or as root")));
        }
    }
    Ok(())
}

/// A write that failed.
pub(super) struct WriteFailure {
    pub cause: rusqlite::Error,
    /// Whether the journal may have the record all the same, as after a failed sync.
    pub may_be_stored: bool,
}

pub(super) struct Database {
    connection: Connection,
    /// The number of the last chunk.
    pub last: i64,
    /// It is locked while the connection closes, and so must be dropped after it.
    journal: Option<Lock>,
}

impl Drop for Database {
    fn drop(&mut self) {
        if self.journal.as_ref().is_some_and(|journal| matches!(journal.0.try_lock(), Err(TryLockError::WouldBlock))) {
            // A reader holds the journal, so that stays for the next writer.
            let _ = self.connection.set_db_config(SQLITE_DBCONFIG_NO_CKPT_ON_CLOSE, true);
        }
    }
}

impl Database {
    /// Makes the file, with one record. Returns its last chunk.
    pub fn create(folder: &Path, first: &[u8]) -> rusqlite::Result<i64> {
        let mut connection = connect(folder, "", OpenFlags::SQLITE_OPEN_READ_WRITE | OpenFlags::SQLITE_OPEN_CREATE)?;
        connection.execute_batch(
            "PRAGMA auto_vacuum = FULL; PRAGMA journal_mode = WAL;
             CREATE TABLE pieces (number INTEGER PRIMARY KEY, is_last INTEGER, checksum INTEGER, bytes BLOB);",
        )?;
        let last = insert(&mut connection, 0, first, false)?;
        connection.close().map_err(|(_, cause)| cause)?;
        Ok(last)
    }

    /// Opens it for writing, and reads its records.
    pub fn open(folder: &Path, expected: i64, visit: Visit<'_>) -> Result<Self, Error> {
        check_not_empty(folder)?;
        let failed = |cause| explain(folder, &cause);
        let connection = connect_to_existing(folder, "", OpenFlags::SQLITE_OPEN_READ_WRITE, "").map_err(failed)?;
        let last = read_records(&connection, folder, expected, |_, record| visit(&record))?;
        connection.execute_batch("PRAGMA synchronous = NORMAL; PRAGMA fullfsync = ON;").map_err(failed)?;
        size_journal(&connection, 0).map_err(failed)?;
        connection.set_db_config(SQLITE_DBCONFIG_NO_CKPT_ON_CLOSE, false).map_err(failed)?;
        let journal = File::options().write(true).open(folder.join(JOURNAL)).ok().map(Lock);
        Ok(Self { connection, last, journal })
    }

    /// Writes a record, in place of all others if it `replaces` them.
    pub fn write(&mut self, record: &[u8], replaces: bool) -> Result<(), WriteFailure> {
        let cause = match insert(&mut self.connection, self.last, record, replaces) {
            Ok(last) => {
                if replaces {
                    // The journal does its job at any size.
                    let _ = size_journal(&self.connection, record.len());
                }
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
        Err(WriteFailure { cause, may_be_stored: !is_absent })
    }
}

/// Lets the journal hold a snapshot of so many bytes and the records until the next. A checkpoint then finds most of its pages
/// deleted, and need not copy them.
fn size_journal(connection: &Connection, snapshot: usize) -> rusqlite::Result<()> {
    const PAGE: usize = 4096;
    let pages = (4 * snapshot / PAGE).max(256);
    let bytes = pages * (PAGE + 200);
    connection.execute_batch(&format!("PRAGMA wal_autocheckpoint = {pages}; PRAGMA journal_size_limit = {bytes};"))
}

/// Writes a record after the chunk `before`. Returns its last chunk.
fn insert(connection: &mut Connection, before: i64, record: &[u8], replaces: bool) -> rusqlite::Result<i64> {
    let (first, last) = (before + 1, before + record.len().div_ceil(CHUNK) as i64);
    let write = |connection: &Connection| {
        let mut insert = connection.prepare_cached("INSERT OR REPLACE INTO pieces VALUES (?, ?, ?, ?)")?;
        (first..).zip(record.chunks(CHUNK)).try_for_each(|(number, bytes)| {
            insert.execute((number, number == last, checksum(number, number == last, bytes), bytes)).map(drop)
        })
    };
    if first == last && !replaces {
        return write(connection).map(|()| last);
    }
    let transaction = connection.transaction()?;
    if replaces {
        transaction.execute("DELETE FROM pieces", [])?;
    }
    write(&transaction)?;
    transaction.commit().map(|()| last)
}
