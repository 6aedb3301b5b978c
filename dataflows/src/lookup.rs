//! Asks all processes of a cluster whether they hold some settled atoms, in a small dataflow of its own.

use std::cell::RefCell;
use std::rc::Rc;
use std::sync::Arc;

use timely::container::CapacityContainerBuilder;
use timely::dataflow::operators::vec::Map;
use timely::dataflow::operators::{Exchange, Input, Inspect, Probe};
use timely::dataflow::{InputHandle, ProbeHandle, Scope};

use crate::plan::PredicateId;
use crate::render::{SettledAtoms, WorkerPool};
use crate::values::Value;

/// The worker that is asked, and an atom with its position in the question.
type Request = (usize, usize, PredicateId, Vec<Value>);

/// The handles of the dataflow, whose timestamp is the number of the request.
pub(crate) struct Lookup {
    requests: InputHandle<u64, CapacityContainerBuilder<Vec<Request>>>,
    answered: ProbeHandle<u64>,
    /// The positions of the atoms that some process holds.
    pub found: Rc<RefCell<Vec<usize>>>,
}

impl Lookup {
    pub fn build(scope: Scope<'_, u64>, settled: &Arc<SettledAtoms>) -> Self {
        let (requests, stream) = scope.new_input::<Vec<Request>>();
        let found = Rc::new(RefCell::new(Vec::new()));
        let (settled, results) = (Arc::clone(settled), Rc::clone(&found));
        let answered = stream
            .exchange(|&(worker, ..)| worker as u64)
            .flat_map(move |(_, position, predicate, row)| settled.contains(predicate, &row).then_some(position))
            .exchange(|_| 0)
            .inspect(move |&position| results.borrow_mut().push(position));
        Self { requests, answered: answered.probe().0, found }
    }

    /// Sends the atoms to the first worker of each process.
    pub fn request<'a>(&mut self, pool: WorkerPool, atoms: impl Iterator<Item = (PredicateId, &'a [Value])>) {
        for (position, (predicate, row)) in atoms.enumerate() {
            for worker in (0..pool.workers).step_by(pool.per_process) {
                self.requests.send((worker, position, predicate, row.to_vec()));
            }
        }
        self.requests.advance_to(self.requests.time() + 1);
    }

    pub fn is_done(&self) -> bool {
        !self.answered.less_than(self.requests.time())
    }
}
