//! The shots of all sources, read as they are needed.

use std::collections::BTreeMap;
use std::path::Path;
use std::sync::Arc;
use std::sync::atomic::Ordering::Relaxed;
use std::task::Poll;
use std::time::{Duration, Instant};

use super::bookmark::{Bookmark, Move};
use super::budget::Budget;
use super::counts::Counts;
use super::logs::rotation::full_path;
use super::logs::{Ending, Opener, Waiting};
use super::order::ticks::{Ticker, Ticks};
use super::order::{Feed, Order, Step, adopt_keys};
use super::posted::{Batch, PostReader, Posting};
use super::shot::{Shot, TableRows};
use super::tables::Tables;
use crate::error::{Error, ErrorKind};
use crate::setup::Setup;
use crate::stop::StopHandle;
use crate::syntax::ast::Signature;

/// The shots of some files, of a stream or of records, read as they are needed. [`Sources`](crate::Sources) opens
/// several at once.
///
/// UTF-8 and UTF-16 are read, with any line ending, and gzip. What cannot be read becomes a shot that is
/// refused with the cause, so that the shots after it keep their numbers.
pub struct Shots {
    order: Order,
    tables: Tables,
    waiting: Arc<Waiting>,
    budget: Budget,
    /// Only used without a source: whether the one shot has been given.
    has_begun: bool,
    /// When the last step that had no shot may have one without further input.
    due: Option<Instant>,
}

impl Shots {
    pub(super) fn new(feeds: Vec<Feed>, tables: Tables, waiting: Arc<Waiting>, budget: Budget) -> Self {
        let order = Order::new(feeds, waiting.ending == Ending::Follow);
        Self { order, tables, waiting, budget, has_begun: false, due: None }.configured()
    }

    /// Makes the shots of [`Shots::files`]: no file means no shot, and a state does not track the files.
    pub(super) fn of_listed_files(mut self) -> Self {
        self.has_begun = true;
        for feed in self.order.feeds_mut() {
            feed.is_recorded = false;
        }
        self
    }

    fn configured(mut self) -> Self {
        self.order.configure(self.budget);
        let must_not_block = self.order.is_followed || self.order.ticks.wall_clock || self.order.max_jump.is_some();
        let must_not_block = must_not_block || self.order.feeds().iter().any(|feed| feed.partitions.are_merged);
        self.waiting.never_blocks.store(must_not_block && !self.is_recorded(), Relaxed);
        self
    }

    /// Refuses input that is too large for a process of this many bytes, before it is held whole.
    /// [`Session::resume`](crate::Session::resume) sets the session's limit.
    #[must_use]
    pub fn max_memory(self, bytes: u64) -> Self {
        Self { budget: Budget::new(bytes), ..self }.configured()
    }

    /// Puts the shots in the order of their times, and groups them into ticks.
    pub fn in_time(mut self, ticks: Ticks) -> Result<Self, Error> {
        self.order.ticker = Some(Ticker::new(ticks, self.budget)?);
        self.order.ticks = ticks;
        Ok(self.configured())
    }

    /// Input that is more than this ahead of the stream is set aside, and refused if the next three items are
    /// all nearer to the old time. Default: an hour for a file, and no limit for a pipe.
    #[must_use]
    pub fn max_jump(mut self, length: Duration) -> Self {
        self.order.max_jump = Some(length);
        self.configured()
    }

    /// Says that the shots come from this file or folder, and so will come again after a restart.
    /// [`Session::resume`](crate::Session::resume) then skips those that the state has.
    #[must_use]
    pub fn recorded_in(mut self, path: impl AsRef<Path>) -> Self {
        if let [feed] = self.order.feeds_mut() {
            feed.key = full_path(path.as_ref());
            feed.other_keys.clear();
            feed.is_recorded = true;
        }
        self.configured()
    }

    /// Adds the facts of the tables to a shot that the caller has made.
    pub fn with_tables(&mut self, mut shot: Shot) -> Shot {
        self.tables.refresh();
        shot.tables.clone_from(&self.tables.rows_of_all);
        shot
    }

    /// As `next`, but it waits for input no longer than this. A reader of the caller's own may still block.
    pub fn next_within(&mut self, time: Duration) -> Poll<Option<Shot>> {
        self.waiting.pipes_never_block.store(true, Relaxed);
        self.next_by(Instant::now().checked_add(time))
    }

    /// As `next`, if that need not wait for input.
    pub(crate) fn next_if_there(&mut self) -> Poll<Option<Shot>> {
        self.waiting.is_glancing.store(!self.is_finite(), Relaxed);
        let next = self.next_by(Some(Instant::now()));
        self.waiting.is_glancing.store(false, Relaxed);
        next
    }

