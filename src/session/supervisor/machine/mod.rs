//! What becomes of a request to the engine, whatever happens to it.
//!
//! A request is a shot, a call of one of the user's functions, or a collection of symbols. Each has an id, and the engine
//! answers them in order. The caller waits for one at a time, the oldest. Later shots may have been sent behind it
//! already, and are its *followers*. A request that ends before its response has come stays in the engine as *late
//! work*, since the next shot needs its grounding too. Shots with a deadline have no followers.
//!
//! ```text
//! Unsent ─ sent ─▶ Sent ─ deadline ─▶ Overdue ─ cancel ─▶ Grace        and from each of them to Ended
//!    ▲              │ └───────── deadline or cancel ────────▲
//!    └─ new engine ─┘
//! ```
//!
//! [`next`] is a pure function, so `tests` is a table. The supervisor [waits](RequestState::wait) for each event, and carries
//! out the actions.

#[cfg(test)]
mod tests;

/// Whether a shot shares the engine with its neighbours.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(in crate::session) enum Overlap {
    /// It runs alone. Any followers that it had must be undone, and are late work.
    None,
    /// It may have followers.
    Leads,
    /// It is sent behind a shot that is under way, and may have followers too.
    Follows,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Stage {
    /// The engine does not have it. It waits while that is at late work.
    Unsent,
    Sent,
    /// Its deadline has passed and its search is interrupted, but it waits for its grounding.
    Overdue,
    /// It is interrupted. If the engine may have something to give, it gets a moment for that.
    Grace,
    Ended(Ending),
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Ending {
    /// The engine's reply is passed on. That says whether its search was interrupted.
    Answered,
    /// The reply has no answer, and says that it was interrupted. The shot's facts count.
    CutShort,
    /// It is refused and undone, with the cause that the engine has given.
    Refused,
    /// It is refused, as it was cut short although it must be grounded.
    NotGrounded,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) struct RequestState {
    pub stage: Stage,
    pub overlap: Overlap,
    /// Whether later shots look back at what this one derives. A deadline then never cuts its grounding short, so such a
    /// shot never becomes late work. A try, which is undone, need not be grounded.
    pub must_ground: bool,
    /// Whether a new engine may get it again. That holds for a shot until its listener has had an answer.
    pub can_repeat: bool,
}

/// The engine, as an unsent shot finds it.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Found {
    Absent,
    Idle,
    /// It is idle, and the facts have grown so that other join orders are worth a new one.
    Outgrown,
    /// It owes responses.
    Busy,
}

/// What a response says.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Verdict {
    Done,
    /// A rule or the solver has failed on the shot, and the engine can go on.
    Refused,
    /// The engine would remember that the user's function has failed, which may well succeed next time.
    FunctionFailed,
    /// The engine has stopped, and a new one would do better: it has lost a peer, is slower than one built from the
    /// facts, or has run out of memory for what earlier shots left behind.
    Spent,
    /// The engine has stopped, as the shot is too large, or by a bug.
    Broken,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Event {
    Found(Found),
    Response(Verdict),
    /// A response with the id of an earlier request.
    LateResponse(Verdict),
    /// The late work has gone on for too long at rules whose facts this shot changes.
    OutOfDate,
    /// The time of [`RequestState::wait`] is over: the request's deadline, or its moment of grace. A deadline that has
    /// passed comes again in each stage that waits for it.
    Deadline,
    Cancel,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Action {
    /// Drop the engine, with all that it owes.
    Retire,
    /// Start an engine, which gets all facts with the next shot.
    Build,
    Send,
    /// End the search. Grounding goes on.
    Interrupt,
    /// Keep the atoms of a late response for the past, as the next response has only what changed since.
    KeepLate,
}

/// How long the next event may take.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Wait {
    /// Until the request's own deadline, if it has one.
    Deadline,
    /// Until a response or a cancel.
    Unlimited,
    /// For a moment that no cancel shortens.
    Moment,
    /// Only for a response that is there already.
    None,
}

