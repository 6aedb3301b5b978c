//! A run that takes requests beside its sources. It goes in *rounds*:
//!
//! 1. While no shot is under way, errands are run, and what has been posted is stored.
//! 2. Shots are answered: those of requests, and then those of the sources, until there is none or a request waits.
//! 3. Once the sources have no more shots, one sync serves all that has been posted, and its requests get their responses.
//!
//! So a producer waits for the engine, and then finds its records in the answer unless their tick is still open.

use std::cell::RefCell;
use std::collections::VecDeque;
use std::ops::ControlFlow;
use std::time::{Duration, Instant};

use serde_json::Value;

use super::delivery::{Deliveries, Recipient};
use super::profiling::record::{Record, Times};
use super::reader::Reader;
use super::requests::{Arrivals, Audience, Desk, Input, Post, Request, Respond};
use super::supply::{Source, Supply};
use super::{Run, submit_singly};
use crate::error::{Error, ErrorKind};
use crate::input::{Budget, Posting, RequestKey, Shot, Shots};
use crate::reply::{Json, Outcome, Replied, json_list};
use crate::session::{Response, Session};

/// How long the sources go on while a request waits.
const SLICE: Duration = Duration::from_millis(5);
/// How long a response waits for sources that have ever more shots.
const LONGEST_HOLD: Duration = Duration::from_secs(1);
/// While this many posted records have not been read, no more are taken.
const MOST_UNREAD: i64 = 100_000;

/// For each shot under way, in order: the request that waits for its reply, if it has one, and whether that has a key.
type Waiting = RefCell<VecDeque<Option<(Respond, bool)>>>;

/// The shots of the rounds.
struct Traffic<'a> {
    arrivals: Arrivals,
    reader: Reader,
    waiting: &'a Waiting,
    /// The requests that are left to a later round, and those whose shots are next.
    postponed: VecDeque<Post>,
    next: VecDeque<(Shot, Option<RequestKey>, Respond)>,
    /// The responses that wait for the sync, and since when.
    held: Vec<(Respond, Response)>,
    held_since: Instant,
    round_start: Instant,
    /// Whether the sources have had no shot when they were last asked.
    is_idle: bool,
    /// Under `--rate`: the time between two shots of the sources, and when the next is due.
    pace: Option<(Duration, Instant)>,
}

impl Source for Traffic<'_> {
    fn next(&mut self, _: bool) -> Option<Shot> {
        if let Some((shot, key, respond)) = self.next.pop_front() {
            self.waiting.borrow_mut().push_back(Some((respond, key.is_some())));
            return Some(self.reader.shots().with_tables(shot));
        }
        let now = Instant::now();
        let is_wanted = !self.arrivals.0.is_empty() || !self.postponed.is_empty() || !self.held.is_empty();
        if is_wanted && now > self.round_start + SLICE {
            return None;
        }
        let shot = self.pace.is_none_or(|(_, due)| due <= now).then(|| self.reader.next(false)).flatten();
        self.is_idle = shot.is_none();
        if shot.is_some() {
            self.waiting.borrow_mut().push_back(None);
            // A pause in the source is not made up for.
            self.pace = self.pace.map(|(pause, due)| (pause, (due + pause).max(now)));
        }
        shot
    }
}

