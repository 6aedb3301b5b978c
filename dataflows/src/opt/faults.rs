//! The instances that go past a limit.

use crate::plan::{Fault, StatementId, TemplateId};
use crate::values::Value;

/// An instance of a rule that goes past a limit.
#[derive(Clone, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub(crate) struct FaultyInstance {
    pub statement: StatementId,
    pub fault: Fault,
    /// For an open rule, the instance as far as it is known.
    pub witness: Option<(TemplateId, Vec<Value>)>,
}

impl FaultyInstance {
    /// From a row of a statement, a template or -1, a fault, and the witness.
    pub(super) fn read((row, count): (&[Value], i64)) -> Option<(Self, i64)> {
        let witness = u32::try_from(row[1].to_count()).ok().map(|template| (TemplateId(template), row[3..].to_vec()));
        Some((Self { statement: StatementId(row[0].to_count() as u32), fault: Fault::decode(row[2])?, witness }, count))
    }
}
