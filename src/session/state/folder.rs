//! The files of a state folder: a sequence of records that survives a crash.
//!
//! SQLite reads a journal that was cut off as a shorter history, without a word. So each piece of a
//! record has a checksum and the next number, and `progress` says how far they must go.

use std::fs::{self, File, TryLockError};
use std::io::{self, Seek, Write};
use std::path::{Path, PathBuf};
use std::sync::Arc;
use std::sync::atomic::{AtomicI64, Ordering::SeqCst};
use std::thread::JoinHandle;
use std::time::Duration;

use crossbeam_channel::{RecvTimeoutError, Sender};
use rusqlite::config::DbConfig::SQLITE_DBCONFIG_NO_CKPT_ON_CLOSE;
use rusqlite::{Connection, OpenFlags};
use xxhash_rust::xxh3::{xxh3_64, xxh3_64_with_seed};

use crate::error::{Error, ErrorKind};

pub(super) const VERSION: u32 = 1;
const FORMAT: &str = "format";
const HEADING: &str = "overground state";
/// `format` has this name until the folder is complete.
const CREATING: &str = "creating";
const DATABASE: &str = "shots.sqlite";
const JOURNAL: &str = "shots.sqlite-wal";
const PROGRESS: &str = "progress";
/// What file systems and file managers put into any folder.
const LITTER: [&str; 2] = ["lost+found", ".DS_Store"];
const PIECE: usize = 16 << 20;
/// The process that had the folder may be dying.
const LOCK_TRIES: u32 = 20;

fn refuse(path: &Path, cause: impl std::fmt::Display) -> Error {
    Error::new(ErrorKind::State, format!("{}: {cause}", path.display()))
}

fn damaged(path: &Path, cause: impl std::fmt::Display) -> Error {
    refuse(path, format_args!("the state is damaged ({cause}); restore the folder from a backup"))
}

/// Differs after each start of the machine, if the system tells.
fn boot() -> u64 {
    fs::read("/proc/sys/kernel/random/boot_id").map_or(0, |id| xxh3_64(&id))
}

fn checksum(number: i64, is_last: bool, bytes: &[u8]) -> i64 {
    xxh3_64_with_seed(bytes, (number as u64) << 1 | u64::from(is_last)) as i64
}

/// The last piece that was written, and the last that a power cut cannot take.
fn progress(written: i64, synced: i64, boot: u64) -> String {
    let line = format!("{written:016x} {synced:016x} {boot:016x}");
    format!("{line} {:016x}\n", xxh3_64(line.as_bytes()))
}

/// The last piece that must be there.
fn read_progress(path: &Path) -> Result<i64, Error> {
    let text = fs::read_to_string(path).map_err(|cause| damaged(path, cause))?;
    let numbers: Vec<_> = text.split_whitespace().filter_map(|word| u64::from_str_radix(word, 16).ok()).collect();
    match numbers[..] {
        [written, synced, then, _] if progress(written as i64, synced as i64, then) == text => {
            Ok(if then != 0 && then == boot() { written } else { synced } as i64)
        }
        _ => Err(damaged(path, "its checksum is wrong")),
    }
}

fn check_format(folder: &Path) -> Result<(), Error> {
    let path = folder.join(FORMAT);
    let text = fs::read_to_string(&path).unwrap_or_default();
    match text.strip_prefix(HEADING).and_then(|version| version.trim().parse::<u32>().ok()) {
        Some(VERSION) => Ok(()),
        Some(version) if version > VERSION => Err(refuse(
            folder,
            format_args!(
                "the state has format {version}, which needs a newer release; this one reads format {VERSION}"
            ),
        )),
        _ if folder.join(DATABASE).exists() => Err(damaged(&path, "it does not name a format")),
        _ => Err(refuse(folder, "this is not a state folder; a new state needs a new or an empty folder")),
    }
}

