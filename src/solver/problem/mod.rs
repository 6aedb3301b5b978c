//! What every search is given and gives back: the goal, the objective, an interrupt, and models.

mod goal;
mod interrupt;
mod model;
mod objective;

pub(crate) use goal::Goal;
pub(crate) use interrupt::Interrupt;
pub(super) use model::{Model, fires, sum};
pub(super) use objective::{Objective, Sum};
