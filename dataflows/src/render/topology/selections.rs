//! Finds the maps that a row concerns by the constants that they ask for, so that the others cost nothing.

use std::collections::{BTreeMap, BTreeSet};

use hashbrown::HashMap;

use super::{Reader, Shift, Topology};
use crate::values::Value;

/// Maps that ask for fewer different constants than this each look at every row.
const LEAST_CONSTANTS: usize = 4;

/// The readers of a relation that ask for a constant in one column.
#[derive(Clone)]
pub(in crate::render) struct Selection {
    pub column: usize,
    pub readers: HashMap<Value, Vec<(Shift, Reader)>>,
}

impl Topology {
    fn constants(&self, reader: Reader) -> &[(usize, Value)] {
        if let Reader::Map(source) = reader { &self.logic(source).constants } else { &[] }
    }

    /// The column in which the readers of a relation ask for the most constants, if those are enough.
    fn telling_column(&self, relation: usize) -> Option<usize> {
        let mut constants = BTreeMap::<_, BTreeSet<_>>::new();
        for &(column, constant) in self.readers[relation].iter().flat_map(|&(_, reader)| self.constants(reader)) {
            constants.entry(column).or_default().insert(constant);
        }
        let counts = constants.into_iter().map(|(column, constants)| (constants.len(), column));
        counts.max().filter(|&(count, _)| count >= LEAST_CONSTANTS).map(|(_, column)| column)
    }

    /// Moves readers into selections.
    pub(super) fn select_readers(&mut self) {
        for relation in 0..self.readers.len() {
            while let Some(column) = self.telling_column(relation) {
                let mut selection = Selection { column, readers: HashMap::new() };
                for reader in std::mem::take(&mut self.readers[relation]) {
                    match self.constants(reader.1).iter().find(|(own, _)| *own == column) {
                        Some(&(_, constant)) => selection.readers.entry(constant).or_default().push(reader),
                        None => self.readers[relation].push(reader),
                    }
                }
                self.selections[relation].push(selection);
            }
        }
    }
}
