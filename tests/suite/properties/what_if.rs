//! Assumptions and tries among ordinary shots, against clingo from scratch.

use fastrand::Rng;
use overground::{Program, Session, Shot};

use super::{Generator, pick, random_options, random_shots, seeds, text_of};
use crate::oracle::Answers;
use crate::reference;

const MOST_ANSWERS: usize = 300;

fn constraints(literals: &[String]) -> String {
    literals
        .iter()
        .map(|literal| {
            literal.strip_prefix("not ").map_or(format!(":- not {literal}. "), |atom| format!(":- {atom}. "))
        })
        .collect()
}

/// The shot that changes one set of facts into another.
fn change(from: &[String], to: &[String]) -> Shot {
    let shot = from.iter().filter(|fact| !to.contains(fact)).fold(Shot::change(), Shot::remove);
    to.iter().filter(|fact| !from.contains(fact)).fold(shot, Shot::add)
}

#[test]
fn assumptions_and_tries_have_clingos_answers_and_leave_no_trace() {
    let (mut narrowed, mut conflicts) = (0, 0);
    for seed in seeds(400) {
        let mut rng = Rng::with_seed(seed);
        let mut generator = Generator::new(&mut rng);
        let (program, pool, mut atoms) = (generator.program(), generator.facts(), generator.possible_atoms());
        // `k` may be a constant of the program, and then two texts would be one fact.
        let pool = Vec::from_iter(pool.into_iter().filter(|fact| !fact.contains('k')));
        let Ok(compiled) = Program::parse(&program) else { continue };
        let models = pick(&mut rng, &[1, MOST_ANSWERS]);
        let options = random_options(&mut rng).models(models).why(rng.u8(..3) == 0);
        let (mut session, mut standing) = (Session::new(&compiled, options.clone()).unwrap(), Vec::new());
        for facts in random_shots(&mut rng, &pool, 8) {
            let facts = if rng.u8(..3) == 0 { standing.clone() } else { facts };
            let Some(free) =
                reference::solve_with(&format!("{program}{}", text_of(&facts)), &["300", "--opt-mode=optN"])
            else {
                break;
            };
            if free.sets.len() == MOST_ANSWERS {
                break;
            }
            // Atoms in which the answers differ make the assumptions that matter.
            let differing = free.sets.iter().flatten().filter(|atom| atom.starts_with(['p', 'q', 'r', 's', 't', 'u']));
            atoms.extend(differing.filter(|atom| free.sets.iter().any(|set| !set.contains(*atom))).take(12).cloned());
            let literal = |_| format!("{}{}", pick(&mut rng, &["", "not "]), atoms[atoms.len() - 1 - rng.usize(..12)]);
            let literals = Vec::from_iter((0..seed as usize % 2 + session.shots() as usize % 2).map(literal));
            let (is_try, number) = (rng.u8(..3) == 0, session.shots() + 1);
            let shot = literals.iter().fold(change(&standing, &facts), Shot::assume);
            let reply = session.submit(&if is_try { shot.as_try() } else { shot }).unwrap();

            let context =
                format!("seed {seed}, {options:?}\n{program}{}{literals:?}\n{:?}", text_of(&facts), reply.why());
            let whole = format!("{program}{}{}", text_of(&facts), constraints(&literals));
            let (wanted, found) = (reference::solve(&whole).unwrap(), Answers::from(&reply));
            if wanted.sets.len() < models {
                assert_eq!(found, wanted, "{context}");
            }
            assert_eq!((found.sets.len(), &found.cost), (wanted.sets.len().min(models), &wanted.cost), "{context}");
            assert!(found.sets.iter().all(|set| wanted.sets.contains(set)), "{context}");
            assert_eq!((reply.shot(), session.shots()), (number, number - u64::from(is_try)));
            if let Some(why) = reply.why() {
                let conflict = format!("{program}{}{}", text_of(&why.facts), constraints(&why.assumptions));
                assert!(why.minimal && reference::solve(&conflict).unwrap().sets.is_empty(), "{context}");
                assert!(why.rules.len() + why.assumptions.len() > 0, "{context}");
                assert!(why.rules.iter().all(|rule| !rule.instances.is_empty()), "{context}");
                assert_eq!(why.assumptions.is_empty(), free.sets.is_empty(), "{context}");
                conflicts += 1;
            }
            narrowed += usize::from(!wanted.sets.is_empty() && wanted != free);
            standing = if is_try { standing } else { facts };
        }
    }
    assert!(narrowed > 40 && conflicts > 50, "only {narrowed} shots were narrowed, and {conflicts} explained");
}
