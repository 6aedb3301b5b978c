//! Small plans and rows for the tests of this module.

use std::cell::Cell;
use std::rc::Rc;
use std::sync::Arc;

use super::context::{Context, WorkerPool};
use super::message::Message;
use super::router::Router;
use super::topology::Topology;
use crate::control::Control;
use crate::plan::{Finish, Output, Plan, PredicateId, Relation, RelationId, Source};
use crate::rows::Changes;
use crate::values::Value;

/// With this grain, 16 matches are many.
const POOL: WorkerPool = WorkerPool { workers: 3, per_process: 3, grain: 4 };

pub(super) fn relation(source: Source, finish: Finish) -> Relation {
    Relation { sources: vec![source], finish, feedback: false }
}

pub(super) fn input(predicate: u32) -> Relation {
    relation(Source::Input(PredicateId(predicate)), Finish::Keep)
}

/// Worker 0 of three, with the stages gathered. The last relation is the one output.
pub(super) fn context(relations: Vec<Relation>) -> Rc<Context> {
    let outputs = vec![(RelationId::at(relations.len() - 1), Output::Facts(PredicateId(0)))];
    let plan = Arc::new(Plan { relations, outputs, sites: 1, ..Plan::default() });
    Rc::new(Context {
        control: Arc::new(Control::new(&plan, Default::default())),
        topology: Arc::new(Topology::new(plan, false)),
        symbols: Arc::default(),
        pool: POOL,
        worker: 0,
        is_spread: Cell::new(false),
        matches: Cell::new(0),
        waste: Cell::new(0),
    })
}

/// Rows of integers, each with the same count.
pub(super) fn changes<const WIDTH: usize>(rows: impl IntoIterator<Item = [i64; WIDTH]>, count: i64) -> Changes {
    let mut changes = Changes::new(WIDTH);
    for row in rows {
        changes.push(&row.map(Value::count), count);
    }
    changes
}

/// Does every piece that a router has sent. Gives the sum of the rows that it has sent, and the number of pieces.
pub(super) fn run_to_end(router: &mut Router) -> (Changes, usize) {
    let (mut rows, mut pieces) = (Vec::new(), 0);
    while let Some((_, message)) = router.outbox.pop() {
        match message {
            Message::Rows { changes, .. } => rows.push(changes),
            Message::Piece(_, mut piece) => {
                pieces += 1;
                while !router.advance(&mut piece) {}
            }
            _ => panic!("a router makes only rows and pieces"),
        }
    }
    (Changes::sum(rows), pieces)
}