/// Gives each record to `visit`, which says whether it makes sense. Returns the number of the last piece.
fn read_records(
    folder: &Path,
    flags: OpenFlags,
    visit: &mut dyn FnMut(&[u8]) -> bool,
) -> Result<(Connection, i64), Error> {
    check_format(folder)?;
    // A running session may be writing it just now.
    let promised = read_progress(&folder.join(PROGRESS)).or_else(|_| read_progress(&folder.join(PROGRESS)))?;
    let path = folder.join(DATABASE);
    // SQLite would take an empty file for a new database, and delete its journal.
    if fs::metadata(&path).map_err(|cause| damaged(&path, cause))?.len() == 0 {
        return Err(damaged(&path, "it is empty"));
    }
    let mut read = || {
        let database = Connection::open_with_flags(&path, flags | OpenFlags::SQLITE_OPEN_NO_MUTEX)?;
        database.set_db_config(SQLITE_DBCONFIG_NO_CKPT_ON_CLOSE, true)?;
        let mut query = database.prepare("SELECT number, is_last, checksum, bytes FROM pieces ORDER BY number")?;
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
        drop(rows);
        drop(query);
        let last = last.filter(|&last| last >= promised && record.is_empty());
        Ok(last
            .map(|last| (database, last))
            .ok_or_else(|| damaged(&path, format_args!("it or {JOURNAL} has lost its end"))))
    };
    read().unwrap_or_else(|cause: rusqlite::Error| match cause.sqlite_error_code() {
        Some(
            rusqlite::ErrorCode::DiskFull | rusqlite::ErrorCode::SystemIoFailure | rusqlite::ErrorCode::CannotOpen,
        ) => Err(refuse(&path, cause)),
        _ => Err(damaged(&path, cause)),
    })
}

/// Reads a folder, which a session may be using.
pub(super) fn inspect(folder: &Path, visit: &mut dyn FnMut(&[u8]) -> bool) -> Result<(), Error> {
    fs::metadata(folder).map_err(|cause| refuse(folder, cause))?;
    read_records(folder, OpenFlags::SQLITE_OPEN_READ_ONLY, visit).map(drop)
}

/// Writes a record after piece `last`, in place of all others if it `replaces` them. Returns its last piece.
fn insert(database: &mut Connection, mut last: i64, record: &[u8], replaces: bool) -> rusqlite::Result<i64> {
    let pieces = record.len().div_ceil(PIECE);
    let write = |database: &Connection, last: &mut i64| {
        let mut insert = database.prepare_cached("INSERT OR REPLACE INTO pieces VALUES (?, ?, ?, ?)")?;
        (1..).zip(record.chunks(PIECE)).try_for_each(|(position, bytes)| {
            *last += 1;
            insert.execute((*last, position == pieces, checksum(*last, position == pieces, bytes), bytes)).map(drop)
        })
    };
    if pieces == 1 && !replaces {
        return write(database, &mut last).map(|()| last);
    }
    let transaction = database.transaction()?;
    if replaces {
        transaction.execute("DELETE FROM pieces", [])?;
    }
    write(&transaction, &mut last)?;
    transaction.commit().map(|()| last)
}

/// Makes the files if the folder is empty, or was left while they were made.
fn create_if_new(folder: &Path, first: &[u8]) -> Result<(), Box<dyn std::error::Error>> {
    let mut names = fs::read_dir(folder)?
        .map(|entry| Ok(entry?.file_name().to_string_lossy().into_owned()))
        .collect::<io::Result<Vec<_>>>()?;
    names.retain(|name| !LITTER.contains(&name.as_str()));
    let is_ours = |name: &String| name == CREATING || name == PROGRESS || name.starts_with(DATABASE);
    if !names.is_empty() && (!folder.join(CREATING).exists() || !names.iter().all(is_ours)) {
        return Ok(());
    }
    names.iter().filter(|name| *name != CREATING).try_for_each(|name| fs::remove_file(folder.join(name)))?;
    let write = |name, text: String| {
        File::create(folder.join(name))
            .and_then(|mut file| file.write_all(text.as_bytes()).and_then(|()| file.sync_all()))
    };
    write(CREATING, format!("{HEADING} {VERSION}\n"))?;
    let mut database = Connection::open(folder.join(DATABASE))?;
    database.execute_batch(
        "PRAGMA auto_vacuum = FULL; PRAGMA journal_mode = WAL;
         CREATE TABLE pieces (number INTEGER PRIMARY KEY, is_last INTEGER, checksum INTEGER, bytes BLOB);",
    )?;
    let last = insert(&mut database, 0, first, false)?;
    database.close().map_err(|(_, cause)| cause)?;
    write(PROGRESS, progress(last, last, boot()))?;
    fs::rename(folder.join(CREATING), folder.join(FORMAT))?;
    folder
        .canonicalize()?
        .ancestors()
        .take(2)
        .for_each(|folder| _ = File::open(folder).and_then(|folder| folder.sync_all()));
    Ok(())
}

/// Closing the file would not end the lock while a forked child has it too.
struct Lock(File);

impl Drop for Lock {
    fn drop(&mut self) {
        let _ = self.0.unlock();
    }
}

