//! Questions about a shot that has been answered: `ask` gives reasons for atoms, which it reads through `atoms`, and
//! `why` explains a shot without answers.

mod ask;
mod atoms;
pub(super) mod why;

pub(super) use ask::Asker;
pub(super) use atoms::ShotAtoms;
