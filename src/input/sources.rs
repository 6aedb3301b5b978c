//! Describes all the input of a run, and opens it.

use std::io::{self, Read};
use std::path::{Path, PathBuf};
use std::sync::Arc;
use std::sync::atomic::Ordering::Relaxed;

use super::budget::Budget;
use super::counts::Counts;
use super::formats::files::Files;
use super::formats::records::{RecordSpec, Records};
use super::logs::rotation::{self, full_path};
use super::logs::{Bytes, Ending, Fifo, Log, Opener, Origin, Series, Waiting};
use super::order::Feed;
use super::shots::Shots;
use super::tables::{Table, Tables};
use crate::error::{Error, ErrorKind};
use crate::options::Warn;
use crate::time::{self, TimeReader};

/// Sources are limited, as each one is asked for every item.
const MOST_SOURCES: usize = 1024;
/// The open files of a run beside those of its sources: the state's, the watcher's, and those of a search for the next.
const SPARE_FILES: usize = 32;

enum Place {
    Path(PathBuf),
    /// A name, the bytes, and where they come from.
    Reader(String, Bytes, Origin),
    /// The name of a source that requests feed.
    Requests(String),
}

/// Where one source or table is read from. A path converts into it. For a source, a path with `*` is a series of files,
/// unless a file has that very name.
pub struct Input(Place);

impl Input {
    /// Standard input.
    pub fn stdin() -> Self {
        Self(Place::Reader("stdin".into(), Box::new(io::stdin()), Origin::System))
    }

    /// The same for a process that has not read from it, so that the standard library has none of it in its buffer.
    pub(crate) fn unread_stdin() -> Self {
        #[cfg(target_os = "linux")]
        if let Ok(copy) = std::os::fd::AsFd::as_fd(&io::stdin()).try_clone_to_owned() {
            let file = Arc::new(std::fs::File::from(copy));
            return Self(Place::Reader("stdin".into(), Box::new(Arc::clone(&file)), Origin::Polled(file, None)));
        }
        Self::stdin()
    }

    /// Any bytes. Messages and the state call them `name`.
    pub fn reader(name: impl Into<String>, bytes: impl Read + Send + 'static) -> Self {
        Self(Place::Reader(name.into(), Box::new(bytes), Origin::Host))
    }

    pub(crate) fn requests(name: &str) -> Self {
        Self(Place::Requests(name.into()))
    }

    fn name(&self) -> String {
        match &self.0 {
            Place::Path(path) => path.display().to_string(),
            Place::Reader(name, ..) | Place::Requests(name) => name.clone(),
        }
    }
}

impl<P: AsRef<Path>> From<P> for Input {
    fn from(path: P) -> Self {
        Self(Place::Path(path.as_ref().to_owned()))
    }
}

impl std::fmt::Debug for Input {
    fn fmt(&self, out: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        out.debug_tuple("Input").field(&self.name()).finish()
    }
}

/// Several sources of records, or a stream, and any tables.
///
/// ```no_run
/// use overground::{Records, Sources};
///
/// let shots = Sources::new()
///     .table("limits.csv", Records::new().fact("limit(boiler, most:int)"))
///     .records("temps.csv", Records::new().fact("temp(boiler, celsius:int)").time("at"))
///     .records("doors.json", Records::new().fact("door(room)").time("ts:s"))
///     .follow(true)
///     .open()?;
/// # Ok::<(), overground::Error>(())
/// ```
#[derive(Debug, Default)]
#[must_use]
pub struct Sources {
    /// A stream has no `Records`.
    sources: Vec<(Input, Option<Records>)>,
    tables: Vec<(Input, Records)>,
    files: Vec<PathBuf>,
    follows: bool,
    keeps_open: bool,
    time_zone: Option<String>,
    budget: Option<Budget>,
    warn: Option<Warn>,
    is_interruptible: bool,
}

fn wrong(message: impl Into<String>) -> Error {
    Error::new(ErrorKind::Options, message)
}

