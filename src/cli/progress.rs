//! A line on the terminal while a shot takes more than a second.

use std::io::IsTerminal;
use std::sync::Arc;
use std::time::{Duration, Instant};

use indicatif::{HumanBytes, ProgressBar};
use parking_lot::Mutex;

const QUIET: Duration = Duration::from_secs(1);
const TICK: Duration = Duration::from_millis(100);

#[derive(Default)]
struct State {
    running: Option<(u64, Instant)>,
    line: Option<ProgressBar>,
}

/// It does nothing unless standard error is a terminal.
pub struct Progress(Option<Arc<Mutex<State>>>);

impl Progress {
    pub fn new() -> Self {
        let state = std::io::stderr().is_terminal().then(Arc::<Mutex<State>>::default);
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

    /// Clears the line. With a shot, it comes back if that takes long.
    pub fn set(&self, shot: Option<u64>) {
        if let Some(mut state) = self.0.as_ref().map(|state| state.lock()) {
            state.running = shot.map(|shot| (shot, Instant::now()));
            state.line.take().inspect(|line| line.finish_and_clear());
        }
    }
}

impl State {
    fn draw(&mut self) {
        let Some((shot, started)) = self.running.filter(|(_, started)| started.elapsed() > QUIET) else { return };
        let memory = HumanBytes(memory_stats::memory_stats().map_or(0, |stats| stats.physical_mem as u64));
        let line = self.line.get_or_insert_with(ProgressBar::new_spinner);
        line.set_message(format!("shot {shot}: {:.1} s, {memory} in use", started.elapsed().as_secs_f64()));
        line.tick();
    }
}
