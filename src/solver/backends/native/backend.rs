//! Writes statements over our atoms to clasp.

use std::ptr::null_mut;

use clingo_sys as c;
use overground_dataflows::handoff::{Heuristic, Literal, Rule};

use super::aliases::Aliases;
use super::call::{Call, check, fetch, renumber};

/// Each method passes a live backend, and slices with their lengths, which clingo copies. Atoms are
/// positive, so they have the same bits unsigned.
pub(in crate::solver) struct Backend<'a> {
    pub(super) raw: *mut c::clingo_backend_t,
    pub(super) numbers: &'a mut Vec<Literal>,
    pub(super) literals: Vec<Literal>,
}

impl Backend<'_> {
    fn add_atom(&mut self) -> Call<i32> {
        // SAFETY: see the type. A null symbol asks for an atom without one.
        fetch(0, |atom| unsafe { c::clingo_backend_add_atom(self.raw, null_mut(), atom) }).map(|atom| atom as i32)
    }

    /// Numbers our atoms up to this one. An alias gets the number of its original.
    pub(super) fn add_atoms(&mut self, greatest: Literal, aliases: &Aliases) -> Call<()> {
        if self.numbers.len() > greatest as usize {
            return Ok(());
        }
        let new = self.numbers.len() as Literal..=greatest;
        for atom in new.clone() {
            let number = if aliases.original(atom).is_some() { 0 } else { self.add_atom()? };
            self.numbers.push(number);
        }
        for (alias, original) in new.filter_map(|atom| Some((atom, aliases.original(atom)?))) {
            self.numbers[alias as usize] = self.numbers[original as usize];
        }
        // clasp numbers its own atoms from the highest that it has seen in a rule worth keeping. One
        // of ours above that would read as true, so this one is above them all.
        let last = self.add_atom()?;
        // SAFETY: see the type.
        check(unsafe { c::clingo_backend_rule(self.raw, false, std::ptr::dangling(), 0, &raw const last, 1) })
    }

    fn translate<'l>(&mut self, literals: impl IntoIterator<Item = &'l Literal>) {
        self.literals.clear();
        self.literals.extend(literals.into_iter().map(|&literal| renumber(self.numbers, literal)));
    }

    pub fn rule(&mut self, Rule { choice, head, body, weights }: Rule<'_>) -> Call<()> {
        self.translate(head.iter().chain(body));
        let (head, body) = self.literals.split_at(head.len());
        let Some((bound, weights)) = weights else {
            // SAFETY: see the type.
            return check(unsafe {
                c::clingo_backend_rule(self.raw, choice, head.as_ptr().cast(), head.len(), body.as_ptr(), body.len())
            });
        };
        let body = weighted(body, weights.iter().copied());
        // SAFETY: see the type.
        check(unsafe {
            c::clingo_backend_weight_rule(
                self.raw,
                choice,
                head.as_ptr().cast(),
                head.len(),
                bound,
                body.as_ptr(),
                body.len(),
            )
        })
    }

    pub fn minimize(&mut self, priority: i32, sum: &[(Literal, i32)]) -> Call<()> {
        self.translate(sum.iter().map(|(literal, _)| literal));
        let sum = weighted(&self.literals, sum.iter().map(|&(_, weight)| weight));
        // SAFETY: see the type.
        check(unsafe { c::clingo_backend_minimize(self.raw, priority, sum.as_ptr(), sum.len()) })
    }

    pub fn project(&mut self, atoms: &[Literal]) -> Call<()> {
        self.translate(atoms);
        // SAFETY: see the type.
        check(unsafe { c::clingo_backend_project(self.raw, self.literals.as_ptr().cast(), atoms.len()) })
    }

    pub fn heuristic(&mut self, Heuristic { atom, modifier, bias, priority, condition }: Heuristic) -> Call<()> {
        self.translate(&condition);
        let (atom, condition) = (renumber(self.numbers, atom) as u32, &self.literals);
        // SAFETY: see the type. The C enumeration numbers the modifiers as aspif does.
        check(unsafe {
            c::clingo_backend_heuristic(
                self.raw,
                atom,
                modifier as _,
                bias.into(),
                priority.into(),
                condition.as_ptr(),
                condition.len(),
            )
        })
    }

    pub fn edge(&mut self, (from, to, condition): (i32, i32, Option<Literal>)) -> Call<()> {
        self.translate(&condition);
        // SAFETY: see the type.
        check(unsafe { c::clingo_backend_acyc_edge(self.raw, from, to, self.literals.as_ptr(), self.literals.len()) })
    }
}

fn weighted(literals: &[Literal], weights: impl Iterator<Item = i32>) -> Vec<c::clingo_weighted_literal_t> {
    literals.iter().zip(weights).map(|(&literal, weight)| c::clingo_weighted_literal_t { literal, weight }).collect()
}