    fn next_by(&mut self, deadline: Option<Instant>) -> Poll<Option<Shot>> {
        loop {
            let step = if self.order.feeds().is_empty() { self.step_without_source() } else { self.order.step() };
            match step {
                Step::Shot(shot) => return Poll::Ready(Some(self.with_tables(shot))),
                Step::End => return Poll::Ready(None),
                Step::Wait(_) if self.waiting.is_stopped() => return Poll::Ready(None),
                Step::Wait(due) => {
                    self.due = due;
                    if deadline.is_some_and(|deadline| deadline <= Instant::now()) {
                        return Poll::Pending;
                    }
                    self.wait(deadline);
                }
            }
        }
    }

    /// Returns when there may be a shot, when the [waker](Shots::waker) is called, and at the latest at `until`.
    pub(crate) fn wait(&mut self, until: Option<Instant>) {
        self.waiting.wait(self.due.take().into_iter().chain(until).min());
        // Reading a changed table during the wait delays no shot.
        if self.tables.refresh() {
            self.has_begun = false;
        }
    }

    pub(crate) fn waker(&self) -> impl Fn() + Send + Sync + use<> {
        let waker = self.waiting.waker();
        move || _ = waker.try_send(())
    }

    /// Leaves out the one shot that comes without a source.
    pub(crate) fn without_first(self) -> Self {
        Self { has_begun: true, ..self }
    }

    pub(crate) fn tables(&self) -> Option<Arc<TableRows>> {
        self.tables.rows_of_all.clone()
    }

    /// One for each source that requests feed.
    pub(crate) fn post_readers(&self) -> Vec<PostReader> {
        self.order.post_readers().collect()
    }

    /// How many records of requests have not been read.
    pub(crate) fn unread_posts(&self) -> i64 {
        self.order.unread_posts()
    }

    /// Takes those records of a request whose times are right, unless `store` fails. That gets them, with the refusals.
    pub(crate) fn post<T>(
        &mut self,
        mut posting: Posting,
        store: impl FnOnce(&Arc<Batch>, &[(usize, Error)]) -> Result<T, Error>,
    ) -> Result<T, Error> {
        self.order.admit(&mut posting);
        let batch = Arc::new(posting.batch);
        let stored = store(&batch, &posting.refused)?;
        self.order.post(batch, (posting.refused.len(), posting.unmatched));
        Ok(stored)
    }

    /// There is one shot, and one more for each change to a table that is followed.
    fn step_without_source(&mut self) -> Step {
        match (std::mem::replace(&mut self.has_begun, true), self.order.is_followed) {
            (false, true) => Step::Shot(Shot::change()),
            (false, false) => Step::Shot(Shot::change().last()),
            (true, true) => Step::Wait(None),
            (true, false) => Step::End,
        }
    }

    /// Lets a stop end the shots where they would wait.
    pub(crate) fn stop_with(&self, stop: &StopHandle) {
        self.waiting.stop.get_or_init(|| stop.clone());
    }

    fn openers(&self) -> impl Iterator<Item = &Opener> {
        self.order.feeds().iter().map(|feed| &feed.log.opener)
    }

    pub(crate) fn has_source(&self) -> bool {
        !self.order.feeds().is_empty()
    }

    /// Whether the input could ask for an undelivered reply, by sending its shot's number again.
    pub(crate) fn can_ask_again(&self) -> bool {
        let has_records = self.openers().any(|opener| opener.spec.is_some());
        !self.is_recorded() && !has_records && self.order.ticker.is_none()
    }

    /// Whether all shots come again after a restart.
    fn is_recorded(&self) -> bool {
        self.order.feeds().iter().all(|feed| feed.is_recorded)
    }

    /// Whether all shots exist already, so that reading ahead cannot hold back a reply.
    pub(crate) fn is_finite(&self) -> bool {
        self.is_recorded() && !self.order.is_followed && !self.order.ticks.wall_clock
    }

    /// Whether the state has a bookmark for some source. Storing a later shot would then skip one that was not stored.
    pub(crate) fn is_tracked(&self) -> bool {
        self.is_recorded()
            || self.order.feeds().iter().any(|feed| feed.is_recorded || feed.has_offsets() || feed.posts.is_some())
    }

    pub(crate) fn counts(&self) -> Vec<Arc<Counts>> {
        self.openers().map(|opener| Arc::clone(&opener.counts)).collect()
    }

    /// Reads for this program from now on.
    pub(crate) fn follow_program(&mut self, setup: &Setup) {
        let has_lines = self.openers().any(|opener| opener.spec.is_none());
        if let Some(ticker) = self.order.ticker.as_mut().filter(|_| has_lines) {
            ticker.check_lines_as(setup);
        }
        if setup.checked.counts_or_sums {
            self.warn_of_equal_rows(setup);
        }
    }

