//! The files of a state folder: a sequence of records that survives a crash.
//!
//! The `database` has the records, and the file `progress` says how far they must go.
//!
//! SQLite alone would not do. It makes each write atomic, and lets a reader in beside the writer. But it has no
//! checksums on its pages, takes a journal that was cut off for a shorter history, and syncs either in each commit or
//! only at a checkpoint. So `progress` and the checksums find a loss, and the journal is synced from here: before replies
//! are given, or under `--sync 1s` by the `syncer`.

use std::fs::{self, File, TryLockError};
use std::io::{self, Seek, Write};
use std::path::{Path, PathBuf};
use std::sync::Arc;
use std::sync::atomic::Ordering::SeqCst;
use std::time::Duration;

use xxhash_rust::xxh3::xxh3_64;

use super::database::{self, DATABASE, Database, JOURNAL, Lock, Visit};
use super::errors::{damaged, refuse, unreadable};
use super::syncer::{Durability, Syncer};
use crate::error::Error;
use crate::options::Warn;

/// The format that is written. All earlier ones are read.
const VERSION: u32 = 3;
const FORMAT: &str = "format";
const HEADING: &str = "overground state";
/// The file `format` has this name until the folder is complete.
const CREATING: &str = "creating";
const PROGRESS: &str = "progress";
/// Files that file systems and file managers put into any folder. A folder with only these counts as empty.
const IGNORED_FILES: [&str; 2] = ["lost+found", ".DS_Store"];
/// Locking is tried again, as the process that held the lock may still be exiting.
const LOCK_TRIES: u32 = 20;

/// A number that differs after each boot of the machine, or 0 if the system has none.
fn boot() -> u64 {
    fs::read("/proc/sys/kernel/random/boot_id").map_or(0, |id| xxh3_64(&id))
}

/// The line of the `progress` file: the last chunk written, the last chunk synced, the boot, and a checksum.
fn progress(written: i64, synced: i64, boot: u64) -> String {
    let line = format!("{written:016x} {synced:016x} {boot:016x}");
    format!("{line} {:016x}\n", xxh3_64(line.as_bytes()))
}

/// The last chunk that the database must have: the last one written, or after a reboot the last one synced.
fn read_progress(folder: &Path) -> Result<i64, Error> {
    let path = folder.join(PROGRESS);
    let text = fs::read_to_string(&path).map_err(|cause| unreadable(&path, &cause))?;
    let numbers: Vec<_> = text.split_whitespace().filter_map(|word| u64::from_str_radix(word, 16).ok()).collect();
    match numbers[..] {
        [written, synced, then, _] if progress(written as i64, synced as i64, then) == text => {
            Ok(if then != 0 && then == boot() { written } else { synced } as i64)
        }
        _ => Err(damaged(&path, "its checksum is wrong")),
    }
}

fn read_version(folder: &Path) -> Result<u32, Error> {
    let path = folder.join(FORMAT);
    let text = match fs::read_to_string(&path) {
        Err(cause) if cause.kind() == io::ErrorKind::PermissionDenied => return Err(unreadable(&path, &cause)),
        text => text.unwrap_or_default(),
    };
    match text.strip_prefix(HEADING).and_then(|version| version.trim().parse::<u32>().ok()) {
        Some(version @ 1..=VERSION) => Ok(version),
        Some(version) if version > VERSION => Err(refuse(
            folder,
            format_args!(
                "the state has format {version}, which needs a newer release; this one reads up to format {VERSION}"
            ),
        )),
        _ if folder.join(DATABASE).exists() => Err(damaged(&path, "it does not name a format")),
        _ => Err(refuse(folder, "this is not a state folder; a new state needs a new or an empty folder")),
    }
}

/// Writes over the start of a file, and syncs it. A crash leaves the old text or the new, as both are in one sector.
fn write_durably(path: &Path, text: &str) -> io::Result<()> {
    let mut file = File::options().write(true).create(true).truncate(false).open(path)?;
    file.write_all(text.as_bytes())?;
    file.set_len(text.len() as u64)?;
    file.sync_all()
}

/// Reads a folder, which a session may be using. Returns the version of its format.
pub(super) fn inspect(folder: &Path, visit: Visit<'_>) -> Result<u32, Error> {
    fs::metadata(folder).map_err(|cause| refuse(folder, cause))?;
    let version = read_version(folder)?;
    // A running session may be writing the file just now, so a failed read is tried once more.
    let expected = read_progress(folder).or_else(|_| read_progress(folder))?;
    database::inspect(folder, expected, visit).map(|()| version)
}

