//! Simplifies the first instances of a rule without a head, on any worker.
//!
//! Most rules of a large ground program are constraints. Nothing follows from them, so once all other rules of
//! the shot are in the OPT, each can be simplified by itself, with the atoms only read.

use super::Opt;
use super::atoms::Atoms;
use super::blocks::Block;
use super::ids::RuleId;
use super::literal::{Literal, patterns};
use super::live::false_settled_atom;
use super::store::Tailoring;
use super::tailor;
use crate::plan::{Schema, TemplateId};

/// A block whose rules are simplified and outside `D`, except for `unfinished_rows`.
pub(crate) struct Simplified {
    template: TemplateId,
    block: Block,
    literals: Vec<Literal>,
    /// How many literals are in `B*`.
    removed: usize,
    /// The rows that worker 0 must simplify itself: they have a new atom, are deleted, or cannot fire.
    unfinished_rows: Vec<u32>,
}

pub(super) fn simplify(block: Block, schema: &Schema, atoms: &Atoms, tailoring: bool) -> Simplified {
    let template = block.template().expect("only blocks of rules are set aside");
    let patterns = patterns(schema, template);
    let mut literals = atoms.literals(&patterns, &block.keys);
    let (mut removed, mut unfinished_rows) = (0, Vec::new());
    for row in 0..block.length {
        let body = &mut literals[row * patterns.len()..][..patterns.len()];
        let can_fire = !body.contains(&Literal::UNKNOWN) && false_settled_atom(body, atoms).is_none();
        if !can_fire {
            unfinished_rows.push(row as u32);
        } else if tailoring {
            match tailor::simplify(body, atoms) {
                Ok(more) => removed += more,
                Err(_) => unfinished_rows.push(row as u32),
            }
        }
    }
    Simplified { template, block, literals, removed, unfinished_rows }
}

impl Opt {
    /// Adds the rules of a block. Those that are yet to be simplified go to `unfinished`.
    pub(super) fn add_simplified(&mut self, simplified: Simplified, unfinished: &mut Vec<RuleId>) {
        let Simplified { template, block, literals, removed, unfinished_rows } = simplified;
        let rules = self.store.append_rules(template, &block, &literals);
        self.counts.rules += rules.len() - unfinished_rows.len();
        self.counts.simplified_literals += removed;
        self.journal.added.extend(rules.clone().map(RuleId));
        let mut next_unfinished = unfinished_rows.into_iter().map(|row| rules.start + row).peekable();
        for rule in rules.clone().map(RuleId) {
            if next_unfinished.next_if_eq(&rule.0).is_some() {
                unfinished.push(rule);
            } else {
                let state = &mut self.store[rule];
                state.tailoring = Tailoring::Admitted;
                self.live.propose(rule, state);
            }
        }
    }
}