/// Raises the limit of open files as far as these sources need. Each keeps one open.
fn make_room_for(sources: usize) -> Result<(), Error> {
    #[cfg(unix)]
    if sources > 1 {
        use nix::sys::resource::{Resource::RLIMIT_NOFILE, getrlimit, setrlimit};
        let Ok((soft, hard)) = getrlimit(RLIMIT_NOFILE) else { return Ok(()) };
        let needed = (sources + SPARE_FILES) as _;
        if hard < needed {
            let remedy = "raise it with `ulimit -n`, or `LimitNOFILE=` in a unit";
            return Err(wrong(format!(
                "{sources} sources need {needed} open files, and the limit is {hard}; {remedy}"
            )));
        }
        // A host program may need more than the spare ones.
        if soft < 2 * needed {
            let _ = setrlimit(RLIMIT_NOFILE, hard.min(soft + needed), hard);
        }
    }
    Ok(())
}

/// A path to what is no regular file becomes a reader.
fn resolve(input: Input, may_be_missing: bool) -> Result<Place, Error> {
    let Place::Path(path) = input.0 else { return Ok(input.0) };
    match path.metadata() {
        Ok(metadata) if metadata.is_file() => Ok(Place::Path(path)),
        Ok(metadata) if metadata.is_dir() => {
            Err(wrong(format!("{} is a folder; use `--shots` for one", path.display())))
        }
        Ok(_) => Ok(Place::Reader(path.display().to_string(), Box::new(Fifo::new(path)), Origin::System)),
        Err(cause) if may_be_missing && cause.kind() == io::ErrorKind::NotFound && rotation::folder(&path).is_dir() => {
            Ok(Place::Path(path))
        }
        Err(cause) => Err(Error::io(format_args!("cannot read {}", path.display()), &cause)),
    }
}

impl Sources {
    /// Without any source, there is one shot.
    pub fn new() -> Self {
        Self::default()
    }

    /// Adds a source of events. Several are merged by time, so each then needs [`Records::time`].
    pub fn records(mut self, input: impl Into<Input>, records: Records) -> Self {
        self.sources.push((input.into(), Some(records)));
        self
    }

    /// Adds a stream, as for [`Shots::stream`]. It must be the only source.
    pub fn stream(mut self, input: impl Into<Input>) -> Self {
        self.sources.push((input.into(), None));
        self
    }

    /// Adds files, as for [`Shots::files`]. They must be the only source.
    pub fn files(mut self, paths: impl IntoIterator<Item = impl AsRef<Path>>) -> Self {
        self.files.extend(paths.into_iter().map(|path| path.as_ref().to_owned()));
        self
    }

    /// Adds a table, whose facts hold in every shot. One bad row refuses it whole.
    pub fn table(mut self, input: impl Into<Input>, mut records: Records) -> Self {
        records.is_table = true;
        self.tables.push((input.into(), records));
        self
    }

    /// Waits at the end of each file for more, through rotation and truncation, and reads a table again when it has
    /// changed.
    pub fn follow(self, follows: bool) -> Self {
        Self { follows, ..self }
    }

    /// Ends at the end of the input, but leaves an unfinished line and the open ticks to the next run.
    pub fn keep_open(self, keeps_open: bool) -> Self {
        Self { keeps_open, ..self }
    }

    /// The zone of a stream's times that have none. Default: UTC.
    pub fn time_zone(self, name: impl Into<String>) -> Self {
        Self { time_zone: Some(name.into()), ..self }
    }

    /// As [`Records::max_memory`], for all sources and tables.
    pub fn max_memory(self, bytes: u64) -> Self {
        Self { budget: Some(Budget::new(bytes)), ..self }
    }

    /// As [`Records::on_warning`], for all sources and tables.
    pub fn on_warning(self, receiver: impl Fn(&str) + Send + Sync + 'static) -> Self {
        Self { warn: Some(Warn::new(receiver)), ..self }
    }

    /// Keeps `open` from waiting for the header of a pipe of the system's, for a host that must see its signals.
    #[doc(hidden)]
    pub fn interruptible(self) -> Self {
        Self { is_interruptible: true, ..self }
    }

