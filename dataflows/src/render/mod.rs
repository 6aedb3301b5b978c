//! Renders a [`Plan`](crate::plan::Plan) on differential dataflow.
//!
//! `graph` walks the relations in dependency order and opens a loop for each cycle. The other
//! modules are its operators, and the containers that those work on.

mod aggregate;
mod batch;
mod chunk;
mod distinct;
mod fold;
mod graph;
mod join;
mod machine;
mod ports;
mod retain;
mod unroll;

use std::cell::RefCell;
use std::rc::Rc;
use std::sync::Arc;

pub(crate) use chunk::{CHUNK_WORDS, Chunk, Epoch, Port};
pub(crate) use graph::{Handles, render};

use crate::runtime::Shared;
use crate::values::Marker;

type Root = Box<dyn Fn(&mut Marker<'_>)>;

/// What the operators of one worker share.
#[derive(Clone)]
pub(crate) struct Context {
    shared: Arc<Shared>,
    roots: Rc<RefCell<Vec<Root>>>,
}

impl Context {
    /// Registers state whose symbols must outlive a collection.
    fn add_root(&self, root: impl Fn(&mut Marker<'_>) + 'static) {
        self.roots.borrow_mut().push(Box::new(root));
    }

    /// Every worker of the process runs this in an epoch with no data, so nothing is in flight.
    fn collect_symbols(&self) {
        let symbols = &self.shared.symbols;
        if symbols.wants_collection() {
            let mut marker = symbols.marker();
            self.roots.borrow().iter().for_each(|root| root(&mut marker));
            drop(marker);
            self.shared.last_worker_runs(|| symbols.sweep());
        }
    }
}
