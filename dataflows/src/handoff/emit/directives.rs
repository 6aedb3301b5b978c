//! Writes what atoms mean beyond the rules: that they are shown, or stand for a cost, an edge, a heuristic or a projection.

use super::Emitter;
use crate::handoff::slice::{Given, Local};
use crate::handoff::{Cost, Heuristic, Literal, Refusal};
use crate::plan::{Fault, PredicateId, Role};
use crate::values::Value;

impl Emitter<'_> {
    /// The condition under which an atom that is not false holds: its number, or `None` if it is true.
    fn condition(&mut self, atom: Local) -> Option<Literal> {
        self.slice.atoms[atom].truth.is_none().then(|| self.atom(atom))
    }

    /// The number of the atom that a directive is about, if that is undecided.
    fn target(&mut self, predicate: PredicateId, arguments: &[Value]) -> Option<Literal> {
        let target = self.slice.local(self.slice.store.find_atom(predicate, arguments)?)?;
        self.condition(target)
    }

    /// Writes what an atom that may be true means beyond the rules.
    pub(super) fn directives(&mut self, atom: Local) -> Result<(), Refusal> {
        let (predicate, arguments) = (self.slice.predicate(atom), self.slice.arguments(atom));
        if predicate.settled || matches!(self.slice.atoms[atom].given, Given::Known(_) | Given::Decided(_)) {
            return Ok(());
        }
        if predicate.is_listed() {
            let condition = self.condition(atom);
            self.residual.list(self.slice.store[self.slice.atoms[atom].id].predicate, arguments, condition);
        }
        let mut projected = if predicate.projected { self.condition(atom) } else { None };
        match predicate.role {
            Role::Cost => {
                let cost = Cost {
                    weight: arguments[0].to_count(),
                    level: arguments[1].to_count(),
                    atom: self.condition(atom),
                };
                if cost.atom.is_some() && cost.weight.abs() > i32::MAX.into() {
                    return Err(self.refusal(atom, Fault::Weight));
                }
                let (low, high) = self.cost_ranges.entry(cost.level).or_default();
                *if cost.weight < 0 { &mut *low } else { &mut *high } += cost.weight;
                if Value::integer(*low).and(Value::integer(*high)).is_none() {
                    return Err(self.refusal(atom, Fault::Overflow));
                }
                self.residual.costs.push(cost);
            }
            Role::Edge => {
                let [from, to] = [0, 1].map(|end| {
                    let next = self.nodes.len() as i32;
                    *self.nodes.entry(arguments[end]).or_insert(next)
                });
                let edge = (from, to, self.condition(atom));
                self.residual.edges.push(edge);
            }
            Role::Heuristic(about) => self.heuristic(atom, about, arguments),
            Role::Project(about) => projected = self.target(about, arguments),
            _ => {}
        }
        if let (Some(projection), Some(atom)) = (&mut self.residual.projection, projected) {
            projection.push(atom);
        }
        Ok(())
    }

    fn heuristic(&mut self, directive: Local, about: PredicateId, arguments: &[Value]) {
        let Some((arguments, &[bias, priority, modifier])) = arguments.split_last_chunk() else { return };
        let modifier = self.symbols.spell(modifier);
        if let Some(modifier) = Heuristic::MODIFIERS.iter().position(|&known| known == modifier)
            && priority.to_count() >= 0
            && let Some(atom) = self.target(about, arguments)
        {
            // clasp holds 16 bits of each, and clamps as this does.
            let bias = bias.to_count().clamp(i16::MIN.into(), i16::MAX.into()) as i16;
            let priority = priority.to_count().min(u16::MAX.into()) as u16;
            let heuristic = Heuristic { atom, modifier, bias, priority, condition: self.condition(directive) };
            self.residual.heuristics.push(heuristic);
        }
    }
}
