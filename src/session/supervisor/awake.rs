//! Whether to wait for a shot without sleeping.
//!
//! Waking a thread takes a good part of a short shot. But one that stays awake loses its turn to
//! other programs on a busy machine, so each time that it has not paid, it is tried less often.

use std::time::Duration;

use crate::options::cores;

const SHORT: Duration = Duration::from_millis(1);
const LONGEST_PAUSE: u32 = 1024;

#[derive(Default)]
pub(super) struct Wakefulness {
    was_short: bool,
    /// The shots until the next try, and what a try that fails makes that.
    wait: u32,
    pause: u32,
}

impl Wakefulness {
    /// For how long to stay awake in the next shot.
    pub fn length(&self) -> Option<Duration> {
        (self.was_short && self.wait == 0 && cores() > 1).then_some(SHORT)
    }

    pub fn record(&mut self, waited: Duration) {
        let was_awake = self.length().is_some();
        self.was_short = waited < SHORT;
        self.wait = self.wait.saturating_sub(1);
        if was_awake && self.was_short {
            self.pause = self.pause.saturating_sub(1);
        } else if was_awake {
            self.pause = (4 * self.pause + 8).min(LONGEST_PAUSE);
            self.wait = self.pause;
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn it_sleeps_where_staying_awake_makes_shots_long() {
        let mut wakefulness = Wakefulness::default();
        let mut long = 0;
        for _ in 0..10_000 {
            let is_awake = wakefulness.length().is_some();
            long += u32::from(is_awake);
            wakefulness.record(if is_awake { 4 * SHORT } else { SHORT / 4 });
        }
        assert!(long < 20, "{long}");
    }
}
