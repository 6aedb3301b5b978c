//! The plan, as plain data.
//!
//! A [`Plan`] is a graph of relations, which workers render as a dataflow. A [`Schema`] says how
//! the rows that leave it become facts and ground rules of the OPT.

mod band;
mod logic;
mod operators;
mod relations;
mod schema;

pub use band::Band;
pub use logic::{Fault, Logic, MAX_INTERVAL, Register, Step, Wanted};
pub use operators::{BinaryOperator, Certainty, Comparison, Function, NoResult, UnaryOperator};
pub use relations::{
    Delta, Finish, JoinKind, Membership, Output, Plan, Refutation, Relation, Retained, Source, Summary,
};
pub use schema::{Aggregate, Argument, AtomPattern, ExternalValue, Predicate, Role, RuleKind, Schema, Sign, Template};

macro_rules! ids {
    ($($(#[$doc:meta])* $name:ident;)*) => {$(
        $(#[$doc])*
        #[derive(Clone, Copy, Debug, Default, PartialEq, Eq, PartialOrd, Ord, Hash)]
        #[derive(serde::Serialize, serde::Deserialize)]
        pub struct $name(pub u32);

        impl $name {
            /// The id of the item at this position.
            pub fn at(index: usize) -> Self {
                Self(u32::try_from(index).expect("a program has fewer than 2^32 items of a kind"))
            }

            /// The position of the item.
            #[inline]
            pub fn index(self) -> usize {
                self.0 as usize
            }
        }
    )*};
}

ids! {
    /// A predicate of the program, or one that the compiler added.
    PredicateId;
    /// A relation of the plan.
    RelationId;
    /// An open rule whose instances become ground rules.
    TemplateId;
    /// A statement of the program's text. Work, faults and errors are charged to it.
    StatementId;
    /// A place in the program's text where an operation may be undefined.
    SiteId;
    /// One of the user's functions.
    FunctionId;
}
