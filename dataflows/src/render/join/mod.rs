//! The tactic of differential dataflow's join operator, which joins the one trace with itself.
//!
//! The operator decides which batches meet, so that each pair of rows does so once, and has the trace
//! compacted. The tactic looks up which arrangements in them are the two sides of a join, and matches those. It
//! gives the results a slice at a time, so no join is buffered whole, and a stop is noticed between slices.

mod merge;

use std::cell::RefCell;
use std::collections::VecDeque;
use std::rc::Rc;

use differential_dataflow::operators::join::{Fresh, JoinTactic};

pub(super) use self::merge::MergeJoin;
use crate::render::context::Context;
use crate::render::message::Messages;
use crate::render::router::Router;
use crate::render::time::Time;
use crate::render::trace::RunBatch;

pub(crate) struct Tactic(Rc<RefCell<Router>>);

impl Tactic {
    pub fn new(context: &Rc<Context>) -> Self {
        Self(Rc::new(RefCell::new(Router::new(Rc::clone(context)))))
    }
}

/// The operator's first input stands for the right sides. The operator matches that input's new batch first, so
/// a negation has its new right rows by the time that the new left rows are matched.
impl JoinTactic<Time, Rc<RunBatch>, Rc<RunBatch>, Messages> for Tactic {
    fn prep(
        &mut self,
        rights: Vec<Rc<RunBatch>>,
        lefts: Vec<Rc<RunBatch>>,
        fresh: Fresh,
        _: Time,
    ) -> Box<dyn Iterator<Item = Messages>> {
        let fresh_is_left = matches!(fresh, Fresh::Input1);
        let (fresh, old) = if fresh_is_left { (&lefts, &rights) } else { (&rights, &lefts) };
        let mut joins = VecDeque::new();
        for batch in fresh {
            let old = |stage| {
                // The operator counts the new batch among the old ones only when it matches the left sides. But
                // the held runs in it are old for the right sides too.
                let own = batch.runs_of(stage).iter().filter(|entry| !entry.is_fresh && !fresh_is_left);
                let runs = old.iter().flat_map(|batch| batch.runs_of(stage)).chain(own);
                runs.map(|entry| entry.run.clone()).collect()
            };
            for entry in batch.runs.iter().filter(|entry| entry.is_fresh) {
                MergeJoin::all(&self.0.borrow().context, (entry.stage, &entry.run), fresh_is_left, old, &mut joins);
            }
        }
        Box::new(Results { router: Rc::clone(&self.0), joins })
    }
}

/// The joins of one batch that are not done.
struct Results {
    router: Rc<RefCell<Router>>,
    joins: VecDeque<MergeJoin>,
}

impl Iterator for Results {
    type Item = Messages;

    fn next(&mut self) -> Option<Messages> {
        if self.joins.is_empty() {
            return None;
        }
        let router = &mut *self.router.borrow_mut();
        let context = Rc::clone(&router.context);
        let timer = context.timer();
        // Many short joins share a message, and a long one has one for each slice.
        let mut bytes = 0;
        while bytes < Messages::FULL
            && let Some(join) = self.joins.front_mut()
        {
            let known = router.outbox.len();
            if !join.advance(router) {
                break;
            }
            bytes += router.outbox[known..].iter().map(|(_, message)| message.bytes()).sum::<usize>();
            self.joins.pop_front();
        }
        drop(timer);
        context.control.stopped().is_none().then(|| router.take_messages())
    }
}
