//! From residuals to answers. Each folder imports only those below it in this list.
//!
//! | Folder | Job |
//! |---|---|
//! | `components` | Keeps each component with its answers between shots, and combines them |
//! | `searches` | The ways to find the answers of one component |
//! | `strategy` | Decides which search runs, and whether a solver is kept |
//! | `minimality` | Removes disjunctions, and checks the models that this leaves in doubt |
//! | `backends` | Talks to clasp, and to a solver in another process |
//! | `problem` | What all of them share: the goal, the objective, a model and the interrupt |

mod backends;
mod components;
mod minimality;
mod problem;
mod searches;
pub(crate) mod strategy;

pub(crate) use components::{CombinedAnswer, Components, SearchResult};
pub(crate) use problem::{Goal, Interrupt};
pub(crate) use searches::{Command, check_options};
