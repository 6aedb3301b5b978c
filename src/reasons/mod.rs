//! Reasons: why an atom holds in an answer, or why it does not, in the user's own rules.
//!
//! Nothing here derives an atom. Which atoms are true is read from the `answer`, and only the instances that connect
//! them are searched for, from the head down. So the cost of a reason follows its size.
//!
//! Each module imports only from those before it:
//!
//! 1. `answer` is what is read, `bindings` give variables their values, and a `subgoal` is what an instance must meet.
//! 2. `matching` finds the instances of a body, and `spelling` writes them.
//! 3. `premises` are what an instance rests on.
//! 4. `supports` picks an instance for a true atom, such that none goes round in a circle.
//! 5. `tree` puts the reasons of a reply together, within their limits.
//!
//! Beside these, `ground` writes the instances that take part in a conflict.

mod answer;
mod bindings;
mod ground;
mod matching;
mod premises;
mod spelling;
mod subgoal;
mod supports;
mod tree;

pub(crate) use answer::{AnswerAtoms, CallFailure, GroundAtom, Moment, Row, Times};
pub(crate) use ground::ground_instance;
pub(crate) use tree::Explainer;
