//! Input tables, whose facts hold in every shot. Each is read whole, so that no shot sees half of one.

use std::path::{Path, PathBuf};
use std::sync::Arc;
use std::time::{Duration, Instant};

use super::events::Events;
use super::logs::rotation::{self, Stamp, stamp};
use super::logs::{Bytes, Ending, Log, Opener, Origin, Waiting};
use super::shot::{Base, TableRows};
use crate::error::{Error, ErrorKind};
use crate::syntax::encoding;

/// A table that is being written is read once it has not changed for `QUIET`. A shot waits at most `LONGEST_WAIT` for
/// that.
const QUIET: Duration = Duration::from_millis(50);
const LONGEST_WAIT: Duration = Duration::from_millis(200);

fn is_quiet(stamp: Option<Stamp>) -> bool {
    rotation::is_quiet(stamp, QUIET)
}

pub(super) struct Table {
    opener: Opener,
    /// For a regular file that is followed: its path, and its stamp when it was last read.
    followed: Option<(PathBuf, Option<Stamp>)>,
    rows: Arc<[Events]>,
}

fn read_whole(mut log: Log) -> Result<Arc<[Events]>, Error> {
    let (mut rows, mut size, budget) = (Vec::new(), 0, log.opener.budget);
    while let Some(entry) = log.next().map_err(|halt| halt.into_error())? {
        match entry.shot.base {
            Base::Record(mut events) => {
                size += 2 * size_of::<Events>() + events.size();
                if size > budget.held() {
                    return Err(Error::new(
                        ErrorKind::Limit,
                        format!("{}: the table is {}", events.place(), budget.too_large()),
                    ));
                }
                events.row = entry.number;
                rows.push(events);
            }
            Base::Unreadable(error) => return Err(error),
            Base::Unmatched => {}
            _ => unreachable!("a record is read or refused"),
        }
    }
    log.say_summary();
    Ok(rows.into())
}

/// A table is always read to its end, even if logs are followed.
fn reading_to_the_end(opener: Opener) -> Opener {
    Opener { waiting: Arc::new(Waiting::new(Ending::Close, 1, Arc::clone(&opener.waiting.stop))), ..opener }
}

fn read_file(opener: &Opener, path: &Path) -> Result<Arc<[Events]>, Error> {
    path.metadata().map_err(|cause| Error::io(format_args!("cannot read {}", path.display()), &cause))?;
    read_whole(Log::of_file(opener.clone(), path)?)
}

impl Table {
    pub fn of_pipe(opener: Opener, input: Bytes) -> Result<Self, Error> {
        let opener = reading_to_the_end(opener);
        Ok(Self { rows: read_whole(Log::of_pipe(opener.clone(), input, Origin::Host))?, opener, followed: None })
    }

    pub fn of_file(opener: Opener, path: &Path) -> Result<Self, Error> {
        let followed = (opener.waiting.ending == Ending::Follow).then(|| {
            opener.waiting.watch(path);
            // A change in the same instant as the last would leave the stamp as it is.
            if !is_quiet(stamp(path)) {
                std::thread::sleep(QUIET);
            }
            (path.to_owned(), stamp(path))
        });
        let opener = reading_to_the_end(opener);
        Ok(Self { rows: read_file(&opener, path)?, opener, followed })
    }

    /// Reads the table again if it has changed. Returns whether it has new rows.
    fn refresh(&mut self) -> bool {
        let Some((path, known)) = &self.followed else { return false };
        let mut found = stamp(path);
        if found == *known {
            return false;
        }
        let started = Instant::now();
        while !is_quiet(found) && started.elapsed() < LONGEST_WAIT {
            std::thread::sleep(QUIET / 5);
            found = stamp(path);
        }
        if !is_quiet(found) {
            return false;
        }
        // An empty file means that a writer has just begun, as a table without rows still has its header.
        let is_empty = found.is_some_and(|(_, size, _)| size < 64)
            && encoding::read_file(path, ErrorKind::Io).is_ok_and(|text| text.trim().is_empty());
        let rows = if is_empty {
            Err(Error::new(ErrorKind::Io, format!("{} is empty", path.display())))
        } else {
            read_file(&self.opener, path)
        };
        if stamp(path) != found {
            return false;
        }
        self.followed = Some((path.clone(), found));
        match rows {
            Ok(rows) => self.rows = rows,
            Err(error) => {
                self.opener.warn.say(&format!("warning: {error}; the table stays as it was"));
                return false;
            }
        }
        true
    }
}

pub(super) struct Tables {
    tables: Vec<Table>,
    /// `None` if there are no tables.
    pub rows_of_all: Option<Arc<TableRows>>,
}

impl Tables {
    pub fn openers(&self) -> impl Iterator<Item = &Opener> {
        self.tables.iter().map(|table| &table.opener)
    }

    pub fn new(tables: Vec<Table>) -> Self {
        let mut all = Self { tables, rows_of_all: None };
        all.list();
        all
    }

    fn list(&mut self) {
        let rows = self.tables.iter().map(|table| Arc::clone(&table.rows));
        self.rows_of_all = (!self.tables.is_empty()).then(|| Arc::new(TableRows(rows.collect())));
    }

    /// Reads the changed tables again. Returns whether there were any.
    pub fn refresh(&mut self) -> bool {
        let changed = self.tables.iter_mut().map(Table::refresh).filter(|&has_changed| has_changed).count();
        if changed > 0 {
            self.list();
        }
        changed > 0
    }
}
