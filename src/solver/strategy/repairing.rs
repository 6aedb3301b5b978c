//! Whether a kept solver first tries to repair its last answer.

use overground_dataflows::backoff::Backoff;

/// A repair that works saves far more than one that fails costs. So pauses begin only after this many failures in a
/// row. See `queens`.
const FAILURES_WITHOUT_PAUSE: u64 = 8;
/// The searches between repairs that go on failing. See `weather`.
const REPAIR_PAUSES: Backoff = Backoff::new(1, 2, 256);

/// How the repairs of one kept solver have gone.
pub(in crate::solver) struct RepairHistory {
    searches: u64,
    failures_in_a_row: u64,
    pauses: Backoff,
}

impl RepairHistory {
    pub fn new() -> Self {
        Self { searches: 0, failures_in_a_row: 0, pauses: REPAIR_PAUSES }
    }

    pub fn record_search(&mut self) {
        self.searches += 1;
    }

    pub fn is_worth_trying(&self) -> bool {
        self.pauses.allows(self.searches)
    }

    pub fn record_repair(&mut self, has_worked: bool) {
        if has_worked {
            *self = Self::new();
            return;
        }
        self.failures_in_a_row += 1;
        if self.failures_in_a_row > FAILURES_WITHOUT_PAUSE {
            self.pauses.fail(self.searches);
        }
    }
}
