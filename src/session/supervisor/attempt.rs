//! One request, while the caller waits for it.

use std::ops::ControlFlow;
use std::time::{Duration, Instant};

use crossbeam_channel::{Receiver, Sender, never, select};
use overground_dataflows::handoff::Assumption;
use overground_dataflows::plan::PredicateId;

use super::cancel::Cancels;
use super::machine::{self, Action, Event, Overlap, RequestState, Stage};
use crate::compile::AtomLocation;
use crate::options::{Overrides, Poll};
use crate::reply::Answer;
use crate::session::engine::{Engine, RequestId, Response, ShotConditions, ShotFailure, Task};
use crate::session::facts::Facts;
use crate::setup::Setup;

/// How many answers the search may be ahead of their listener.
const ANSWERS_AHEAD: usize = 256;

const POLL: Duration = Duration::from_millis(50);

/// Takes answers as they are found.
pub(in crate::session) type Listener<'a> = &'a mut dyn FnMut(Answer) -> ControlFlow<()>;

pub(super) enum Waited {
    Response(RequestId, Box<Result<Response, ShotFailure>>),
    Crashed,
    Elapsed,
    Cancelled,
}

pub(in crate::session) struct Attempt<'a> {
    pub(super) state: RequestState,
    /// The id under which it was last sent, and the engine's response to that.
    pub(super) id: Option<RequestId>,
    pub(super) response: Option<Result<Response, ShotFailure>>,
    pub(super) task: Task,
    pub(super) begun: Instant,
    pub deadline: Option<Instant>,
    pub(super) can_be_cancelled: bool,
    pub(super) most_matches: Option<i64>,
    /// While it waits for late work: the predicates whose facts have changed since that was sent.
    pub(super) changed: Vec<PredicateId>,
    pub rebuilt: bool,
    pub is_try: bool,
    pub assumptions: Vec<Assumption>,
    pub overrides: Overrides,
    next_poll: Instant,
    listener: Option<Listener<'a>>,
    answers: Option<Receiver<Answer>>,
    /// The first answer that the listener has had.
    pub first_streamed: Option<Answer>,
}

impl<'a> Attempt<'a> {
    pub fn new(task: Task, overlap: Overlap, deadline: Option<Instant>, listener: Option<Listener<'a>>) -> Self {
        Self {
            state: RequestState { stage: Stage::Unsent, overlap, must_ground: false, can_repeat: true },
            id: None,
            response: None,
            most_matches: None,
            task,
            begun: Instant::now(),
            deadline,
            can_be_cancelled: true,
            changed: Vec::new(),
            rebuilt: false,
            is_try: false,
            assumptions: Vec::new(),
            overrides: Overrides::default(),
            next_poll: Instant::now() + POLL,
            listener,
            answers: None,
            first_streamed: None,
        }
    }

    /// Lets the engine free what only a later shot would need.
    pub fn make_last(&mut self) {
        if self.task == Task::Solve {
            self.task = Task::SolveLast;
            self.make_alone();
        }
    }

    /// Makes it wait for its grounding whatever its deadline.
    pub fn require_grounding(&mut self) {
        self.state.must_ground = true;
    }

    /// Moves it on by an event, and returns what is to be done.
    pub(super) fn note(&mut self, event: Event) -> &'static [Action] {
        let actions;
        (self.state, actions) = machine::next(self.state, event);
        actions
    }

    /// Keeps other shots out of the engine until this one has its reply.
    pub fn make_alone(&mut self) {
        self.state.overlap = Overlap::None;
    }

    /// Checks the assumptions about facts, and sorts the others for the engine.
    pub(super) fn conditions(&self, setup: &Setup, facts: &Facts) -> ShotConditions {
        let mut conditions = ShotConditions {
            is_try: self.is_try,
            settled: Vec::new(),
            open: Vec::new(),
            is_met: true,
            goal: self.overrides.have_goal().then(|| setup.goal_under(&self.overrides).into()),
            gives_hidden: self.overrides.hidden,
        };
        for assumption @ Assumption { predicate, arguments, holds } in &self.assumptions {
            match setup.lowered.location_of(*predicate) {
                AtomLocation::Facts => conditions.is_met &= facts.holds(*predicate, arguments) == *holds,
                AtomLocation::SettledLayer => conditions.settled.push(assumption.clone()),
                AtomLocation::Opt => conditions.open.push(assumption.clone()),
            }
        }
        conditions
    }

    /// Has the shot cut short, and its engine dropped, if its grounding takes more matches than these.
    pub fn limit_matches(&mut self, most: i64) {
        (self.most_matches, self.state.can_repeat) = (Some(most), false);
    }

    pub fn can_be_followed(&self) -> bool {
        self.state.stage == Stage::Sent && self.state.overlap != Overlap::None
    }

    pub(super) fn open_answer_channel(&mut self) -> Option<Sender<Answer>> {
        let (answer_sender, answers) = self.listener.is_some().then(|| crossbeam_channel::bounded(ANSWERS_AHEAD))?;
        self.answers = Some(answers);
        Some(answer_sender)
    }

    fn pass_on(&mut self, answer: Answer) {
        self.first_streamed.get_or_insert_with(|| answer.clone());
        self.state.can_repeat = false;
        if self.listener.as_mut().is_none_or(|listener| listener(answer).is_break()) {
            self.answers = None;
        }
    }

    /// Returns once the engine has a response, or after `length`.
    pub(super) fn stay_awake(&self, engine: &Engine, length: Duration) {
        let until = Instant::now() + length;
        let until = self.deadline.map_or(until, |deadline| deadline.min(until));
        let waits_alone = self.state.stage == Stage::Sent && self.state.overlap == Overlap::None;
        while waits_alone && self.listener.is_none() && engine.responses.is_empty() && Instant::now() < until {
            std::thread::yield_now();
        }
    }

    /// Waits for the engine's next response, and passes answers on meanwhile.
    pub(super) fn wait(&mut self, engine: &mut Engine, cancels: Option<&Cancels>, until: Option<Instant>) -> Waited {
        let (no_answers, no_cancels, no_stop) = (never(), never(), never());
        let poll = cancels.and_then(|cancels| cancels.poll.as_ref());
        loop {
            let now = Instant::now();
            if let Some(Poll(is_cancelled)) = poll.filter(|_| now >= self.next_poll) {
                self.next_poll = now + POLL;
                if is_cancelled() {
                    return Waited::Cancelled;
                }
            }
            let left = until.map_or(Duration::MAX, |until| until.saturating_duration_since(now));
            let pause = if poll.is_some() { left.min(POLL) } else { left };
            let answer = select! {
                recv(engine.responses) -> response => {
                    while let Some(answer) = self.answers.as_ref().and_then(|answers| answers.try_recv().ok()) {
                        self.pass_on(answer);
                    }
                    let Ok((id, response)) = response else { return Waited::Crashed };
                    engine.note_answered(id);
                    return Waited::Response(id, Box::new(response));
                }
                recv(self.answers.as_ref().unwrap_or(&no_answers)) -> answer => answer,
                recv(cancels.map_or(&no_cancels, |cancels| &cancels.requests)) -> _ => return Waited::Cancelled,
                recv(cancels.map_or(&no_stop, |cancels| &cancels.stop.stopped)) -> _ => return Waited::Cancelled,
                default(pause) => if pause == left { return Waited::Elapsed } else { continue },
            };
            match answer {
                Ok(answer) => self.pass_on(answer),
                Err(_) => self.answers = None,
            }
            if left.is_zero() {
                return Waited::Elapsed;
            }
        }
    }
}
