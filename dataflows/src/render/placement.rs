//! Decides when the stages are spread over the workers of a process, and when gathered on worker 0.
//!
//! A row that changes worker costs a small shot more than all its work, so small work is done by
//! worker 0 alone. In a cluster the stages are always spread, as that is what divides their memory.

use super::context::WorkerPool;

/// Spreading must move the rows that were added while the stages were gathered. Moving this many
/// costs about what sharing the work on one row saves.
const MOVES_PER_ROW: usize = 16;
/// A position with `grain / MEDIUM_DIVISOR` rows gains a little from sharing. A shot has the stages spread for
/// such positions once they have had many rows between them.
const MEDIUM_DIVISOR: usize = 4;
/// The stages are gathered once `SMALL_POSITIONS` positions in a row were small. Gathering visits each stage,
/// so it waits for one more position for every `STAGES_PER_POSITION` stages.
const SMALL_POSITIONS: usize = 32;
const STAGES_PER_POSITION: usize = 64;
/// Positions count as small while they make fewer than `grain / SMALL_DIVISOR` matches on average.
const SMALL_DIVISOR: u64 = 8;

/// What one worker has seen of the load. Matches are those of the whole process.
pub(super) struct Placement {
    pool: WorkerPool,
    /// After this many positions of spread stages, their matches decide whether to gather.
    positions_per_check: usize,
    /// The rows of the large positions since the stages were gathered.
    large_rows: usize,
    /// The rows of this shot's positions that were not small.
    medium_rows: u64,
    /// The positions since the matches were last looked at, and the matches then.
    positions: usize,
    matches_before_positions: u64,
    matches_before_shot: u64,
    shots: u64,
}

impl Placement {
    pub fn new(pool: WorkerPool, stages: usize) -> Self {
        let positions_per_check = SMALL_POSITIONS.min(pool.grain) + stages / STAGES_PER_POSITION;
        Self {
            pool,
            positions_per_check,
            large_rows: 0,
            medium_rows: 0,
            positions: 0,
            matches_before_positions: 0,
            matches_before_shot: 0,
            shots: 0,
        }
    }

    /// Records a position of gathered stages, and says whether to spread them before it.
    pub fn note_gathered_position(&mut self, rows: usize, rows_to_move: impl FnOnce() -> usize) -> bool {
        if rows == 0 || rows < self.pool.grain / MEDIUM_DIVISOR {
            return false;
        }
        self.medium_rows = self.medium_rows.saturating_add(rows as u64);
        if rows < self.pool.grain && self.medium_rows < self.pool.many_matches() {
            return false;
        }
        self.large_rows = self.large_rows.saturating_add(rows);
        self.large_rows >= rows_to_move() / MOVES_PER_ROW
    }

    /// Records a position of spread stages, and says whether to gather them after it.
    pub fn note_spread_position(&mut self, matches: u64) -> bool {
        self.positions += 1;
        if self.positions < self.positions_per_check {
            return false;
        }
        let made = matches - self.matches_before_positions;
        self.note_move(matches);
        made < self.positions_per_check as u64 * self.pool.grain as u64 / SMALL_DIVISOR && !self.pool.is_cluster()
    }

    /// Records that a shot begins, and says whether to gather the stages for it if they are spread. A
    /// shot is likely to be like the last, but the first says nothing about the others.
    pub fn note_shot(&mut self, facts: usize, matches: u64) -> bool {
        let made = matches - std::mem::replace(&mut self.matches_before_shot, matches);
        self.shots += 1;
        self.medium_rows = 0;
        let follows_large_shot = self.shots > 2 && made >= self.pool.many_matches();
        facts < self.pool.grain && !follows_large_shot && !self.pool.is_cluster()
    }

    pub fn note_move(&mut self, matches: u64) {
        (self.large_rows, self.medium_rows, self.positions) = (0, 0, 0);
        self.matches_before_positions = matches;
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    const POOL: WorkerPool = WorkerPool { workers: 2, per_process: 2, grain: 1000 };

    #[test]
    fn large_positions_spread_the_stages_once_they_outweigh_the_move() {
        let mut placement = Placement::new(POOL, 10);
        let spreads = [999, 1000, 1000, 1000].map(|rows| placement.note_gathered_position(rows, || 40_000));
        assert_eq!(spreads, [false, false, false, true]);
    }

    #[test]
    fn many_medium_positions_spread_the_stages_if_one_shot_has_them() {
        let mut placement = Placement::new(POOL, 10);
        assert!(!(0..100).any(|_| placement.note_gathered_position(200, || 0)));
        assert!(!(0..7).any(|_| placement.note_gathered_position(500, || 0)));
        placement.note_shot(1, 0);
        assert_eq!((0..100).position(|_| placement.note_gathered_position(500, || 0)), Some(7));
    }

    #[test]
    fn small_positions_gather_the_stages_but_not_in_a_cluster() {
        let gathers = |pool, matches: u64| {
            let mut placement = Placement::new(pool, 10);
            (1..100).any(|position| placement.note_spread_position(position * matches))
        };
        assert!(gathers(POOL, 10));
        assert!(!gathers(POOL, 1000));
        assert!(!gathers(WorkerPool { workers: 4, ..POOL }, 10));
    }

    #[test]
    fn a_small_shot_gathers_the_stages_unless_it_follows_a_later_large_one() {
        let mut placement = Placement::new(POOL, 10);
        let shots = [(5000, 0), (1, 90_000), (1, 180_000), (1, 180_010)];
        assert_eq!(shots.map(|(facts, matches)| placement.note_shot(facts, matches)), [false, true, false, true]);
    }
}
