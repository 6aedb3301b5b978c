//! The filters and arithmetic that are fused into a map or a join, as steps over registers.

use serde::{Deserialize, Serialize};

use super::{BinaryOperator, Certainty, Comparison, FunctionId, SiteId, StatementId, TemplateId, UnaryOperator};
use crate::values::Value;

/// The most integers in an interval that is enumerated.
pub const MAX_INTERVAL: i64 = 100_000_000;

/// The position of a value while a row is worked on.
pub type Register = u32;

/// A limit that an instance of a rule goes past.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash, PartialOrd, Ord, Serialize, Deserialize)]
pub enum Fault {
    /// An integer is out of range.
    Overflow = 1,
    /// A term is too deep or too large.
    Term,
    /// An interval is longer than [`MAX_INTERVAL`].
    Interval,
    /// A weight, or a sum of them, is more than the solver holds.
    Weight,
    /// One of the user's functions failed.
    Function,
}

/// What a literal asks of the values of a call.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash, Serialize, Deserialize)]
pub enum Wanted {
    /// That a term is among them, or is not.
    Value(bool),
    /// That one is other than 0, or none is.
    Truth(bool),
}

impl Fault {
    /// The column that carries a fault, or its absence, with a row.
    #[inline]
    pub(crate) fn encode(fault: Option<Self>) -> Value {
        Value::count(fault.map_or(0, |fault| fault as i64))
    }

    #[inline]
    pub(crate) fn decode(column: Value) -> Option<Self> {
        [Self::Overflow, Self::Term, Self::Interval, Self::Weight, Self::Function]
            .into_iter()
            .find(|&fault| fault as i64 == column.to_count())
    }
}

/// One step. A step that fails drops the row; `site` says where to warn of that.
#[derive(Clone, Debug, PartialEq, Eq, Hash, Serialize, Deserialize)]
#[allow(missing_docs, reason = "each variant's line defines its fields")]
pub enum Step {
    /// `target = operator operand`
    Unary { operator: UnaryOperator, target: Register, operand: Register, site: Option<SiteId> },
    /// `target = left operator right`
    Binary { operator: BinaryOperator, target: Register, left: Register, right: Register, site: SiteId },
    /// `target = name(arguments)`
    Pack { target: Register, name: Value, arguments: Vec<Register> },
    /// `name(targets) = source`
    Unpack { source: Register, name: Value, targets: Vec<Register> },
    /// `factor * target + offset = source`
    Solve { target: Register, source: Register, factor: i64, offset: i64 },
    /// `left comparison right`
    Compare { comparison: Comparison, left: Register, right: Register },
    /// The steps that follow run once for each `target` in `low..high`.
    Enumerate { target: Register, low: Register, high: Register, site: SiteId },
    /// The values of `function(arguments)` pass the `test` with `target`. Without one, the steps that
    /// follow run once for each of them as `target`.
    Call { function: FunctionId, target: Register, arguments: Vec<Register>, test: Option<Wanted> },
    /// `member` is in `low..high`.
    Within { member: Register, low: Register, high: Register, site: SiteId },
    /// The guards on a value from `least` to `greatest` give `certainty`, or do not if `wanted` is false.
    Guards {
        least: Register,
        greatest: Register,
        guards: Vec<(Comparison, Register)>,
        certainty: Certainty,
        wanted: bool,
    },
    /// Raises an overflow if the aggregate's value in `source` is [`Value::FAULTY`].
    Inherit { source: Register },
    /// `target` is the sum of the `terms`, each times its factor, as a coordinate of a [`Band`](super::Band). Each term must
    /// be an integer within `limit` of 0, or else the row has no coordinate. It never fails.
    Locate { target: Register, terms: Vec<(i64, Register)>, limit: i64 },
}

/// Turns each input row, or pair of joined rows, into output rows.
///
/// The first registers hold the input: the left row, and then the columns of the right row that
/// follow its key. A fault does not stop a row, which a later literal may still drop: the result
/// is [`Value::FAULTY`], tests on it pass, and the fault is reported where the row ends.
#[derive(Clone, Debug, Default, PartialEq, Eq, Hash, Serialize, Deserialize)]
pub struct Logic {
    /// The first content of every register, constants included.
    pub registers: Vec<Value>,
    /// What is done for each row.
    pub steps: Vec<Step>,
    /// The input columns that the first steps compare with a constant. A row that differs there has no effect.
    pub constants: Vec<(usize, Value)>,
    /// The columns of the result.
    pub output: Vec<Register>,
    /// The input column that carries an earlier fault.
    pub carried_fault: Option<Register>,
    /// If set, a fault is not reported here, but travels on in an extra column. The number is the width of the
    /// next join's key: a row whose key is faulty cannot be joined, so its fault is reported at once.
    pub defer_fault: Option<usize>,
    /// For an open rule, its template and the registers of its variables, by which the hand-off
    /// tells whether a faulty instance is live.
    pub witness: Option<(TemplateId, Vec<Register>)>,
    /// Whether different matches may give the same row. Repeats that are close together are then
    /// summed at once, before they are sent to another worker.
    pub repeats: bool,
    /// Whether faults are left to another rule, which meets every instance that this one does.
    pub quiet: bool,
    /// The statement that is charged with the work.
    pub statement: Option<StatementId>,
}

impl Logic {
    /// Picks columns from a row of `width` columns.
    pub fn projection(width: usize, columns: impl IntoIterator<Item = usize>) -> Self {
        let output = columns.into_iter().map(|column| column as Register).collect();
        Self { registers: vec![Value::ZERO; width], output, ..Self::default() }
    }

    /// The number of columns in the result.
    pub fn width(&self) -> usize {
        self.output.len() + usize::from(self.defer_fault.is_some())
    }
}

impl Step {
    /// The registers that it reads, and those that it writes.
    pub(crate) fn registers(&self) -> (Vec<Register>, Vec<Register>) {
        match *self {
            Self::Unary { target, operand: source, .. } | Self::Solve { target, source, .. } => {
                (vec![source], vec![target])
            }
            Self::Binary { target, left, right, .. } | Self::Enumerate { target, low: left, high: right, .. } => {
                (vec![left, right], vec![target])
            }
            Self::Pack { target, ref arguments, .. } | Self::Call { target, ref arguments, test: None, .. } => {
                (arguments.clone(), vec![target])
            }
            Self::Call { target, ref arguments, .. } => ([&arguments[..], &[target]].concat(), Vec::new()),
            Self::Unpack { source, ref targets, .. } => (vec![source], targets.clone()),
            Self::Compare { left, right, .. } => (vec![left, right], Vec::new()),
            Self::Within { member, low, high, .. } => (vec![member, low, high], Vec::new()),
            Self::Guards { least, greatest, ref guards, .. } => {
                (guards.iter().map(|&(_, term)| term).chain([least, greatest]).collect(), Vec::new())
            }
            Self::Inherit { source } => (vec![source], Vec::new()),
            Self::Locate { target, ref terms, .. } => (terms.iter().map(|&(_, term)| term).collect(), vec![target]),
        }
    }
}
