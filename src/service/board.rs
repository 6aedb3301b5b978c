//! Where the run puts up each answer, and the thread that passes it on to the subscribers.
//!
//! That thread, the *dispatcher*, rests between two turns. So a quick stream of shots costs each subscriber one write for
//! many events, and wakes no thread for each shot.

use std::io;
use std::sync::Arc;
use std::time::{Duration, Instant};

use crossbeam_channel::{Receiver, Sender};
use parking_lot::Mutex;
use tokio::sync::oneshot;

use super::activity::Activity;
use super::topics::{Subscription, Topics};
use crate::error::Error;
use crate::options::Warn;
use crate::pattern::Pattern;
use crate::program::Program;
use crate::reply::{Current, Outcome, Replied, Stats};
use crate::run::profiling::record::Times;
use crate::run::requests::Audience;

const REST: Duration = Duration::from_millis(25);
/// An answer that has waited this long for the dispatcher gives way to a later one, which bounds what waits.
const STALE: Duration = Duration::from_secs(1);
/// The most refusals that are logged in one turn.
const MOST_LOGGED: usize = 5;

#[derive(Clone)]
pub(super) struct View {
    pub current: Arc<Current>,
    pub program: Program,
}

#[allow(clippy::large_enum_variant, reason = "the large one is the usual one")]
enum Note {
    /// An answer, when it was given, and what its shot has cost. One that no shot has given has no costs.
    Answer(Arc<Current>, Instant, Option<(Stats, Times)>),
    Refusal(Error),
    Subscribe(Option<Arc<Pattern>>, oneshot::Sender<Subscription>),
}

pub(super) struct Board {
    view: Mutex<Option<View>>,
    notes: Sender<Note>,
    pub activity: Arc<Mutex<Activity>>,
}

#[derive(Default)]
struct Dispatcher {
    topics: Topics,
    current: Option<Arc<Current>>,
    has_skipped: bool,
}

impl Dispatcher {
    fn follow(&mut self, current: Arc<Current>, is_of_shot: bool, activity: &Mutex<Activity>) {
        self.topics.follow(&current, is_of_shot && !std::mem::take(&mut self.has_skipped));
        if let Some(before) = &self.current {
            let changes = current.atoms.difference(&before.atoms);
            activity.lock().note_turns(&current, &changes);
        }
        self.current = Some(current);
    }

    fn take_turn(&mut self, notes: Vec<Note>, activity: &Mutex<Activity>, log: &Warn) {
        let last_answer = notes.iter().rposition(|note| matches!(note, Note::Answer(..)));
        let mut newcomers = Vec::new();
        let mut refusals = 0;
        for (position, note) in notes.into_iter().enumerate() {
            match note {
                Note::Answer(current, given, costs) => {
                    costs.into_iter().for_each(|(stats, times)| activity.lock().note_shot(stats, times));
                    if given.elapsed() > STALE && Some(position) != last_answer {
                        self.has_skipped = true;
                    } else {
                        self.follow(current, costs.is_some(), activity);
                    }
                }
                Note::Refusal(error) => {
                    activity.lock().note_refusal(&error);
                    refusals += 1;
                    if refusals <= MOST_LOGGED {
                        log.say(&format!("refused: {error}"));
                    }
                }
                Note::Subscribe(pattern, subscriber) => newcomers.push((pattern, subscriber)),
            }
        }
        self.topics.flush();
        for (pattern, subscriber) in newcomers {
            let _ = subscriber.send(self.topics.subscribe(pattern, self.current.get_or_insert_default()));
        }
    }

    fn run(mut self, notes: &Receiver<Note>, activity: &Mutex<Activity>, log: &Warn) {
        while let Ok(first) = notes.recv() {
            self.take_turn([first].into_iter().chain(notes.try_iter().take(notes.len())).collect(), activity, log);
            std::thread::sleep(REST);
        }
    }
}

impl Board {
    pub fn start(log: Warn) -> io::Result<Arc<Self>> {
        let ((notes, received), activity) = (crossbeam_channel::unbounded(), Arc::<Mutex<Activity>>::default());
        let board = Self { view: Mutex::default(), notes, activity: Arc::clone(&activity) };
        let builder = std::thread::Builder::new().name("dispatcher".into());
        builder.spawn(move || Dispatcher::default().run(&received, &activity, &log)).map(|_| Arc::new(board))
    }

    /// `None` until the run has started.
    pub fn view(&self) -> Option<View> {
        self.view.lock().clone()
    }

    pub fn subscribe(&self, pattern: Option<Arc<Pattern>>) -> oneshot::Receiver<Subscription> {
        let (subscriber, subscription) = oneshot::channel();
        let _ = self.notes.send(Note::Subscribe(pattern, subscriber));
        subscription
    }
}

impl Audience for Board {
    fn replied(&self, replied: &Replied, times: Times) {
        match replied {
            Ok(reply) if reply.is_try() || reply.outcome() == Outcome::Skipped => {}
            Ok(reply) => {
                let current = Arc::new(Current::of(reply));
                self.view.lock().iter_mut().for_each(|view| view.current = Arc::clone(&current));
                let _ = self.notes.send(Note::Answer(current, Instant::now(), Some((*reply.stats(), times))));
            }
            Err(error) if error.is_try => {}
            Err(error) => self.refused(error),
        }
    }

    fn refused(&self, error: &Error) {
        let _ = self.notes.send(Note::Refusal(error.clone()));
    }

    fn show(&self, current: &Current, program: Program) {
        let current = Arc::new(current.clone());
        *self.view.lock() = Some(View { current: Arc::clone(&current), program });
        let _ = self.notes.send(Note::Answer(current, Instant::now(), None));
    }
}
