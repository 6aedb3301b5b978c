//! The work of a shot's hand-off and search, reckoned from what they have counted.
//!
//! No decision reads a clock, so each is the same in a replay and on any machine. A unit of work is about a nanosecond.
//! The prices fit the shots of `tools/searches.py` and `tools/public.py`, mostly within a factor of two.

pub(crate) type Work = u64;

/// Taking this many rules out of the OPT.
pub(crate) fn of_handoff(rules: usize) -> Work {
    35_000 + 200 * rules as Work
}

/// A repair's visit to a rule of the OPT, and our own search's to one of its program.
pub(in crate::solver) const OF_VISIT: Work = 50;
pub(super) const OF_OWN_VISIT: Work = 12;

/// Our own search of a program of this size, with this many visits to a rule.
pub(in crate::solver) fn of_own_search(size: usize, visits: usize) -> Work {
    50 * size as Work + OF_OWN_VISIT * visits as Work
}

/// Setting clasp up with a program of this size.
pub(in crate::solver) fn of_loading(size: usize) -> Work {
    200_000 + 275 * size as Work
}

/// The start of a search by clasp, or one of its answers.
pub(in crate::solver) fn of_assignment(size: usize, atoms: usize) -> Work {
    5 * size as Work + 170 * atoms as Work
}

/// One dead end of clasp's, with the propagation that leads to it. That does not follow the size of the program.
const OF_DEAD_END: Work = 15_000;

pub(in crate::solver) fn of_search(choices: u64, dead_ends: u64) -> Work {
    600 * choices + OF_DEAD_END * dead_ends
}

/// How many dead ends take more than this much work.
pub(in crate::solver) fn dead_ends_beyond(work: Work) -> u32 {
    (work / OF_DEAD_END + 1).try_into().unwrap_or(u32::MAX)
}
