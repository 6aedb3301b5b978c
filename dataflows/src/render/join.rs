//! differential dataflow's join operator, over the trace of all arrangements and that trace again.
//!
//! A key starts with its arrangement, and the circuit says which arrangements meet. The operator
//! decides which batches meet, so that each pair of rows does so once, and has the trace compacted.
//! The tactic matches them, and hands the results on as they come, so that a cross product is
//! neither buffered whole nor deaf to a stop.

use std::cell::RefCell;
use std::ops::Range;
use std::rc::Rc;
use std::sync::Arc;
use std::sync::atomic::{AtomicUsize, Ordering::Relaxed};

use differential_dataflow::operators::arrange::{Arranged, TraceAgent, TraceWriter};
use differential_dataflow::operators::join::{Fresh, JoinTactic, join_with_tactic};
use differential_dataflow::trace::implementations::spine_fueled::{Spine, SpineBatch};
use differential_dataflow::trace::{Description, Span, Trace, TraceReader};
use smallvec::SmallVec;
use timely::WorkerConfig;
use timely::communication::allocator::{Allocator, Thread};
use timely::container::CapacityContainerBuilder;
use timely::dataflow::InputHandle;
use timely::dataflow::operators::Input;
use timely::dataflow::operators::generic::OperatorInfo;
use timely::progress::frontier::AntichainRef;
use timely::progress::{Antichain, Stamp};
use timely::worker::Worker;

use super::batch::{Batch, Sorted, Tick};
use super::circuit::{Kind, SourceId};
use super::flow::{Flow, Lane};
use super::matching::Meeting;
use crate::crew::Crew;
use crate::plan::{JoinKind, Source};
use crate::values::Marker;

/// The fresh records of a join are cut into about this many pieces, for workers to share.
const PIECES: usize = 32;
const SHORTEST_PIECE: usize = 16;
const LONGEST_PIECE: usize = 4096;

/// After a shot of some rows, the batches that are not this many times larger are merged.
const TIDY_FACTOR: usize = 4;
const FEW_ROWS: usize = 64;
const MOST_TIDIED: usize = 1 << 14;

type Spans = Vec<Span<Tick, Rc<Batch>>>;
type Arrangements = Spine<Rc<Batch>>;

pub(super) struct Joins {
    input: InputHandle<Tick, CapacityContainerBuilder<Spans>>,
    writer: TraceWriter<Arrangements>,
    /// This handle only finds symbols. With empty frontiers it holds back no compaction.
    reader: TraceAgent<Arrangements>,
    worker: Worker,
    tick: Tick,
    /// The rows that have been added since the batches were tidied, and the size up to which they are.
    added: usize,
    effort: Arc<AtomicUsize>,
}

impl Joins {
    pub fn new(flow: Rc<Flow>, crew: Rc<RefCell<Crew<Lane>>>) -> Self {
        let mut worker = Worker::new(WorkerConfig::default(), Allocator::Thread(Thread::default()), None);
        let info = OperatorInfo::new(0, 0, Rc::from([0]));
        let effort = Arc::new(AtomicUsize::new(0));
        let mut arrangements = Arrangements::new(info.clone(), None, None);
        let wanted = Arc::clone(&effort);
        arrangements.set_exert_logic(Arc::new(move |levels| {
            let effort = wanted.load(Relaxed);
            let small = levels.iter().filter(|&&(level, _, rows)| rows > 0 && 1 << level <= effort);
            (small.map(|&(_, batches, _)| batches).sum::<usize>() > 1).then_some(effort)
        }));
        let (mut reader, writer) = TraceAgent::new(arrangements, info, None);
        let input = worker.dataflow::<Tick, _, _>(|scope| {
            let (input, stream) = scope.new_input();
            let arranged = Arranged { stream, trace: reader.clone() };
            join_with_tactic::<_, _, _, Vec<()>>(arranged.clone(), arranged, "Join", Tactic { flow, crew });
            input
        });
        reader.set_logical_compaction(AntichainRef::new(&[]));
        reader.set_physical_compaction(AntichainRef::new(&[]));
        Self { input, writer, reader, worker, tick: 0, added: 0, effort }
    }

