//! clasp's own statistics, summed over all solvers and searches.

use parking_lot::Mutex;

/// What clasp counts in each search.
const OF_SEARCHES: [&str; 4] = [
    "solving.solvers.choices",
    "solving.solvers.conflicts",
    "solving.solvers.conflicts_analyzed",
    "solving.solvers.restarts",
];

/// What clasp counts of a program. These are added once for each solver.
const OF_PROGRAMS: [&str; 14] = [
    "problem.lp.rules",
    "problem.lp.rules_tr",
    "problem.lp.atoms",
    "problem.lp.bodies",
    "problem.lp.bodies_tr",
    "problem.lp.sccs",
    "problem.lp.eqs",
    "problem.generator.vars",
    "problem.generator.vars_eliminated",
    "problem.generator.vars_frozen",
    "problem.generator.constraints",
    "problem.generator.constraints_binary",
    "problem.generator.constraints_ternary",
    "problem.generator.acyc_edges",
];

/// The sums so far, by clasp's paths for them.
#[derive(Debug, Default)]
pub(crate) struct ClaspCounts(Mutex<hashbrown::HashMap<&'static str, u64>>);

impl ClaspCounts {
    /// Adds the search that has just ended, of which `read` gives the statistics.
    pub fn add(&self, is_first: bool, read: impl Fn(&str) -> Option<f64>) {
        let mut sums = self.0.lock();
        let of_programs = if is_first { &OF_PROGRAMS[..] } else { &[] };
        for &path in OF_SEARCHES.iter().chain(of_programs) {
            *sums.entry(path).or_default() += read(path).unwrap_or_default() as u64;
        }
    }

    /// The sum whose path ends in `name`, such as `conflicts`.
    pub fn get(&self, name: &str) -> u64 {
        self.0.lock().iter().find(|(path, _)| path.rsplit('.').next() == Some(name)).map_or(0, |(_, &sum)| sum)
    }
}
