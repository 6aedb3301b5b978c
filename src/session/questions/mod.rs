//! Questions about a shot that has been answered: `ask` gives reasons for atoms, which it reads through `atoms`, and
//! `why` explains a shot without answers, by `trials` of its `instances` and of its facts in the order of their `ranking`.
//! `watches` follow hidden atoms from shot to shot.

mod ask;
mod atoms;
mod instances;
mod ranking;
mod trials;
mod watches;
mod why;

pub(super) use ask::Asker;
pub(super) use atoms::ShotAtoms;
pub(super) use ranking::Ranking;
pub(super) use watches::Watches;
pub(super) use why::Refuted;
