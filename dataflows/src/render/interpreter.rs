//! Runs the fused [`Logic`] of a map or a join, and gathers what it gives into chunks.

use std::collections::VecDeque;
use std::sync::Arc;
use std::time::Instant;

use serde::{Deserialize, Serialize};
use smallvec::SmallVec;

use super::time::Round;
use crate::control::{Control, MeterId, Tally};
use crate::plan::{Band, Certainty, Fault, Logic, MAX_INTERVAL, NoResult, Register, SiteId, Step, Wanted};
use crate::rows::{CHUNK_WORDS, Changes};
use crate::values::{Symbols, Value};

/// Work is reported, and a stop is noticed, after this many matches.
const REPORT_EVERY: u64 = 1 << 15;

/// What a step does to the row.
enum StepResult {
    Pass,
    Drop,
    Fault(Fault),
}

impl From<bool> for StepResult {
    #[inline]
    fn from(passes: bool) -> Self {
        if passes { Self::Pass } else { Self::Drop }
    }
}

/// Results that share a round.
pub(super) struct Chunk {
    pub round: Round,
    pub changes: Changes,
}

/// The rest of an interval that has turned out long, with all that the steps after it need.
#[derive(Clone, Serialize, Deserialize)]
pub(crate) struct Interval {
    registers: Vec<Value>,
    round: Round,
    count: i64,
    fault: Option<Fault>,
    /// The register of the member, and how many steps follow.
    target: Register,
    steps_left: usize,
    /// The members are `next`, `next + stride` and so on, up to `last`.
    next: i64,
    stride: usize,
    last: i64,
}

impl Interval {
    pub fn len(&self) -> usize {
        ((self.last - self.next + 1).max(0) as usize).div_ceil(self.stride)
    }

    /// Cuts it into up to `count` intervals, each with every `count`th member.
    pub fn shares(&self, count: usize) -> impl Iterator<Item = Self> {
        let firsts = (self.next..=self.last).step_by(self.stride).take(count);
        firsts.map(move |next| Self { next, stride: self.stride * count, ..self.clone() })
    }
}

pub(super) struct Interpreter {
    logic: Logic,
    frame: Frame,
}

/// Everything that changes while the logic runs.
struct Frame {
    symbols: Arc<Symbols>,
    control: Arc<Control>,
    meter: MeterId,
    registers: Vec<Value>,
    /// The round and the count of the row at hand.
    round: Round,
    count: i64,
    /// The chunks being filled, by ascending round.
    filling: Vec<Chunk>,
    /// The index in `filling` of the chunk that was last written to.
    current: usize,
    /// By hash, the offsets at which rows were written lately. All chunks have one width, so an offset from
    /// another chunk is still the start of a row.
    recent: Box<[u16; 256]>,
    ready: VecDeque<Chunk>,
    /// How many rows the last stretch of work put into its first chunk. The next chunk is allocated for about
    /// as many.
    usual_rows: usize,
    faults: Changes,
    /// The matches so far.
    matches: u64,
    /// When `matches` reaches this, the rest of the current row's intervals is set aside in `long_intervals`.
    long_at: u64,
    many_matches: u64,
    long_intervals: Vec<Interval>,
    tally: Tally,
    started: Instant,
    stopped: bool,
}

impl Interpreter {
    /// The intervals of one row are enumerated until they have made `many_matches`. The rest is set aside.
    pub fn new(logic: Logic, symbols: Arc<Symbols>, control: Arc<Control>, meter: MeterId, many_matches: u64) -> Self {
        let witness = logic.witness.as_ref().map_or(0, |(_, registers)| registers.len());
        let frame = Frame {
            symbols,
            control,
            meter,
            registers: logic.registers.clone(),
            round: 0,
            count: 0,
            filling: Vec::new(),
            current: 0,
            recent: Box::new([0; 256]),
            ready: VecDeque::new(),
            usual_rows: 0,
            faults: Changes::new(3 + witness),
            matches: 0,
            long_at: 0,
            many_matches,
            long_intervals: Vec::new(),
            tally: Tally::default(),
            started: Instant::now(),
            stopped: false,
        };
        Self { logic, frame }
    }

    /// Starts a stretch of work, which [`Interpreter::pause`] ends.
    pub fn resume(&mut self) {
        debug_assert!(
            self.frame.ready.is_empty() && self.frame.long_intervals.is_empty(),
            "the last results were taken"
        );
        self.frame.started = Instant::now();
    }

