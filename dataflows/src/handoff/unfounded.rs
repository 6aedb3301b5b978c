//! Finds the atoms that only positive loops derive: the greatest unfounded set.
//!
//! The hand-off makes such atoms false. The solver uses the same count to check that a model is minimal.
//!
//! Invariant: a rule derives its heads once, at the moment when its missing weight stops being positive.

/// In place of a missing weight: the rule derives nothing, however many of its atoms are founded.
pub const NEVER_FIRES: i32 = i32::MAX;

/// The heads of the rules whose bodies lack nothing.
pub fn derived_at_once<Heads: Iterator<Item = usize>>(missing: &[i32], heads: impl Fn(usize) -> Heads) -> Vec<usize> {
    (0..missing.len()).filter(|&rule| missing[rule] <= 0).flat_map(heads).collect()
}

/// Clears the flag in `unfounded` of each atom in `founded`, and of all that rules derive from them without a loop.
///
/// `missing` has, for each rule, the weight that its body lacks while all flagged atoms are false. `heads` gives the atoms
/// that a rule derives. `readers` gives the rules that have an atom in their positive body, each with its weight there. It
/// is called once for each atom that is cleared.
#[inline]
pub fn clear_founded<Heads: Iterator<Item = usize>, Readers: Iterator<Item = (usize, i32)>>(
    unfounded: &mut [bool],
    missing: &mut [i32],
    founded: &mut Vec<usize>,
    heads: impl Fn(usize) -> Heads,
    mut readers: impl FnMut(usize) -> Readers,
) {
    while let Some(atom) = founded.pop() {
        if !std::mem::take(&mut unfounded[atom]) {
            continue;
        }
        for (reader, weight) in readers(atom) {
            debug_assert!(weight >= 0, "a founded atom takes no support away");
            if (1..=weight).contains(&missing[reader]) {
                founded.extend(heads(reader));
            }
            missing[reader] -= weight;
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_loop_is_founded_only_from_outside() {
        /// Its head, its bound, and its body atoms with their weights.
        type Rule = (usize, i32, &'static [(usize, i32)]);
        let rules: [Rule; 6] = [
            (0, 0, &[]),
            (1, 2, &[(0, 2), (2, 1)]),
            (2, 1, &[(1, 1)]),
            (3, 3, &[(0, 2), (4, 1)]),
            (4, 1, &[(3, 1)]),
            (5, NEVER_FIRES, &[(0, 1)]),
        ];
        let readers = |atom: usize| {
            let entries =
                rules.iter().enumerate().flat_map(|(rule, (.., body))| body.iter().map(move |entry| (rule, entry)));
            entries.filter(move |(_, entry)| entry.0 == atom).map(|(rule, entry)| (rule, entry.1))
        };
        let mut unfounded = [true; 6];
        let (mut missing, heads) = (rules.map(|rule| rule.1), |rule: usize| std::iter::once(rules[rule].0));
        let mut founded = derived_at_once(&missing, heads);
        clear_founded(&mut unfounded, &mut missing, &mut founded, heads, readers);
        assert_eq!(unfounded, [false, false, false, true, true, true]);
    }
}