fn lock(folder: &Path) -> Result<Lock, Error> {
    let lock = fs::create_dir_all(folder)
        .and_then(|()| File::open(folder))
        .map_err(|cause| refuse(folder, format_args!("cannot open the state folder: {cause}")))?;
    for _ in 0..LOCK_TRIES {
        match lock.try_lock() {
            Ok(()) => return Ok(Lock(lock)),
            Err(TryLockError::WouldBlock) => std::thread::sleep(Duration::from_millis(10)),
            Err(TryLockError::Error(cause)) => {
                return Err(refuse(folder, format_args!("cannot lock the state folder: {cause}")));
            }
        }
    }
    Err(refuse(folder, "the state is in use by another process or session"))
}

/// How many pieces are written, and how many of those are on the disk for sure.
#[derive(Default)]
struct Counts {
    written: AtomicI64,
    synced: AtomicI64,
}

/// A folder that this session alone writes to.
pub(super) struct Folder {
    path: PathBuf,
    database: Connection,
    progress: File,
    boot: u64,
    counts: Arc<Counts>,
    /// The thread that syncs, unless each write does. It ends with its channel.
    syncer: Option<(Sender<()>, JoinHandle<()>)>,
    _lock: Lock,
}

impl Folder {
    /// A new one starts with the record `first`. Writes reach the disk within `sync`.
    pub fn open(
        path: &Path,
        sync: Duration,
        first: &[u8],
        visit: &mut dyn FnMut(&[u8]) -> bool,
    ) -> Result<Self, Error> {
        let _lock = lock(path)?;
        let failed =
            |cause: &dyn std::fmt::Display| refuse(path, format_args!("cannot write to the state folder: {cause}"));
        create_if_new(path, first).map_err(|cause| failed(&cause))?;
        let (database, last) = read_records(path, OpenFlags::SQLITE_OPEN_READ_WRITE, visit)?;
        let synchronous = if sync.is_zero() { "FULL" } else { "NORMAL" };
        let settings = format!(
            "PRAGMA synchronous = {synchronous}; PRAGMA fullfsync = ON; PRAGMA wal_autocheckpoint = 256; PRAGMA journal_size_limit = 1100000;"
        );
        database
            .execute_batch(&settings)
            .and_then(|()| database.set_db_config(SQLITE_DBCONFIG_NO_CKPT_ON_CLOSE, false))
            .map_err(|cause| failed(&cause))?;
        let open = |name| File::options().write(true).open(path.join(name)).map_err(|cause| failed(&cause));
        let journal = open(JOURNAL)?;
        journal.sync_data().map_err(|cause| failed(&cause))?;
        let counts = Arc::new(Counts { written: last.into(), synced: last.into() });
        let syncer = (!sync.is_zero())
            .then(|| start_syncer(journal, sync, Arc::clone(&counts)))
            .transpose()
            .map_err(|cause| failed(&cause))?;
        Ok(Self { path: path.into(), database, progress: open(PROGRESS)?, boot: boot(), counts, syncer, _lock })
    }

    /// If it fails, the folder is as it was.
    pub fn write(&mut self, record: &[u8], replaces: bool) -> Result<(), Error> {
        let last = insert(&mut self.database, self.counts.written.load(SeqCst), record, replaces).map_err(|cause| {
            // This may make room in the journal for the next try.
            let _ = self.database.execute_batch("PRAGMA wal_checkpoint(RESTART)");
            refuse(&self.path, format_args!("cannot store the shot: {cause}"))
        })?;
        self.counts.written.store(last, SeqCst);
        if self.syncer.is_none() {
            self.counts.synced.store(last, SeqCst);
        }
        self.note_progress();
        Ok(())
    }

    /// A note that is behind only promises less, so a failure here refuses nothing.
    fn note_progress(&mut self) {
        let line = progress(self.counts.written.load(SeqCst), self.counts.synced.load(SeqCst), self.boot);
        let _ = self.progress.rewind().and_then(|()| self.progress.write_all(line.as_bytes()));
    }
}

fn start_syncer(journal: File, interval: Duration, counts: Arc<Counts>) -> io::Result<(Sender<()>, JoinHandle<()>)> {
    let (alive, ended) = crossbeam_channel::bounded(0);
    let sync = move || loop {
        let goes_on = ended.recv_timeout(interval) == Err(RecvTimeoutError::Timeout);
        let written = counts.written.load(SeqCst);
        if written > counts.synced.load(SeqCst) && journal.sync_data().is_ok() {
            counts.synced.store(written, SeqCst);
        }
        if !goes_on {
            break;
        }
    };
    Ok((alive, std::thread::Builder::new().name("sync".into()).spawn(sync)?))
}

impl Drop for Folder {
    fn drop(&mut self) {
        if let Some((alive, thread)) = self.syncer.take() {
            drop(alive);
            let _ = thread.join();
            self.note_progress();
        }
    }
}