    /// Adds a batch to the arrangements, and runs every join that reads them.
    pub fn insert(&mut self, batch: Batch) {
        self.added += batch.len();
        let [lower, upper, since] = [self.tick, self.tick + 1, 0].map(Antichain::from_elem);
        let span = Span::new(Description::new(lower, upper, since), Some(Rc::new(batch)));
        self.tick += 1;
        self.writer.insert(span.clone(), Stamp::from_elem(0));
        // The operator goes by the bounds of the batches, so the input need not advance. That
        // spares each step a round of progress tracking.
        self.input.send_batch(&mut vec![span]);
        self.worker.step();
    }

    /// Between shots. Rows that a shot has replaced then cancel, and the next finds a key in few batches.
    pub fn tidy(&mut self) {
        let added = std::mem::take(&mut self.added);
        if (FEW_ROWS..MOST_TIDIED).contains(&added) {
            self.effort.store((TIDY_FACTOR * added).next_power_of_two(), Relaxed);
            (0..3).for_each(|_| self.writer.exert());
        }
    }

    pub fn mark(&self, marker: &mut Marker<'_>) {
        self.reader.map_spans(|span| span.inner.iter().for_each(|batch| batch.mark(marker)));
    }
}

impl Drop for Joins {
    fn drop(&mut self) {
        for dataflow in self.worker.installed_dataflows() {
            self.worker.drop_dataflow(dataflow);
        }
    }
}

struct Tactic {
    flow: Rc<Flow>,
    crew: Rc<RefCell<Crew<Lane>>>,
}

/// The fresh records of one side of a join, and all that the other side has.
struct Pairing<'a> {
    source: SourceId,
    fresh: &'a Sorted,
    old: SmallVec<[&'a Sorted; 8]>,
}

/// The operator's first input stands for the right sides. It serves that first, so a negation has
/// its new rows by the time that the left side's come.
impl JoinTactic<Tick, Rc<Batch>, Rc<Batch>, Vec<()>> for Tactic {
    fn prep(
        &mut self,
        rights: Vec<Rc<Batch>>,
        lefts: Vec<Rc<Batch>>,
        fresh: Fresh,
        _: Tick,
    ) -> Box<dyn Iterator<Item = Vec<()>>> {
        let fresh_is_left = matches!(fresh, Fresh::Input1);
        let (fresh, old) = if fresh_is_left { (&lefts, &rights) } else { (&rights, &lefts) };
        let flow = &*self.flow;
        let mut pairings = Vec::new();
        let mut pieces: SmallVec<[(usize, Range<usize>); 4]> = SmallVec::new();
        for (stage, fresh) in fresh.iter().flat_map(|batch| &batch.parts) {
            let Kind::Arrange { as_left, as_right, .. } = &flow.circuit.stage(*stage).kind else { continue };
            let partners = if fresh_is_left { as_left } else { as_right };
            let rows = if partners.is_empty() { 0 } else { fresh.counts().sum() };
            for partner in partners {
                flow.control.count_arranged(flow.control.meter_of(partner.source.relation, partner.source.index), rows);
                let old: SmallVec<_> = old.iter().filter_map(|batch| batch.part(partner.other)).collect();
                let is_inner =
                    matches!(flow.circuit.source(partner.source), Source::Join { kind: JoinKind::Inner, .. });
                if old.is_empty() && (is_inner || !fresh_is_left) {
                    continue;
                }
                let length = (fresh.len() / PIECES).clamp(SHORTEST_PIECE, LONGEST_PIECE);
                pieces.extend(
                    (0..fresh.len())
                        .step_by(length)
                        .map(|start| (pairings.len(), start..fresh.len().min(start + length))),
                );
                pairings.push(Pairing { source: partner.source, fresh, old });
            }
        }
        self.crew.borrow_mut().share(pieces.len(), |lane, piece| {
            let (pairing, range) = pieces[piece].clone();
            let Pairing { source, fresh, ref old } = pairings[pairing];
            if let (Source::Join { key, kind, .. }, None) = (flow.circuit.source(source), flow.control.stopped()) {
                let meeting = Meeting { key: *key, kind, fresh_is_left, fresh, old };
                flow.run_machine(lane, source, |lane, machine| {
                    meeting.run(range, machine, |machine| flow.drain(lane, source, machine))
                });
            }
        });
        Box::new(std::iter::empty())
    }
}
