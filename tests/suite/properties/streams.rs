//! Windows, forgetting, cancellation and refused shots in random order. Whatever came before, an
//! answered shot must have clingo's answers for the facts that a simple model says hold.

use std::collections::BTreeMap;
use std::ops::ControlFlow;
use std::time::Duration;

use fastrand::Rng;
use overground::{ErrorKind, Program, Reply, Session, Shot, Window};

use super::{Generator, pick, random_options, seeds, text_of};
use crate::oracle::Answers;
use crate::reference;

const MOST_ANSWERS: usize = 200;
/// `big` overflows, and `spin` starts a grounding that never ends.
const TRAPS: &str = "huge(X*X*X) :- big(X). endless(0) :- spin. endless(X+1) :- endless(X).\n";

/// Each fact with the shot and the time at which it was last stated.
#[derive(Clone, Default)]
struct Model {
    facts: BTreeMap<String, (u64, i64)>,
    shots: u64,
    time: i64,
}

/// `b/1` lasts for `shots`, and `e/2` for `time`.
#[derive(Clone, Copy)]
struct Windows {
    shots: u64,
    time: i64,
}

impl Windows {
    fn expired(self, fact: &str, (shot, time): (u64, i64), model: &Model) -> Option<bool> {
        match &fact[..2.min(fact.len())] {
            "b(" => Some(model.shots - shot >= self.shots),
            "e(" => Some(model.time - time >= self.time),
            _ => None,
        }
    }
}

impl Model {
    /// A random shot, and the model after it.
    fn next(&self, rng: &mut Rng, pool: &[String], windows: Windows) -> (Shot, Self) {
        let mut next = Self { shots: self.shots + 1, time: self.time + rng.i64(0..20), ..self.clone() };
        let mut some = |odds: u8| pool.iter().filter(|_| rng.u8(..odds) == 0).cloned().collect::<Vec<_>>();
        let (whole, removed, added) = (some(2), some(6), some(6));
        let (shot, stated) = if rng.u8(..4) == 0 {
            next.facts.retain(|fact, &mut stated| windows.expired(fact, stated, self).is_some());
            (Shot::facts(text_of(&whole)), whole)
        } else {
            next.facts.retain(|fact, _| !removed.contains(fact) && fact != "spin");
            (added.iter().fold(removed.iter().fold(Shot::change().remove("spin"), Shot::remove), Shot::add), added)
        };
        next.facts.extend(stated.into_iter().map(|fact| (fact, (next.shots, next.time))));
        (shot.at(next.time), next.without_expired(windows))
    }

    fn without_expired(mut self, windows: Windows) -> Self {
        let now = self.clone();
        self.facts.retain(|fact, &mut stated| windows.expired(fact, stated, &now) != Some(true));
        self
    }
}

/// Submits a shot while another thread cancels it, after `delay`.
fn submit_cancelled(session: &mut Session, shot: &Shot, delay: Duration) -> Reply {
    let (cancel, (done, running)) = (session.cancel_handle(), std::sync::mpsc::channel::<()>());
    std::thread::scope(|scope| {
        scope.spawn(move || {
            while running.recv_timeout(delay) == Err(std::sync::mpsc::RecvTimeoutError::Timeout) {
                cancel.cancel();
            }
        });
        let reply = session.submit(shot).unwrap();
        drop(done);
        reply
    })
}

/// A random program with traps and windows.
struct Scene {
    text: String,
    pool: Vec<String>,
    windows: Windows,
    is_split: bool,
    session: Session,
}

impl Scene {
    fn new(rng: &mut Rng) -> Option<Self> {
        let mut generator = Generator::new(rng);
        let (text, mut pool) = (generator.program() + TRAPS, generator.facts());
        // The model tells facts apart by their text.
        pool.retain(|fact| !fact.contains('k'));
        let program = Program::parse(&text).ok()?;
        let windows = Windows { shots: rng.u64(1..5), time: rng.i64(1..40) };
        let is_split = rng.u8(..4) > 0;
        let options = random_options(rng)
            .split(is_split)
            .models(MOST_ANSWERS)
            .window("b", 1, Window::Shots(windows.shots))
            .window("e", 2, Window::Time(Duration::from_millis(windows.time as u64)));
        Some(Self { text, pool, windows, is_split, session: Session::new(&program, options).unwrap() })
    }
}

/// Whether a shot with these facts is sure to ground the traps. Without the split they are open rules, which may wait
/// while the shot has no answer.
fn reaches_traps(program: &str, is_split: bool, model: &Model) -> bool {
    let has_answer = || {
        let whole = format!("{program}{}", text_of(model.facts.keys()));
        reference::solve_with(&whole, &["1", "--opt-mode=ignore"]).is_some_and(|answers| !answers.sets.is_empty())
    };
    is_split || has_answer()
}