    /// Reports the work since [`Interpreter::resume`], and makes every chunk ready.
    pub fn pause(&mut self) {
        let frame = &mut self.frame;
        frame.report();
        frame.ready.extend(frame.filling.drain(..).filter(|chunk| !chunk.changes.is_empty()));
        if let Some(first) = frame.ready.front() {
            frame.usual_rows = first.changes.len();
        }
    }

    /// The matches so far.
    #[inline]
    pub fn matches(&self) -> u64 {
        self.frame.matches
    }

    #[inline]
    pub fn load(&mut self, offset: usize, columns: &[Value]) {
        for (register, &value) in self.frame.registers[offset..].iter_mut().zip(columns) {
            *register = value;
        }
    }

    /// Runs the logic on the loaded row.
    #[inline]
    pub fn run(&mut self, round: Round, count: i64) {
        let frame = &mut self.frame;
        (frame.round, frame.count) = (round, count);
        frame.count_match();
        frame.long_at = frame.matches + frame.many_matches;
        let fault = self.logic.carried_fault.and_then(|register| Fault::decode(frame.get(register)));
        frame.run(&self.logic, &self.logic.steps, fault);
    }

    /// Runs the steps after an interval for some of its members. Returns whether those were the last.
    pub fn run_interval(&mut self, interval: &mut Interval) -> bool {
        let (frame, steps) = (&mut self.frame, &self.logic.steps[self.logic.steps.len() - interval.steps_left..]);
        frame.registers.clone_from(&interval.registers);
        (frame.round, frame.count) = (interval.round, interval.count);
        let until = frame.matches + frame.many_matches;
        while interval.next <= interval.last && frame.matches < until {
            frame.set(interval.target, Value::count(interval.next));
            frame.count_match();
            frame.long_at = frame.matches + frame.many_matches;
            frame.run(&self.logic, steps, interval.fault);
            interval.next += interval.stride as i64;
        }
        interval.next > interval.last
    }

    /// What is left of an interval that was set aside.
    pub fn take_long_interval(&mut self) -> Option<Interval> {
        self.frame.long_intervals.pop()
    }

    /// Rows of a statement, a template or -1, a fault, and the witness.
    pub fn take_faults(&mut self) -> Option<Changes> {
        (!self.frame.faults.is_empty()).then(|| self.frame.faults.take())
    }

    #[inline]
    pub fn take_ready(&mut self) -> Option<Chunk> {
        self.frame.ready.pop_front()
    }
}

impl Frame {
    #[inline]
    fn get(&self, register: Register) -> Value {
        self.registers[register as usize]
    }

    #[inline]
    fn set(&mut self, register: Register, value: Value) -> StepResult {
        self.registers[register as usize] = value;
        StepResult::Pass
    }

    #[inline]
    fn count_match(&mut self) {
        self.matches += 1;
        self.tally.matches += 1;
        self.tally.net_matches += self.count.signum();
        if self.tally.matches == REPORT_EVERY {
            self.report();
        }
    }

    #[inline(never)]
    fn report(&mut self) {
        let now = Instant::now();
        self.tally.time = now - std::mem::replace(&mut self.started, now);
        self.control.charge(self.meter, std::mem::take(&mut self.tally));
        self.stopped = self.control.stopped().is_some();
    }

    #[inline]
    fn run(&mut self, logic: &Logic, steps: &[Step], mut fault: Option<Fault>) {
        for (position, step) in steps.iter().enumerate() {
            let result = match *step {
                Step::Compare { comparison, left, right } if fault.is_none() => {
                    comparison.holds(self.get(left), self.get(right), &self.symbols).into()
                }
                Step::Binary { operator, target, left, right, site } if fault.is_none() => {
                    self.assign(target, operator.apply(self.get(left), self.get(right)), Some(site))
                }
                Step::Locate { target, ref terms, limit } => self.locate(target, terms, limit),
                _ if fault.is_some() && self.propagates_fault(step) => StepResult::Pass,
                Step::Enumerate { .. } => return self.enumerate(logic, step, &steps[position + 1..], fault),
                Step::Call { .. } => return self.call(logic, step, &steps[position + 1..], fault),
                _ => self.step(step),
            };
            match result {
                StepResult::Pass => {}
                StepResult::Drop => return,
                StepResult::Fault(found) => fault = fault.or(Some(found)),
            }
        }
        self.emit(logic, fault);
    }