    fn opener(&self, name: String, records: Option<&Records>, waiting: &Arc<Waiting>) -> Result<Opener, Error> {
        Ok(Opener {
            spec: records.map(RecordSpec::new).transpose()?.map(Arc::new),
            budget: self.budget.or(records.map(|records| records.budget)).unwrap_or_default(),
            waiting: Arc::clone(waiting),
            counts: Arc::new(Counts { name, ..Counts::default() }),
            warn: self.warn.clone().or(records.map(|records| records.warn.clone())).unwrap_or_default(),
        })
    }

    fn open_path(&self, path: PathBuf, opener: Opener) -> Result<Feed, Error> {
        let (name, fifo) = (path.display().to_string(), Fifo::new(path.clone()));
        let given = std::path::absolute(&path).map_or_else(|_| name.clone(), |path| path.display().to_string());
        let say_missing = || opener.warn.say(&format!("warning: {name} is not there yet, and is waited for"));
        if let Some(series) = Series::new(&path) {
            match (series.is_empty(), self.follows) {
                (true, false) => {
                    return Err(Error::new(ErrorKind::Io, format!("cannot read {name}: no file has such a name")));
                }
                (true, true) => say_missing(),
                (false, _) => {}
            }
            return Ok(Feed::new(Log::of_series(opener, series), given, true));
        }
        if self.follows && fifo.has_name() {
            return Ok(Feed::new(Log::of_writers(opener, fifo), name, false));
        }
        let may_be_missing = self.follows || (self.keeps_open && !path.exists() && rotation::has_been_rotated(&path));
        if let Place::Reader(name, bytes, origin) = resolve(Input::from(&path), may_be_missing)? {
            return Ok(Feed::new(Log::of_pipe(opener, bytes, origin), name, false));
        }
        match path.metadata() {
            Ok(metadata) => opener.counts.size.set(metadata.len()),
            Err(_) if self.follows => say_missing(),
            Err(_) => {}
        }
        // Format 2 knows a log by its name in the folder that the links lead to.
        let in_folder = Path::new(&full_path(rotation::folder(&path))).join(path.file_name().unwrap_or_default());
        let other_keys = vec![given, in_folder.display().to_string(), full_path(&path)];
        let key = &other_keys[if self.follows || self.keeps_open { 0 } else { 2 }];
        let mut feed = Feed::new(Log::of_file(opener, &path)?, key.clone(), true);
        feed.other_keys = other_keys;
        Ok(feed)
    }

    fn open_source(&self, input: Input, records: Option<&Records>, waiting: &Arc<Waiting>) -> Result<Feed, Error> {
        let opener = self.opener(input.name(), records, waiting)?;
        let mut feed = match input.0 {
            Place::Path(path) => self.open_path(path, opener)?,
            Place::Reader(name, bytes, origin) => Feed::new(Log::of_pipe(opener, bytes, origin), name, false),
            Place::Requests(_) => Feed::of_requests(opener),
        };
        if let Some(name) = self.time_zone.as_deref().filter(|_| records.is_none()) {
            feed.times = Some(TimeReader::new(Some(time::zone(name).map_err(wrong)?), None));
        }
        Ok(feed)
    }

    fn open_files(&self, waiting: &Arc<Waiting>) -> Result<Option<Feed>, Error> {
        let Some(first) = self.files.first() else { return Ok(None) };
        let opener = Opener { warn: Warn::default(), ..self.opener(first.display().to_string(), None, waiting)? };
        let is_recorded = self.files.iter().all(|path| path.is_file() || path.is_dir());
        Ok(Some(Feed::new(Log::of_format(opener, Box::new(Files::new(&self.files)?)), full_path(first), is_recorded)))
    }

    fn open_table(&self, input: Input, records: &Records, waiting: &Arc<Waiting>) -> Result<Table, Error> {
        let opener = self.opener(input.name(), Some(records), waiting)?;
        if opener.spec.as_ref().is_some_and(|spec| spec.has_times() || spec.has_offsets()) {
            return Err(wrong(format!(
                "{} is a table, whose facts stand, so it takes no `--time` or `--offset`",
                input.name()
            )));
        }
        match resolve(input, false)? {
            Place::Path(path) => Table::of_file(opener, &path),
            Place::Reader(_, bytes, _) => Table::of_pipe(opener, bytes),
            Place::Requests(name) => Err(wrong(format!("{name} cannot be a table; post its facts to `/shots`"))),
        }
    }