/// Returns whether the reply was whole, and so could be held against clingo.
fn check(reply: &Reply, program: &str, model: &Model, place: &str) -> bool {
    let is_whole = !reply.interrupted() && reply.answers().len() < MOST_ANSWERS;
    if is_whole {
        let whole = format!("{program}{}", text_of(model.facts.keys()));
        assert_eq!(Some(Answers::from(reply)), reference::solve(&whole), "{place}\n{whole}");
    }
    is_whole
}

#[test]
fn history_never_shows_in_an_answer() {
    let (mut answered, mut interrupted) = (0, 0);
    for seed in seeds(120) {
        let mut rng = Rng::with_seed(seed);
        let Some(Scene { text, pool, windows, is_split, mut session }) = Scene::new(&mut rng) else { continue };
        let mut model = Model::default();
        for step in 0..24 {
            let (shot, mut next) = model.next(&mut rng, &pool, windows);
            let mut refuse = |shot: Shot, kind| {
                assert_eq!(session.submit(&shot).unwrap_err().kind(), kind, "seed {seed}, step {step}")
            };
            let reply = match rng.u8(..16) {
                0 => {
                    refuse(shot.add("oops("), ErrorKind::Shot);
                    continue;
                }
                1 if reaches_traps(&text, is_split, &next) => {
                    refuse(shot.add("big(3000000000)"), ErrorKind::Limit);
                    continue;
                }
                2 if model.shots > 0 => {
                    refuse(shot.at(model.time - 1), ErrorKind::Shot);
                    continue;
                }
                3 if reaches_traps(&text, is_split, &next) => {
                    next.facts.insert("spin".into(), (0, 0));
                    let reply = submit_cancelled(&mut session, &shot.add("spin"), Duration::from_millis(2));
                    assert!(reply.interrupted() && reply.answers().is_empty(), "seed {seed}, step {step}");
                    reply
                }
                4..=6 => submit_cancelled(&mut session, &shot, Duration::from_micros(pick(&mut rng, &[1, 100, 400]))),
                choice => {
                    if choice == 7 {
                        session.forget();
                    }
                    let reply = session.submit(&shot).unwrap();
                    assert!(!reply.interrupted(), "seed {seed}, step {step}: a cancellation outlived its shot");
                    reply
                }
            };
            model = next;
            interrupted += usize::from(reply.interrupted());
            answered += usize::from(check(&reply, &text, &model, &format!("seed {seed}, step {step}")));
        }
    }
    assert!(answered > 1000 && interrupted > 100, "{answered} shots were answered, and {interrupted} interrupted");
}

#[test]
fn overlapping_shots_get_the_replies_that_they_would_alone() {
    let mut answered = 0;
    for seed in seeds(80) {
        let mut rng = Rng::with_seed(seed);
        let Some(Scene { text, pool, windows, is_split, mut session }) = Scene::new(&mut rng) else { continue };
        let (mut model, mut step, cancel) = (Model::default(), 0, session.cancel_handle());
        for _ in 0..3 {
            let (mut shots, mut expected, mut ahead) = (Vec::new(), Vec::new(), model.clone());
            for _ in 0..12 {
                let (shot, next) = ahead.next(&mut rng, &pool, windows);
                let later = Model { time: next.time + rng.i64(0..30), ..next.clone() }.without_expired(windows);
                let (shot, verdict) = match rng.u8(..12) {
                    0 => (shot.add("oops("), Err(ErrorKind::Shot)),
                    // The next shot's time runs backwards, unless this one is taken back.
                    1 | 2 if reaches_traps(&text, is_split, &later) => {
                        (shot.add("big(3000000000)").at(later.time), Err(ErrorKind::Limit))
                    }
                    3 if ahead.shots > 0 => (shot.at(ahead.time - 1), Err(ErrorKind::Shot)),
                    _ => (shot, Ok(next)),
                };
                ahead = verdict.clone().unwrap_or(ahead);
                shots.push(shot);
                expected.push(verdict);
            }
            let mut expected = expected.into_iter().take(rng.usize(6..=12));
            session.submit_all(shots, |reply| {
                step += 1;
                let place = format!("seed {seed}, step {step}");
                match (reply, expected.next().unwrap()) {
                    (Ok(reply), Ok(next)) => {
                        assert_eq!(reply.shot(), step, "{place}");
                        model = next;
                        answered += usize::from(check(&reply, &text, &model, &place));
                    }
                    (reply, verdict) => assert_eq!(reply.err().map(|error| error.kind()), verdict.err(), "{place}"),
                }
                // A shot that is cut short before its fault shows is not refused.
                if rng.u8(..8) == 0 && expected.clone().all(|verdict| verdict.err() != Some(ErrorKind::Limit)) {
                    cancel.cancel();
                }
                if expected.len() > 0 { ControlFlow::Continue(()) } else { ControlFlow::Break(()) }
            });
            assert_eq!(expected.len(), 0, "seed {seed}");
        }
    }
    assert!(answered > 800, "{answered} shots were answered");
}
