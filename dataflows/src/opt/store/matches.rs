//! Counts the matches of the joins that stand for each rule. A rule is added with its first match, and
//! forgotten with its last.

use std::ops::Range;

use smallvec::SmallVec;

use super::{Rule, Store, Tailoring};
use crate::opt::blocks::Block;
use crate::opt::ids::{AtomId, RuleId};
use crate::opt::literal::{Literal, patterns};
use crate::plan::TemplateId;

impl Store {
    /// Whether a template has never had a rule.
    pub(in crate::opt) fn is_unused(&self, template: TemplateId) -> bool {
        self.instances[template.index()].is_empty()
    }

    /// Takes in the arrivals, or else the retractions, in all blocks that a shot has for one template.
    ///
    /// It adds the rules that are new to `changed`, or those that have lost their last match. The
    /// latter must be passed to [`Store::remove_rule`].
    pub(in crate::opt) fn count_matches(
        &mut self,
        id: TemplateId,
        blocks: &[Block],
        arrivals: bool,
        changed: &mut Vec<RuleId>,
    ) {
        let is_wanted = |count: i64| (count > 0) == arrivals;
        if !blocks.iter().flat_map(Block::counts).any(is_wanted) {
            return;
        }
        let patterns = patterns(&self.schema, id);
        if self.is_unused(id) {
            for block in blocks {
                let literals = self.atoms.literals(&patterns, &block.keys);
                changed.extend(self.append_rules(id, block, &literals).map(RuleId));
            }
            return;
        }
        let mut instances = std::mem::take(&mut self.instances[id.index()]);
        instances.index(|rule| self.atoms_of(rule).collect());
        let mut atoms: SmallVec<[AtomId; 8]> = patterns.iter().map(|_| AtomId::default()).collect();
        for block in blocks {
            for (row, count) in block.counts().enumerate().filter(|&(_, count)| is_wanted(count)) {
                for ((atom, &key), &(predicate, _)) in
                    atoms.iter_mut().zip(&block.keys[row * patterns.len()..]).zip(&patterns)
                {
                    *atom = self.atoms.id(&self.schema, predicate, key);
                }
                match instances.find(&atoms, |rule| self.atoms_of(rule).eq(atoms.iter().copied())) {
                    None => {
                        let rule =
                            self.add_rule(id, atoms.iter().zip(&patterns).map(|(&atom, (_, sign))| sign.over(atom)));
                        self.add_matches(rule, count - 1);
                        instances.insert(&atoms, rule);
                        changed.push(rule);
                    }
                    Some(rule) if self.add_matches(rule, count) => {}
                    Some(rule) => {
                        instances.remove(&atoms, rule);
                        changed.push(rule);
                    }
                }
            }
        }
        self.instances[id.index()] = instances;
    }

    /// Adds a block of a template's first rules. Each [`Literal::UNKNOWN`] in `literals` is replaced, which
    /// gives its atom an id.
    pub(in crate::opt) fn append_rules(
        &mut self,
        template: TemplateId,
        block: &Block,
        literals: &[Literal],
    ) -> Range<u32> {
        let (first, start, length) = (self.rules.len() as u32, self.literals.len(), literals.len() / block.length);
        self.literals.extend_from_slice(literals);
        if literals.contains(&Literal::UNKNOWN) {
            let patterns = patterns(&self.schema, template);
            let sources = block.keys.iter().zip(patterns.iter().cycle());
            for (literal, (&key, &(predicate, pattern))) in self.literals[start..].iter_mut().zip(sources) {
                if *literal == Literal::UNKNOWN {
                    *literal = pattern.over(self.atoms.id(&self.schema, predicate, key));
                }
            }
        }
        self.rules.extend((0..block.length).map(|row| Rule::new(template, start + row * length)));
        for (rule, count) in (first..).zip(block.counts()) {
            debug_assert!(count > 0, "only a rule that is there can be retracted");
            self.add_matches(RuleId(rule), count - 1);
        }
        let rules = first..self.rules.len() as u32;
        self.instances[template.index()].append(rules.clone());
        rules
    }

    /// Changes a rule's number of matches by `count`. Returns whether it has a match left.
    #[inline]
    fn add_matches(&mut self, rule: RuleId, count: i64) -> bool {
        if count == 0 {
            return true;
        }
        let further = self.further_matches.remove(&rule).unwrap_or(0) + count;
        debug_assert!(further >= -1, "a rule loses no more matches than it has");
        if further > 0 {
            self.further_matches.insert(rule, further);
        }
        further >= 0
    }

    fn atoms_of(&self, rule: RuleId) -> impl Iterator<Item = AtomId> {
        let (heads, body) = self.spans(rule);
        self.literals[heads.start..body.end].iter().map(|literal| literal.atom())
    }

    #[inline]
    fn add_rule(&mut self, template: TemplateId, literals: impl Iterator<Item = Literal>) -> RuleId {
        let Some(rule) = self.vacant_rules[template.index()].pop() else {
            self.rules.push(Rule::new(template, self.literals.len()));
            self.literals.extend(literals);
            return RuleId(self.rules.len() as u32 - 1);
        };
        let state = &mut self.rules[rule.0 as usize];
        state.tailoring = Tailoring::New;
        for (literal, place) in literals.zip(&mut self.literals[state.start as usize..]) {
            *place = literal;
        }
        self.add_occurrences(rule);
        rule
    }
}
