//! What the hand-off tells its caller, who decides whether a solver is kept.

use crate::opt::Opt;

/// The OPT after a shot.
#[derive(Clone, Copy, Debug, Default)]
pub struct ShotStats {
    /// Its rules, with the deleted ones.
    pub rules: usize,
    /// The atoms that are stated as facts.
    pub facts: usize,
    /// Whether an instance goes past a limit. Only a fresh residual can tell whether that one is live.
    pub has_faults: bool,
}

impl ShotStats {
    /// Of the shot that the OPT has closed last.
    pub fn of(opt: &Opt) -> Self {
        let counts = opt.counts();
        Self { rules: counts.rules + counts.deleted, facts: opt.stated.len(), has_faults: !opt.faults.is_empty() }
    }
}

/// The sizes in a delivery of regions, in live rules.
#[derive(Clone, Copy, Debug)]
pub struct RegionStats {
    /// The largest region that was handed off. One that the facts refute does not count, as it needs no solver.
    pub largest: usize,
    /// All regions, those that the shot did not touch too.
    pub live: usize,
}

/// What a kept solver holds, and how it has been used.
#[derive(Clone, Copy, Debug, Default)]
pub struct KeptStats {
    /// The rules that it was given, forgotten ones too.
    pub rules: usize,
    /// The atoms of the OPT that it knows.
    pub atoms: usize,
    /// The shots that it was told of since it was loaded.
    pub steps: usize,
}
