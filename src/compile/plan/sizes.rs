//! Estimates the size of each predicate from the current facts and the rules.

use super::order::{Size, choose};
use super::query::{Mode, Query};
use crate::compile::Lowered;

/// The assumed rows of a predicate that has no rule, and no fact so far.
const UNKNOWN_ROWS: f64 = 50.0;
/// The assumed factor by which a recursion multiplies the rows that it starts from.
const RECURSION: f64 = 100.0;

/// `stated` has the sizes of the facts by predicate id, and may end before the last predicate.
pub(super) fn estimate(program: &Lowered, stated: &[Size]) -> Vec<Size> {
    let (rules, by_head) = (&program.rules, &program.by_head);
    let mut sizes: Vec<_> =
        rules.predicates.iter().map(|predicate| Size::uniform(UNKNOWN_ROWS, predicate.arity)).collect();
    let mut ids: Vec<_> = rules.ids().collect();
    ids.sort_by_key(|&id| (program.loops[id.index()], rules[id].defined));
    for id in ids {
        let mut size = stated.get(id.index()).cloned().unwrap_or_else(|| Size::uniform(0.0, rules[id].arity));
        let mut recursive = false;
        for rule in by_head[id.index()].iter().map(|&rule| &rules.rules[rule]) {
            recursive |= !rules[id].defined
                && rule.body.reads().any(|read| program.loops[read.index()] == program.loops[id.index()]);
            if program.mostly_ground && rule.is_ground() {
                size.rows += 1.0;
                for distinct in &mut size.distinct {
                    *distinct += 1.0;
                }
                continue;
            }
            let Some(query) = Query::new(program, rule, Mode::Exact) else { continue };
            let order = choose(&query, &sizes);
            for (nodes, _) in query.heads.iter().zip(&rule.heads).filter(|(_, head)| head.predicate == id) {
                size.rows += order.rows;
                for (distinct, &node) in size.distinct.iter_mut().zip(nodes) {
                    *distinct += order.distinct[node].min(order.rows);
                }
            }
        }
        if recursive {
            size.rows *= RECURSION;
            for distinct in &mut size.distinct {
                *distinct *= RECURSION.sqrt();
            }
        }
        if size.rows > 0.0 {
            sizes[id.index()] = size;
        }
        let size = &mut sizes[id.index()];
        size.rows = size.rows.min(size.distinct.iter().product());
    }
    sizes
}
