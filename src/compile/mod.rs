//! The compiler, in the order that a program passes through it:
//!
//! 1. `load`, `constants`, `normalise`, `length`, `safety` and `generations`, driven by `assemble`, give a [`Checked`] program.
//! 2. `externals`, `split`, `lower` and `exact`, driven by `lowered`, give a [`Lowered`] one, for a session's options.
//! 3. `plan` gives a dataflow's plan and the OPT's schema, for the sizes of the current facts.

mod assemble;
mod binding;
mod bounds;
mod callees;
mod checked;
mod constants;
mod dependencies;
mod exact;
mod explain;
mod externals;
mod generations;
mod incmode;
pub(crate) mod ir;
mod keeping;
mod length;
mod load;
pub(crate) mod lookback;
mod lower;
mod lowered;
mod normalise;
mod plan;
mod relax;
mod safety;
pub(crate) mod selection;
mod shown;
mod split;
mod switches;
#[cfg(test)]
mod testing;
mod uses;
pub(crate) mod written;

pub(crate) use assemble::{assemble, other_arity};
pub(crate) use binding::bound_variables;
pub(crate) use callees::{Callee, calls};
pub(crate) use checked::{Checked, undefined_operation};
pub(crate) use explain::explain;
pub(crate) use incmode::Incmode;
pub(crate) use keeping::Keep;
pub(crate) use load::{Input, RunScript};
pub(crate) use lowered::{AtomLocation, Lowered, Setting};
pub(crate) use plan::{Choices, OnlyEvents, Planned, Size, event_windows, plan};
pub(crate) use relax::{InstanceSwitches, Relaxation, Switches};
pub(crate) use switches::{external_switches, gate_of, is_switch, part_of};
pub(crate) use uses::{InputPredicate, Uses};