/// Makes the files if the folder is empty, or was left while they were made.
fn create_if_new(folder: &Path, first: &[u8]) -> Result<(), Box<dyn std::error::Error>> {
    let mut names = fs::read_dir(folder)?
        .map(|entry| Ok(entry?.file_name().to_string_lossy().into_owned()))
        .collect::<io::Result<Vec<_>>>()?;
    names.retain(|name| !IGNORED_FILES.contains(&name.as_str()));
    let is_ours = |name: &String| name == CREATING || name == PROGRESS || name.starts_with(DATABASE);
    if !names.is_empty() && (!folder.join(CREATING).exists() || !names.iter().all(is_ours)) {
        return Ok(());
    }
    for name in names.iter().filter(|name| *name != CREATING) {
        fs::remove_file(folder.join(name))?;
    }
    write_durably(&folder.join(CREATING), &format!("{HEADING} {VERSION}\n"))?;
    let last = Database::create(folder, first)?;
    write_durably(&folder.join(PROGRESS), &progress(last, last, boot()))?;
    fs::rename(folder.join(CREATING), folder.join(FORMAT))?;
    for folder in folder.canonicalize()?.ancestors().take(2) {
        let _ = File::open(folder).and_then(|folder| folder.sync_all());
    }
    Ok(())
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

enum Syncing {
    /// [`Folder::sync`] syncs this journal.
    OnDemand(File),
    /// It is `None` once it has finished.
    InBackground(Option<Syncer>),
}

/// A folder that this session alone writes to.
pub(super) struct Folder {
    path: PathBuf,
    version: u32,
    database: Database,
    progress: File,
    boot: u64,
    durability: Arc<Durability>,
    syncing: Syncing,
    _lock: Lock,
}

impl Folder {
    /// Opens a folder and visits its records. A new folder starts with the record `first`. Writes reach the disk within
    /// `sync`.
    pub fn open(path: &Path, sync: Duration, warn: &Warn, first: &[u8], visit: Visit<'_>) -> Result<Self, Error> {
        let _lock = lock(path)?;
        let failed =
            |cause: &dyn std::fmt::Display| refuse(path, format_args!("cannot write to the state folder: {cause}"));
        create_if_new(path, first).map_err(|cause| failed(&cause))?;
        let version = read_version(path)?;
        let open = |name| {
            let file = File::options().write(true).open(path.join(name));
            file.map_err(|cause| failed(&cause))
        };
        let (expected, progress) = (read_progress(path)?, open(PROGRESS)?);
        let database = Database::open(path, expected, visit)?;
        let journal = open(JOURNAL)?;
        journal.sync_data().map_err(|cause| failed(&cause))?;
        let last = database.last;
        let durability = Arc::new(Durability { written: last.into(), synced: last.into(), ..Durability::default() });
        let (warn, owned) = (warn.clone(), path.to_owned());
        let fail = move |cause| {
            let error = refuse(&owned, format_args!("cannot sync the state: {cause}; its last shots may be lost"));
            warn.say(&format!("warning: {error}"));
            error.ending_the_session()
        };
        let syncing = if sync.is_zero() {
            Syncing::OnDemand(journal)
        } else {
            let syncer = Syncer::start(journal, sync, Arc::clone(&durability), fail);
            Syncing::InBackground(Some(syncer.map_err(|cause| failed(&cause))?))
        };
        Ok(Self { path: path.into(), version, database, progress, boot: boot(), durability, syncing, _lock })
    }

    /// Writes a record, without a sync. After a failure, either the folder is unchanged or all later writes fail too.
    pub fn write(&mut self, record: &[u8], replaces: bool) -> Result<(), Error> {
        self.check_synced()?;
        if self.version < VERSION {
            write_durably(&self.path.join(FORMAT), &format!("{HEADING} {VERSION}\n"))
                .map_err(|cause| refuse(&self.path, format_args!("cannot store the shot: {cause}")))?;
            self.version = VERSION;
        }
        match self.database.write(record, replaces) {
            Ok(()) => {}
            Err(database::WriteFailure { cause, may_be_stored: false }) => {
                return Err(refuse(&self.path, format_args!("cannot store the shot: {cause}")));
            }
            Err(database::WriteFailure { cause, .. }) => return self.fail_for_good(&cause),
        }
        self.durability.written.store(self.database.last, SeqCst);
        self.note_progress();
        Ok(())
    }

    /// Whether a reply must wait for [`Folder::sync`].
    pub fn needs_sync(&self) -> bool {
        matches!(self.syncing, Syncing::OnDemand(_))
            && self.durability.synced.load(SeqCst) < self.database.last
            && self.durability.failure.get().is_none()
    }

    /// Puts what has been written on the disk, unless that is done in the background.
    pub fn sync(&mut self) -> Result<(), Error> {
        let Syncing::OnDemand(journal) = &self.syncing else { return Ok(()) };
        if self.durability.synced.load(SeqCst) < self.database.last {
            self.check_synced()?;
            if let Err(cause) = journal.sync_data() {
                return self.fail_for_good(&cause);
            }
            self.durability.synced.store(self.database.last, SeqCst);
            self.note_progress();
        }
        Ok(())
    }

    fn fail_for_good(&self, cause: &dyn std::fmt::Display) -> Result<(), Error> {
        let message = format!("cannot sync the state: {cause}; the last shot may be stored or not");
        self.durability.failure.get_or_init(|| refuse(&self.path, message).ending_the_session());
        self.check_synced()
    }

    fn check_synced(&self) -> Result<(), Error> {
        self.durability.failure.get().cloned().map_or(Ok(()), Err)
    }

    /// A stale `progress` file only demands fewer chunks, so a failure to write it is ignored.
    fn note_progress(&mut self) {
        let line = progress(self.durability.written.load(SeqCst), self.durability.synced.load(SeqCst), self.boot);
        let _ = self.progress.rewind().and_then(|()| self.progress.write_all(line.as_bytes()));
    }

    /// Syncs what is left. Nothing may be written after it.
    pub fn finish(&mut self) -> Result<(), Error> {
        if let Syncing::InBackground(syncer) = &mut self.syncing
            && let Some(syncer) = syncer.take()
        {
            syncer.finish();
            self.note_progress();
        }
        self.sync().and_then(|()| self.check_synced())
    }
}

impl Drop for Folder {
    fn drop(&mut self) {
        // The syncer has warned of a failure.
        let _ = self.finish();
    }
}