    /// Fails if the program needs times, and a source of records has none.
    pub(crate) fn check_times(&self, needs_times: bool) -> Result<(), Error> {
        let lacks_times = |opener: &&Opener| opener.spec.as_ref().is_some_and(|spec| needs_times && !spec.has_times());
        let Some(name) = self.openers().find(lacks_times).map(|opener| &opener.counts.name) else { return Ok(()) };
        let remedy = format!("name the field of {name} that has it with `--time`, or give `--time @arrival`");
        Err(Error::new(ErrorKind::Options, format!("the program needs the time of each record; {remedy}")))
    }

    /// Warns if two sources give a predicate their `@row`, as each numbers its own records.
    fn warn_of_equal_rows(&self, setup: &Setup) {
        let mut first_sources = BTreeMap::new();
        for opener in self.openers() {
            for signature in opener.spec.iter().flat_map(|spec| spec.signatures_with_rows()) {
                let (name, first) =
                    (&opener.counts.name, *first_sources.entry(signature.clone()).or_insert(&opener.counts.name));
                if first != name {
                    let cause = format!(
                        "{first} and {name} each number their records from 1, so `@row` is not unique in `{signature}`"
                    );
                    return setup.options.warn.say(&format!("warning: {cause}; count it with `@seq`"));
                }
            }
        }
    }

    /// The predicate of each pattern of its records and tables, with the name of that source.
    pub(crate) fn patterns(&self) -> Vec<(Signature, String)> {
        let mut patterns = Vec::new();
        for opener in self.openers().chain(self.tables.openers()) {
            let signatures = opener.spec.iter().flat_map(|spec| spec.signatures());
            patterns.extend(signatures.map(|signature| (signature, opener.counts.name.to_string())));
        }
        patterns
    }

    /// The arguments in which the patterns of its records have `@seq`.
    pub(crate) fn numbered_columns(&self) -> impl Iterator<Item = (Signature, usize)> {
        self.openers().flat_map(|opener| &opener.spec).flat_map(|spec| spec.numbered_columns())
    }

    /// Makes `@seq` go on after this number.
    pub(crate) fn number_after(&mut self, sequence: i64) {
        self.order.sequence = self.order.sequence.max(sequence);
    }

    /// Finds the bookmarks that [`Shots::skip_stored`] needs. Returns the logs that have moved.
    pub(crate) fn find_bookmarks(&mut self, stored: &mut Bookmark) -> Vec<Move> {
        adopt_keys(self.order.feeds_mut(), stored)
    }

    /// Skips what earlier runs have had. `time` is that of their last time point. Returns the bookmarks of the logs
    /// that the state does not know yet, so that their first rotation can be followed.
    pub(crate) fn skip_stored(
        &mut self,
        stored: Option<&Bookmark>,
        batches: &[Arc<Batch>],
        time: Option<i64>,
    ) -> Result<Bookmark, Error> {
        self.order.resume(stored, batches, time)?;
        let mut first = Bookmark::default();
        let is_new = |feed: &&mut Feed| {
            feed.log.has_files() && stored.is_some_and(|stored| !stored.sources.contains_key(&feed.key))
        };
        if self.waiting.ending != Ending::Close {
            for feed in self.order.feeds_mut().iter_mut().filter(is_new) {
                feed.update_bookmark(Some(&mut first));
            }
        }
        Ok(first)
    }
}

impl Iterator for Shots {
    type Item = Shot;

    fn next(&mut self) -> Option<Shot> {
        match self.next_by(None) {
            Poll::Ready(shot) => shot,
            Poll::Pending => unreachable!("there is no deadline"),
        }
    }
}

impl std::fmt::Debug for Shots {
    fn fmt(&self, out: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        out.debug_struct("Shots").finish_non_exhaustive()
    }
}

#[cfg(test)]
mod tests {
    use xxhash_rust::xxh3::xxh3_64_with_seed;

    use super::*;
    use crate::input::{Records, SourceBookmark, Sources};

    /// Format 1 has the count of the items, and a hash of the text of each in turn.
    #[test]
    fn a_file_goes_on_from_a_mark_of_format_1_and_through_a_rotation() {
        let folder = tempfile::tempdir().unwrap();
        let log = folder.path().join("a.log");
        std::fs::write(folder.path().join("a.log.1"), "v\n1\n2\n3\n").unwrap();
        std::fs::write(&log, "4\n").unwrap();
        let digest = [b"1", b"2"].iter().fold(0, |digest, row| xxh3_64_with_seed(*row, digest));
        let mut stored = Bookmark::default();
        let key = format!("{}/a.log", full_path(folder.path()));
        stored.sources.insert(key, SourceBookmark::of_format_1(2, digest, (i64::MIN, 0)));
        let records = Records::new().fact("m(v)").time("v");
        let mut shots = Sources::new().records(&log, records).keep_open(true).open().unwrap();
        shots.skip_stored(Some(&stored), &[], None).unwrap();
        assert_eq!(Vec::from_iter(shots.map(|shot| shot.time)), [Some(3), Some(4)]);
    }
}
