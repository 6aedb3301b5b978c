//! The spine of the trace.

use std::cell::Cell;
use std::rc::Rc;
use std::sync::Arc;

use differential_dataflow::logging::Logger;
use differential_dataflow::trace::implementations::spine_fueled::Spine;
use differential_dataflow::trace::{ExertionLogic, Span, Trace, TraceReader};
use timely::dataflow::operators::generic::OperatorInfo;
use timely::progress::frontier::AntichainRef;
use timely::progress::{Antichain, Timestamp};
use timely::scheduling::Activator;

use super::batch::RunBatch;
use crate::render::time::Time;

pub(crate) type BatchSpan = Span<Time, Rc<RunBatch>>;

/// differential dataflow's spine, which can be emptied when its rows move to other workers.
pub(crate) struct MovableSpine {
    spine: Spine<Rc<RunBatch>>,
    info: OperatorInfo,
    logic: Option<ExertionLogic>,
    /// If this is set, the next [`Trace::exert`] drops all rows. A `TraceWriter` offers no other way to reach
    /// the spine.
    pub(super) has_moved: Rc<Cell<bool>>,
}

impl TraceReader for MovableSpine {
    type Time = Time;
    type Batch = Rc<RunBatch>;

    fn spans_through(&mut self, upper: AntichainRef<'_, Time>) -> Option<Vec<BatchSpan>> {
        self.spine.spans_through(upper)
    }

    fn set_logical_compaction(&mut self, frontier: AntichainRef<'_, Time>) {
        self.spine.set_logical_compaction(frontier);
    }

    fn get_logical_compaction(&mut self) -> AntichainRef<'_, Time> {
        self.spine.get_logical_compaction()
    }

    fn set_physical_compaction(&mut self, frontier: AntichainRef<'_, Time>) {
        self.spine.set_physical_compaction(frontier);
    }

    fn get_physical_compaction(&mut self) -> AntichainRef<'_, Time> {
        self.spine.get_physical_compaction()
    }

    fn map_spans<F: FnMut(&BatchSpan)>(&self, visit: F) {
        self.spine.map_spans(visit);
    }
}

impl Trace for MovableSpine {
    fn new(info: OperatorInfo, logger: Option<Logger>, activator: Option<Activator>) -> Self {
        Self { spine: Spine::new(info.clone(), logger, activator), info, logic: None, has_moved: Rc::default() }
    }

    fn exert(&mut self) {
        if !self.has_moved.take() {
            return self.spine.exert();
        }
        let mut old = std::mem::replace(&mut self.spine, Spine::new(self.info.clone(), None, None));
        let (lower, mut upper) = (Antichain::from_elem(Time::minimum()), Antichain::new());
        old.read_upper(&mut upper);
        self.spine.set_logical_compaction(old.get_logical_compaction());
        self.spine.set_physical_compaction(old.get_physical_compaction());
        if let Some(logic) = &self.logic {
            self.spine.set_exert_logic(Arc::clone(logic));
        }
        if lower != upper {
            self.spine.insert(Span::empty(lower, upper));
        }
    }

    fn set_exert_logic(&mut self, logic: ExertionLogic) {
        self.logic = Some(Arc::clone(&logic));
        self.spine.set_exert_logic(logic);
    }

    fn insert(&mut self, span: BatchSpan) {
        self.spine.insert(span);
    }

    fn close(&mut self) {
        self.spine.close();
    }
}
