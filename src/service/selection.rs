//! The atoms of the current answer that a reader wants, as they change.

use std::io::Write;

use crate::atoms::{Atoms, Texts};
use crate::pattern::Pattern;
use crate::reply::{Current, write_sums};

#[derive(Default)]
pub(super) struct Selection {
    /// The shown and the hidden atoms that `atoms` was made of.
    seen: [Atoms; 2],
    pub atoms: Atoms,
}

impl Selection {
    pub fn of(current: &Current, pattern: Option<&Pattern>) -> Self {
        let mut selection = Self::default();
        selection.follow(current, pattern);
        selection
    }

    /// Costs what has changed since the last call. Without a pattern, the shown atoms are selected.
    pub fn follow(&mut self, current: &Current, pattern: Option<&Pattern>) {
        let Some(pattern) = pattern else { return self.atoms = current.atoms.clone() };
        let hidden = current.hidden.iter().find(|(text, _)| *text == pattern.text).map(|(_, atoms)| atoms.clone());
        let mut edits = Texts::default();
        for (seen, now) in self.seen.iter_mut().zip([current.atoms.clone(), hidden.unwrap_or_default()]) {
            let (added, removed) = now.difference(seen);
            let changes = added.iter().map(|atom| (atom, 1)).chain(removed.iter().map(|atom| (atom, -1)));
            for (atom, count) in changes.filter(|(atom, _)| pattern.matches(atom)) {
                edits.push(count, |out| out.push_str(atom));
            }
            *seen = now;
        }
        self.atoms.apply(&edits);
    }

    /// Appends the JSON of `/answer`.
    pub fn write_answer(&self, current: &Current, out: &mut Vec<u8>) {
        let _ = write!(out, r#"{{"shot": {}, "result": "{}""#, current.shot, current.outcome);
        write_time(current, out);
        out.extend(br#", "atoms": "#);
        self.atoms.write_json(out);
        write_sums(out, "cost", &current.cost);
        out.push(b'}');
    }
}

fn write_time(current: &Current, out: &mut Vec<u8>) {
    if let Some(time) = current.time {
        let _ = write!(out, r#", "time": {time}"#);
    }
}

/// Appends the JSON of a `change`.
pub(super) fn write_change(current: &Current, (added, removed): &(Atoms, Atoms), out: &mut Vec<u8>) {
    let _ = write!(out, r#"{{"shot": {}"#, current.shot);
    if !current.has_answer() {
        let _ = write!(out, r#", "result": "{}""#, current.outcome);
    }
    write_time(current, out);
    for (key, atoms) in [(r#", "add": "#, added), (r#", "remove": "#, removed)] {
        out.extend(key.bytes());
        atoms.write_json(out);
    }
    out.push(b'}');
}
