//! Seeded random programs and shots, held against other ways to the same result.

mod bands;
mod core;
mod events;
mod language;
mod large;
mod large_programs;
mod logs;
mod parts;
mod programs;
mod reasons;
mod recursions;
mod repairs;
mod search;
mod statistics;
mod streams;
mod what_if;
mod windows;

use fastrand::Rng;
use overground::{Options, Retain, SolverReuse};
pub use programs::Generator;

/// `SEEDS=first..end` runs other seeds, or more, than the quick default.
pub fn seeds(default: u64) -> std::ops::Range<u64> {
    let parse =
        |text: String| text.split_once("..").and_then(|(first, end)| Some(first.parse().ok()?..end.parse().ok()?));
    std::env::var("SEEDS").map_or(0..default, |text| parse(text).expect("SEEDS is a range such as 0..1000"))
}

fn pick<T: Copy>(rng: &mut Rng, items: &[T]) -> T {
    items[rng.usize(..items.len())]
}

/// Options that must not change any answer.
fn random_options(rng: &mut Rng) -> Options {
    Options::new()
        .workers(pick(rng, &[1, 1, 2, 2, 3]))
        .grain(pick(rng, &[1, 2, 4, 8, 4096]))
        .retain(pick(
            rng,
            &[Retain::Auto, Retain::All, Retain::All, Retain::Shots(0), Retain::Shots(1), Retain::Shots(2)],
        ))
        .tailoring(rng.u8(..5) > 0)
        .split(rng.u8(..4) > 0)
        .solver_reuse(pick(rng, &[SolverReuse::Auto, SolverReuse::Always, SolverReuse::Always, SolverReuse::Never]))
        .short_search(rng.u8(..3) > 0)
}

/// Shots over a pool of facts: most differ a little from the one before, and some return to an older one.
fn random_shots(rng: &mut Rng, pool: &[String], count: usize) -> Vec<Vec<String>> {
    let mut states: Vec<Vec<bool>> = vec![pool.iter().map(|_| rng.bool()).collect()];
    while states.len() < count {
        let from = if rng.u8(..5) == 0 { rng.usize(..states.len()) } else { states.len() - 1 };
        let odds = pick(rng, &[2, 5, 10]);
        states.push(states[from].iter().map(|&holds| holds != (rng.u8(..odds) == 0)).collect());
    }
    states
        .iter()
        .map(|state| pool.iter().zip(state).filter(|(_, holds)| **holds).map(|(fact, _)| fact.clone()).collect())
        .collect()
}

fn text_of<'a>(facts: impl IntoIterator<Item = &'a String>) -> String {
    facts.into_iter().map(|fact| format!("{fact}. ")).collect()
}
