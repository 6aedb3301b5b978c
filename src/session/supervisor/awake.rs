//! Whether to wait for a shot without sleeping.
//!
//! Waking a thread takes a good part of a short shot. But one that stays awake loses its turn to
//! other programs on a busy machine, so each time that it has not paid, it is tried less often.

use std::time::Duration;

use overground_dataflows::backoff::Backoff;

use crate::options::cores;

const SHORT: Duration = Duration::from_millis(1);
const PAUSES: Backoff = Backoff::new(8, 4, 1024);

pub(super) struct BusyWait {
    was_short: bool,
    shots: u64,
    pauses: Backoff,
}

impl Default for BusyWait {
    fn default() -> Self {
        Self { was_short: false, shots: 0, pauses: PAUSES }
    }
}

impl BusyWait {
    /// For how long to stay awake in the next shot.
    pub fn length(&self) -> Option<Duration> {
        (self.was_short && self.pauses.allows(self.shots) && cores() > 1).then_some(SHORT)
    }

    pub fn record(&mut self, waited: Duration) {
        let was_awake = self.length().is_some();
        self.was_short = waited < SHORT;
        self.shots += 1;
        if was_awake && self.was_short {
            self.pauses.ease();
        } else if was_awake {
            self.pauses.fail(self.shots);
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn it_sleeps_where_staying_awake_makes_shots_long() {
        let mut busy_wait = BusyWait::default();
        let mut long = 0;
        for _ in 0..10_000 {
            let is_awake = busy_wait.length().is_some();
            long += u32::from(is_awake);
            busy_wait.record(if is_awake { 4 * SHORT } else { SHORT / 4 });
        }
        assert!(long < 20, "{long}");
    }
}