    #[inline]
    fn assign(&mut self, target: Register, result: Result<Value, NoResult>, site: Option<SiteId>) -> StepResult {
        match result {
            Ok(value) => self.set(target, value),
            Err(NoResult::Undefined) => self.undefined(site),
            Err(NoResult::Overflow) => self.fail(target, Fault::Overflow),
        }
    }

    #[inline]
    fn locate(&mut self, target: Register, terms: &[(i64, Register)], limit: i64) -> StepResult {
        let term = |&(factor, register): &(i64, Register)| {
            Some(factor * self.get(register).as_integer().filter(|number| number.abs() <= limit)?)
        };
        self.set(target, Value::count(terms.iter().map(term).sum::<Option<i64>>().unwrap_or(Band::NOWHERE)))
    }

    #[cold]
    fn undefined(&self, site: Option<SiteId>) -> StepResult {
        if let Some(site) = site {
            self.control.note_undefined(site, self.count);
        }
        StepResult::Drop
    }

    #[cold]
    fn fail(&mut self, target: Register, fault: Fault) -> StepResult {
        self.set(target, Value::FAULTY);
        StepResult::Fault(fault)
    }

    /// If the step reads a faulty value, makes what it writes faulty too.
    #[cold]
    fn propagates_fault(&mut self, step: &Step) -> bool {
        let (reads, writes) = step.registers();
        let faulty = reads.iter().any(|&register| self.get(register) == Value::FAULTY);
        if faulty {
            for &register in &writes {
                self.set(register, Value::FAULTY);
            }
        }
        faulty
    }

    #[inline(never)]
    fn step(&mut self, step: &Step) -> StepResult {
        let symbols = &*self.symbols;
        match *step {
            Step::Unary { operator, target, operand, site } => {
                self.assign(target, operator.apply(self.get(operand), symbols), site)
            }
            Step::Binary { operator, target, left, right, site } => {
                self.assign(target, operator.apply(self.get(left), self.get(right)), Some(site))
            }
            Step::Compare { comparison, left, right } => {
                comparison.holds(self.get(left), self.get(right), symbols).into()
            }
            Step::Pack { target, name, ref arguments } => {
                let arguments: SmallVec<[Value; 8]> = arguments.iter().map(|&register| self.get(register)).collect();
                match symbols.function(name, &arguments) {
                    Ok(term) => self.set(target, term),
                    Err(_) => self.fail(target, Fault::Term),
                }
            }
            Step::Unpack { source, name, ref targets } => {
                let parts = symbols.parts(self.get(source));
                if parts.len() != targets.len() + 1 || parts[0] != name {
                    return StepResult::Drop;
                }
                for (&target, &part) in targets.iter().zip(&parts[1..]) {
                    self.set(target, part);
                }
                StepResult::Pass
            }
            Step::Solve { target, source, factor, offset } => match self.get(source).as_integer() {
                Some(number) if (number - offset) % factor == 0 => {
                    self.assign(target, Value::integer((number - offset) / factor).ok_or(NoResult::Overflow), None)
                }
                _ => StepResult::Drop,
            },
            Step::Within { member, low, high, site } => match self.interval(low, high) {
                Some(interval) => self.get(member).as_integer().is_some_and(|number| interval.contains(&number)).into(),
                None => self.undefined(Some(site)),
            },
            Step::Guards { least, greatest, ref guards, certainty, wanted } => {
                let order = |bound, term| symbols.compare(self.get(bound), self.get(term));
                let orders =
                    guards.iter().map(|&(comparison, term)| (comparison, order(least, term), order(greatest, term)));
                ((Certainty::of(orders) == certainty) == wanted).into()
            }
            Step::Inherit { source } if self.get(source) == Value::FAULTY => StepResult::Fault(Fault::Overflow),
            Step::Inherit { .. } | Step::Enumerate { .. } | Step::Call { .. } | Step::Locate { .. } => StepResult::Pass,
        }
    }

    fn interval(&self, low: Register, high: Register) -> Option<std::ops::RangeInclusive<i64>> {
        Some(self.get(low).as_integer()?..=self.get(high).as_integer()?)
    }