fn response_to_records(accepted: usize, refused: &[(usize, Error)], warnings: &[String]) -> Response {
    let refusal =
        |(line, error): &(usize, Error)| format!(r#"{{"line": {line}, "error": {}}}"#, Value::from(error.to_string()));
    let mut body =
        format!(r#"{{"accepted": {accepted}, "refused": [{}]"#, Vec::from_iter(refused.iter().map(refusal)).join(", "));
    if !warnings.is_empty() {
        body +=
            &format!(r#", "warnings": {}"#, json_list(warnings.iter().map(|it| it.trim_start_matches("warning: "))));
    }
    Response::new(body + "}", false, || format!(r#"{{"accepted": {accepted}, "refused": [], "cut": true}}"#))
}

impl Traffic<'_> {
    /// Takes the requests that have come. Fails if nothing can be stored any more.
    fn take_requests(&mut self, session: &mut Session, audience: &dyn Audience, json: Json) -> Result<(), Error> {
        let takes_records = self.held.is_empty();
        if takes_records {
            self.held_since = Instant::now();
        }
        let earlier = std::mem::take(&mut self.postponed).into_iter().map(Request::Post);
        let arrived = self.arrivals.0.try_iter().take(self.arrivals.0.len());
        for request in Vec::from_iter(earlier.chain(arrived)) {
            let shots = self.reader.shots();
            let post = match request {
                Request::Errand(errand) => {
                    errand(&mut Desk { session, shots, audience });
                    continue;
                }
                Request::Post(post) => post,
            };
            if let Some(response) = post.key.and_then(|key| session.response_to(key)) {
                self.held.push((post.respond, response.repeated()));
                continue;
            }
            let must_wait = match post.input {
                Input::Records(_) => !takes_records || shots.unread_posts() >= MOST_UNREAD,
                Input::Shot(_) => post.key.is_some() && self.next.iter().any(|(_, key, _)| *key == post.key),
            };
            if must_wait {
                self.postponed.push_back(post);
                continue;
            }
            let Post { input, key, respond } = post;
            let stored = match input {
                Input::Shot(shot) if shot.is_try || !shots.has_source() => {
                    let key = key.filter(|_| !shot.is_try);
                    self.next.push_back((shot.requested(key, json), key, respond));
                    continue;
                }
                Input::Shot(shot) => session.post_change(&shot, key),
                Input::Records(posting) => post_records(posting, key, (session, shots), audience),
            };
            match stored {
                Ok(response) => self.held.push((respond, response)),
                Err(error) if error.ends_session => return Err(error),
                Err(error) => respond(Err(error)),
            }
        }
        Ok(())
    }
}

fn post_records(
    mut posting: Posting,
    key: Option<RequestKey>,
    (session, shots): (&mut Session, &mut Shots),
    audience: &dyn Audience,
) -> Result<Response, Error> {
    let warnings = std::mem::take(&mut posting.warnings);
    shots.post(posting, |batch, refused| {
        refused.iter().for_each(|(_, error)| audience.refused(error));
        session.post_batch(batch, key, response_to_records(batch.len(), refused, &warnings))
    })
}

/// Passes each reply to the audience, and then to its request.
struct Replies<'a> {
    audience: &'a dyn Audience,
    waiting: &'a Waiting,
    json: Json,
    has_stats: bool,
}

impl Recipient for Replies<'_> {
    fn reply(&mut self, replied: &Replied, times: Option<&dyn Fn() -> Times>) -> ControlFlow<()> {
        let times = times.map(|times| times()).unwrap_or_default();
        self.audience.replied(replied, times);
        let Some((respond, has_key)) = self.waiting.borrow_mut().pop_front().flatten() else {
            return ControlFlow::Continue(());
        };
        if let Some(unstored) = replied.as_ref().err().filter(|error| error.kind() == ErrorKind::State) {
            respond(Err(unstored.clone()));
            return ControlFlow::Continue(());
        }
        let mut response = Response::to_shot(replied.as_ref(), self.json);
        response.is_repeated = replied.as_ref().is_ok_and(|reply| reply.outcome() == Outcome::Skipped);
        // A response that may be repeated must stay the same.
        if self.has_stats && !has_key {
            let stats = serde_json::to_string(&Record::new(replied, times)).unwrap_or_default();
            response.body.insert_str(response.body.len() - 1, &format!(r#", "stats": {stats}"#));
        }
        respond(Ok(response));
        ControlFlow::Continue(())
    }
}

impl Run {
    /// Makes the current answer one of the current rules and tables. Gives the shots for [`Run::serve`].
    pub(crate) fn prepare_to_serve(&mut self, shots: Shots) -> Result<Shots, Error> {
        let (shots, _) = self.resume(shots.without_first())?;
        self.restore_tables(&shots);
        // If the last shot fails under these rules, the next will say why.
        let _ = self.session.refresh();
        Ok(shots)
    }

    /// Answers shots and requests until it is stopped. An error is one after which nothing can be answered.
    pub(crate) fn serve(
        &mut self,
        (shots, arrivals): (Shots, Arrivals),
        audience: &dyn Audience,
        (json, has_stats): (Json, bool),
    ) -> Result<(), Error> {
        let (goes_singly, is_tracked, has_posts) =
            (self.goes_singly(false), shots.is_tracked(), !shots.post_readers().is_empty());
        let Self { session, profiling, rate } = self;
        let (stop, waiting, now) = (session.stop_handle().clone(), &Waiting::default(), Instant::now());
        let mut replies = Replies { audience, waiting, json, has_stats };
        let mut traffic = Traffic {
            arrivals,
            reader: Reader::new(shots, Budget::new(session.max_memory()).ahead()),
            waiting,
            postponed: VecDeque::new(),
            next: VecDeque::new(),
            held: Vec::new(),
            held_since: now,
            round_start: now,
            is_idle: false,
            pace: rate.map(|rate| (Duration::from_secs_f64(1.0 / rate), now)),
        };
        while !stop.is_stopped() {
            traffic.take_requests(session, audience, json)?;
            (traffic.round_start, traffic.is_idle) = (Instant::now(), false);
            let deliveries = Deliveries::new(&mut replies, profiling, session.receipts(), is_tracked);
            let mut supply = Supply { source: &mut traffic, taken: 0, stop: stop.clone(), deliveries };
            if goes_singly {
                submit_singly(session, &mut supply, false, None);
            } else {
                session.serve(&mut supply);
            }
            if let Some(end) = supply.deliveries.end {
                return end.map(drop);
            }
            if traffic.reader.has_ended && has_posts && !stop.is_stopped() {
                return Err(Error::new(ErrorKind::State, "the run ends, as one of its sources has failed"));
            }
            if !traffic.held.is_empty() && (traffic.is_idle || traffic.held_since.elapsed() > LONGEST_HOLD) {
                session.sync()?;
                traffic.held.drain(..).for_each(|(respond, response)| respond(Ok(response)));
            }
            let is_blocked = traffic.postponed.is_empty() || traffic.reader.shots().unread_posts() >= MOST_UNREAD;
            if traffic.is_idle && is_blocked && traffic.arrivals.0.is_empty() {
                let due = traffic.pace.map(|(_, due)| due).filter(|&due| due > traffic.round_start);
                traffic.reader.shots().wait(due);
            }
        }
        Ok(())
    }
}
