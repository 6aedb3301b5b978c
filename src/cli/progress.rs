//! A line on the terminal while a shot, or a file of them, takes more than a second.

use std::io::IsTerminal;
use std::sync::Arc;
use std::time::{Duration, Instant};

use indicatif::{HumanBytes, ProgressBar};
use parking_lot::Mutex;

use crate::input::Counts;

const QUIET: Duration = Duration::from_secs(1);
const TICK: Duration = Duration::from_millis(100);

/// How much of some files has been read.
pub struct Position(pub Vec<Arc<Counts>>);

impl Position {
    fn describe(&self) -> String {
        let size: u64 = self.0.iter().map(|file| file.size.get()).sum();
        let read: u64 = self.0.iter().map(|file| file.position.get()).sum();
        format!("{}% of {}, ", (100 * read / size.max(1)).min(100), HumanBytes(size))
    }
}

struct Line {
    /// The current shot, and when it began. For a file of shots, `started` is when the file began.
    running: Option<u64>,
    started: Instant,
    file: Option<Position>,
    bar: Option<ProgressBar>,
}

/// The progress line, which does nothing unless standard error is a terminal.
pub struct Progress(Option<Arc<Mutex<Line>>>);

impl Progress {
    pub fn new(file: Option<Position>) -> Self {
        let state = Line { running: None, started: Instant::now(), file, bar: None };
        let state = std::io::stderr().is_terminal().then(|| Arc::new(Mutex::new(state)));
        if let Some(state) = state.as_ref().map(Arc::downgrade) {
            std::thread::spawn(move || {
                while let Some(state) = state.upgrade() {
                    state.lock().draw();
                    std::thread::sleep(TICK);
                }
            });
        }
        Self(state)
    }

    pub fn begin(&self, shot: u64) {
        if let Some(mut state) = self.0.as_ref().map(|state| state.lock()) {
            state.running = Some(shot);
            if state.file.is_none() {
                state.started = Instant::now();
            }
        }
    }

    /// Clears the line before a reply. The line for a file stays if replies do not go to the terminal.
    pub fn pause(&self, replies_on_terminal: bool) {
        if self.0.as_ref().is_some_and(|state| state.lock().file.is_none() || replies_on_terminal) {
            self.clear();
        }
    }

    pub fn clear(&self) {
        if let Some(mut state) = self.0.as_ref().map(|state| state.lock()) {
            state.running = None;
            if let Some(line) = state.bar.take() {
                line.finish_and_clear();
            }
        }
    }
}

impl Line {
    fn draw(&mut self) {
        let Some(shot) = self.running.filter(|_| self.started.elapsed() > QUIET) else { return };
        let memory = HumanBytes(memory_stats::memory_stats().map_or(0, |stats| stats.physical_mem as u64));
        let file = self.file.as_ref().map(Position::describe).unwrap_or_default();
        let line = self.bar.get_or_insert_with(ProgressBar::new_spinner);
        line.set_message(format!("shot {shot}: {file}{:.1} s, {memory} in use", self.started.elapsed().as_secs_f64()));
        line.tick();
    }
}