    #[inline(never)]
    fn enumerate(&mut self, logic: &Logic, step: &Step, rest: &[Step], fault: Option<Fault>) {
        let Step::Enumerate { target, low, high, site } = *step else { return };
        let Some(interval) = self.interval(low, high) else {
            self.undefined(Some(site));
            return;
        };
        if interval.end() - interval.start() >= MAX_INTERVAL {
            self.set(target, Value::FAULTY);
            return self.run(logic, rest, fault.or(Some(Fault::Interval)));
        }
        let last = *interval.end();
        for number in interval {
            if self.matches >= self.long_at {
                let (registers, round, count) = (self.registers.clone(), self.round, self.count);
                let steps_left = rest.len();
                let long =
                    Interval { registers, round, count, fault, target, steps_left, next: number, stride: 1, last };
                return self.long_intervals.push(long);
            }
            self.set(target, Value::count(number));
            self.count_match();
            self.run(logic, rest, fault);
        }
    }

    #[inline(never)]
    fn call(&mut self, logic: &Logic, step: &Step, rest: &[Step], fault: Option<Fault>) {
        let Step::Call { function, target, ref arguments, test } = *step else { return };
        // A function may be slow, so a stop is noticed at each call.
        self.stopped |= self.control.stopped().is_some();
        if self.stopped {
            return;
        }
        let arguments = arguments.iter().map(|&register| self.get(register)).collect();
        let values = match self.control.calls.call((function, arguments), self.count, logic.statement) {
            Ok(values) => values,
            Err(Some(site)) => {
                self.undefined(Some(site));
                return;
            }
            Err(None) => {
                if test.is_none() {
                    self.set(target, Value::FAULTY);
                }
                return self.run(logic, rest, fault.or(Some(Fault::Function)));
            }
        };
        match test {
            Some(Wanted::Value(wanted)) if values.contains(&self.get(target)) != wanted => {}
            Some(Wanted::Truth(wanted)) if values.iter().any(|&value| value != Value::ZERO) != wanted => {}
            Some(_) => self.run(logic, rest, fault),
            None => {
                for &value in values.iter() {
                    self.set(target, value);
                    self.run(logic, rest, fault);
                }
            }
        }
    }

    #[inline]
    fn emit(&mut self, logic: &Logic, fault: Option<Fault>) {
        if let Some(fault) = fault {
            let sound = |key: usize| logic.output[..key].iter().all(|&register| self.get(register) != Value::FAULTY);
            if !logic.defer_fault.is_some_and(sound) {
                return self.report_fault(logic, fault);
            }
        }
        if self.filling.get(self.current).is_none_or(|chunk| chunk.round != self.round) {
            self.select_chunk(logic);
        }
        let chunk = &mut self.filling[self.current];
        let columns = logic.output.iter().map(|&register| self.registers[register as usize]);
        match logic.defer_fault {
            None => chunk.changes.push_columns(columns, self.count),
            Some(_) => chunk.changes.push_columns(columns.chain([Fault::encode(fault)]), self.count),
        }
        if logic.repeats {
            chunk.changes.combine_last(&mut self.recent);
        }
        if chunk.changes.words().len() >= CHUNK_WORDS {
            let next = Changes::with_capacity(logic.width(), chunk.changes.len());
            self.ready.push_back(Chunk { round: self.round, changes: std::mem::replace(&mut chunk.changes, next) });
        }
    }

    #[inline(never)]
    fn select_chunk(&mut self, logic: &Logic) {
        self.current = self.filling.binary_search_by_key(&self.round, |chunk| chunk.round).unwrap_or_else(|position| {
            let rows = if self.filling.is_empty() { self.usual_rows + self.usual_rows / 8 } else { 0 };
            let changes = Changes::with_capacity(logic.width(), rows.max(16));
            self.filling.insert(position, Chunk { round: self.round, changes });
            position
        });
    }

    /// A fault has the sign of its row, so it is retracted with its cause.
    #[cold]
    fn report_fault(&mut self, logic: &Logic, fault: Fault) {
        if logic.quiet {
            return;
        }
        let (template, witness) =
            logic.witness.as_ref().map_or((-1, &[][..]), |(id, registers)| (id.0.into(), registers));
        let header = [logic.statement.unwrap_or_default().0.into(), template, fault as i64].map(Value::count);
        let witness = witness.iter().map(|&register| self.registers[register as usize]);
        self.faults.push_columns(header.into_iter().chain(witness), self.count);
    }
}