    /// Fails unless the sources can be merged: all must be records with times, and no two may share a key in the state.
    fn check(feeds: &[Feed]) -> Result<(), Error> {
        if feeds.len() < 2 {
            return Ok(());
        }
        let is_same_file =
            |one: &Feed, other: &Feed| one.other_keys.last().is_some_and(|path| Some(path) == other.other_keys.last());
        for (index, feed) in feeds.iter().enumerate() {
            let name = &feed.log.opener.counts.name;
            match &feed.log.opener.spec {
                None => {
                    return Err(wrong(format!("{name} has whole shots, which cannot be merged with another source")));
                }
                Some(spec) if !spec.has_times() => {
                    return Err(wrong(format!("several sources are merged by time, so {name} needs a `--time` too")));
                }
                Some(_) if feeds[..index].iter().any(|other| other.key == feed.key || is_same_file(other, feed)) => {
                    return Err(wrong(format!("{name} is given twice; one source may have several `--fact`")));
                }
                Some(_) => {}
            }
        }
        Ok(())
    }

    /// Reads the tables, and each source as far as its header. Fails if one lacks a field. If a header that comes later
    /// lacks one, the last shot is a refusal of the kind [`ErrorKind::Options`].
    pub fn open(mut self) -> Result<Shots, Error> {
        let ending = match (self.follows, self.keeps_open) {
            (true, _) => Ending::Follow,
            (false, true) => Ending::KeepOpen,
            (false, false) => Ending::Close,
        };
        if ending != Ending::Close && !self.files.is_empty() {
            return Err(wrong("`--follow` and `--keep-open` are for `--records` and `--stream`, not for `--shots`"));
        }
        if self.sources.len() > MOST_SOURCES {
            return Err(wrong(format!("there are more sources than the limit of {MOST_SOURCES}")));
        }
        let waiting = Arc::new(Waiting::new(ending, self.sources.len(), Arc::default()));
        make_room_for(self.sources.len())?;
        // One writer may fill two pipes in turn, so blocking on either could deadlock.
        waiting.pipes_never_block.store(self.is_interruptible || self.sources.len() > 1, Relaxed);
        let mut feeds = Vec::from_iter(self.open_files(&waiting)?);
        for (input, records) in std::mem::take(&mut self.sources) {
            feeds.push(self.open_source(input, records.as_ref(), &waiting)?);
        }
        Self::check(&feeds)?;
        for (ordinal, feed) in feeds.iter_mut().filter(|feed| feed.has_offsets()).enumerate() {
            feed.partitions.set_ordinal(ordinal);
        }
        let tables = std::mem::take(&mut self.tables)
            .into_iter()
            .map(|(input, records)| self.open_table(input, &records, &waiting));
        let tables = Tables::new(tables.collect::<Result<_, _>>()?);
        for feed in &mut feeds {
            feed.log.start()?;
        }
        let budget = self.budget.or(feeds.first().map(|feed| feed.log.opener.budget)).unwrap_or_default();
        Ok(Shots::new(feeds, tables, waiting, budget))
    }
}

impl Shots {
    /// One shot for each line that is neither blank nor a `%` comment, and for each JSON object that
    /// spans lines or is in an array. Messages call the stream `name`.
    pub fn stream(name: &str, input: impl Read + Send + 'static) -> Self {
        Sources::new().stream(Input::reader(name, input)).open().expect("nothing is read of a stream when it is opened")
    }

    /// One shot for each file. A folder gives its files in natural order, without hidden files,
    /// editors' backups and what file managers leave.
    pub fn files(paths: impl IntoIterator<Item = impl AsRef<Path>>) -> Result<Self, Error> {
        Ok(Sources::new().files(paths).open()?.of_listed_files())
    }

    /// One shot of events for each record of CSV, TSV or JSON. It reads as far as the header, and fails if that lacks a
    /// field.
    pub fn records(name: &str, input: impl Read + Send + 'static, records: &Records) -> Result<Self, Error> {
        Sources::new().records(Input::reader(name, input), records.clone()).open()
    }
}
