//! When to try again something that has not paid.
//!
//! Invariant: a failure never shortens the pause, and no pause is longer than the longest. So of `n` shots in which
//! it always fails, about `log(n)` try it, until the pause has reached its limit.

/// The pauses between tries, in shots or in whatever else the caller counts as `now`.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Backoff {
    first: u64,
    factor: u64,
    longest: u64,
    /// The length of the last pause, or 0.
    pause: u64,
    next_try: u64,
}

impl Backoff {
    /// The `first` failure pauses this long, and each further one `factor` times as long, up to `longest`.
    pub const fn new(first: u64, factor: u64, longest: u64) -> Self {
        debug_assert!(0 < first && first <= longest && factor > 1);
        Self { first, factor, longest, pause: 0, next_try: 0 }
    }

    /// Whether no pause is under way.
    pub fn allows(&self, now: u64) -> bool {
        now >= self.next_try
    }

    /// Starts a pause that is longer than the last.
    pub fn fail(&mut self, now: u64) {
        self.pause = self.pause.saturating_mul(self.factor).clamp(self.first, self.longest);
        self.next_try = now.saturating_add(self.pause);
    }

    /// Forgets all failures.
    pub fn reset(&mut self) {
        self.pause = 0;
        self.next_try = 0;
    }

    /// Makes the next pause a little shorter. It suits a try that gains little where it works, and loses much where not.
    pub fn ease(&mut self) {
        self.pause = self.pause.saturating_sub(1);
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn pauses_grow_to_their_limit_until_a_reset() {
        let mut backoff = Backoff::new(2, 3, 20);
        let mut tries = Vec::new();
        for now in 0..70 {
            if backoff.allows(now) {
                tries.push(now);
                backoff.fail(now);
            }
        }
        assert_eq!(tries, [0, 2, 8, 26, 46, 66]);
        backoff.reset();
        assert!(backoff.allows(70));
        backoff.fail(70);
        assert_eq!([71, 72].map(|now| backoff.allows(now)), [false, true]);
    }
}