impl RequestState {
    /// `has_answer` says whether the search has found something to give.
    pub fn wait(self, has_answer: bool) -> Wait {
        match self.stage {
            Stage::Unsent | Stage::Sent => Wait::Deadline,
            Stage::Overdue => Wait::Unlimited,
            Stage::Grace if self.must_ground || has_answer => Wait::Moment,
            Stage::Grace | Stage::Ended(_) => Wait::None,
        }
    }
}

/// The state after an event, and what is to be done, in order.
pub(super) fn next(state: RequestState, event: Event) -> (RequestState, &'static [Action]) {
    use Action::{Build, Interrupt, KeepLate, Retire, Send};
    use Ending::{Answered, CutShort, NotGrounded, Refused};
    use Event::{Cancel, Deadline, LateResponse, OutOfDate, Response};
    use Stage::{Ended, Grace, Overdue, Sent, Unsent};
    use Verdict::{Broken, Done, FunctionFailed, Spent};

    let RequestState { overlap, must_ground, can_repeat, .. } = state;
    let to = |stage| RequestState { stage, ..state };
    let alone = |stage| RequestState { stage, overlap: Overlap::None, ..state };
    match (state.stage, event) {
        // An engine's first shot runs alone: it sets the budget, and a stop for memory must be due to it.
        (Unsent, Event::Found(Found::Absent)) => (alone(Sent), &[Build, Send]),
        (Unsent, Event::Found(Found::Outgrown)) => (alone(Sent), &[Retire, Build, Send]),
        (Unsent, Event::Found(Found::Idle)) => (to(Sent), &[Send]),
        (Unsent, Event::Found(Found::Busy)) if overlap == Overlap::Follows => (to(Sent), &[Send]),

        // The shot waits for late work, such as the grounding of the shot before.
        (Unsent, Event::Found(Found::Busy)) | (Unsent, LateResponse(Verdict::Refused)) => (state, &[]),
        (Unsent, LateResponse(Done)) => (state, &[KeepLate]),
        (Unsent, LateResponse(FunctionFailed | Spent | Broken) | OutOfDate) => (state, &[Retire]),
        // If it must be grounded, it gives up the late work, and goes to a new engine, where it is overdue at once.
        // Nothing is lost, as no later shot looks back at late work, and a new engine reports all that it derives.
        (Unsent, Deadline) if must_ground => (state, &[Retire]),
        (Unsent, Cancel) if must_ground => (to(Ended(NotGrounded)), &[Retire]),
        // Otherwise the late work goes on, and the facts of this shot are sent with those of the next.
        (Unsent, Deadline | Cancel) => (to(Ended(CutShort)), &[]),

        (Sent | Overdue | Grace, Response(Done)) => (to(Ended(Answered)), &[]),
        (Sent | Overdue | Grace, Response(Verdict::Refused)) => (alone(Ended(Refused)), &[]),
        (Sent | Overdue | Grace, Response(FunctionFailed)) => (alone(Ended(Refused)), &[Retire]),

        // Where shots overlap, any of them may have broken the engine. So the shot is tried alone before it is refused.
        (Sent, Response(Broken)) if overlap == Overlap::None => (to(Ended(Refused)), &[Retire]),
        (Sent, Response(Spent | Broken)) if can_repeat => (alone(Unsent), &[Retire]),
        (Overdue | Grace, Response(Broken)) if must_ground => (to(Ended(Refused)), &[Retire]),
        (Overdue | Grace, Response(Spent)) if must_ground => (to(Ended(NotGrounded)), &[Retire]),
        (Sent | Overdue | Grace, Response(Spent | Broken)) => (alone(Ended(CutShort)), &[Retire]),

        (Sent, Deadline) if must_ground => (alone(Overdue), &[Interrupt]),
        (Sent, Deadline | Cancel) => (alone(Grace), &[Interrupt]),
        (Overdue, Cancel) => (to(Grace), &[]),
        (Grace, Deadline) if must_ground => (to(Ended(NotGrounded)), &[Retire]),
        (Grace, Deadline) => (to(Ended(CutShort)), &[]),

        (stage, event) => unreachable!("{event:?} cannot happen in the stage {stage:?}"),
    }
}
