//! Decides, predicate by predicate, for how many shots a retracted fact stays in the joins.
//!
//! Under `auto` a predicate is retained only once its facts have been seen to come back, so values
//! that never recur are never joined across shots. From then on the matches in the open rules are
//! held against what they were with nothing retained. When retention has cost more than an
//! allowance, the predicate that wasted most is paused, for twice as long each time.
//!
//! Before that comes a time of *hope*. While shots only take a few facts away and bring them back, all are retained, as no
//! fact can then meet one that it has not met in the first shot.
//!
//! A predicate's *horizon* is the number of shots for which its retracted facts stay.
//!
//! Invariant: `Retention::retained` counts the predicates whose horizon on the workers is not 0.

use std::collections::{BTreeMap, BTreeSet};

use hashbrown::{HashMap, HashSet};

use crate::backoff::Backoff;
use crate::opt::Closed;
use crate::plan::{Plan, PredicateId};
use crate::rows::Changes;
use crate::values::portable_hash;

/// How many shots a retracted fact stays in the joins.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub enum Policy {
    /// As long as that pays.
    #[default]
    Auto,
    /// For ever: the paper's accumulated facts.
    All,
    /// This many.
    Shots(u64),
}

const LONGEST_HORIZON: u64 = 1024;
const SHORTEST_HORIZON: u64 = 8;
/// The most retracted facts of a predicate whose return is watched for. Beyond it they are sampled.
const SAMPLE: usize = 2048;
/// Retention may cost this many matches, and this many shots' worth, before it has to pay.
const FREE_MATCHES: f64 = 4096.0;
const FREE_SHOTS: f64 = 32.0;
/// Hope ends when more facts than this are away.
const MOST_AWAY: usize = 16;
const PAUSES: Backoff = Backoff::new(64, 2, 64 << 16);

/// What has been seen of one predicate.
struct Account {
    horizon: u64,
    /// The horizon that the workers have.
    announced: u64,
    /// When each sampled fact was retracted, by its hash.
    absent: HashMap<u64, u64>,
    /// A fact is sampled if its hash has this many trailing zeros.
    sampling: u32,
    /// How many sampled facts were retracted, how many came back, and the longest time that one was away.
    /// All three are scaled down now and then, so that recent shots count most.
    left: u64,
    returned: u64,
    longest: u64,
    /// How many new rules could not fire because a fact of it was only retained, since its last pause.
    wasted: u64,
    pauses: Backoff,
}

impl Account {
    fn new(horizon: u64) -> Self {
        Self {
            horizon,
            announced: 0,
            absent: HashMap::new(),
            sampling: 0,
            left: 0,
            returned: 0,
            longest: 0,
            wasted: 0,
            pauses: PAUSES,
        }
    }

    /// The horizon that its history calls for: 0 unless a third of its retracted facts come back.
    fn wanted_horizon(&self, shot: u64) -> u64 {
        let recurs = self.returned >= 2 && 3 * self.returned >= self.left;
        if recurs && self.pauses.allows(shot) { (2 * self.longest).clamp(SHORTEST_HORIZON, LONGEST_HORIZON) } else { 0 }
    }

    fn watch(&mut self, changes: &Changes, shot: u64) {
        let arrivals_matter = !self.absent.is_empty();
        for (row, count) in changes.iter().filter(|&(_, count)| count < 0 || arrivals_matter) {
            let hash = portable_hash(1, row);
            if hash.trailing_zeros() < self.sampling {
                continue;
            }
            if count < 0 {
                self.left += 1;
                self.absent.insert(hash, shot);
                self.thin(shot);
            } else if let Some(since) = self.absent.remove(&hash).filter(|since| shot - since <= LONGEST_HORIZON) {
                self.returned += 1;
                self.longest = self.longest.max(shot - since);
            }
        }
        if self.left > 2 * SAMPLE as u64 {
            (self.left, self.returned, self.longest) = (self.left / 2, self.returned / 2, self.longest * 3 / 4);
        }
    }

    /// Keeps the number of watched facts below `SAMPLE`, by sampling fewer.
    fn thin(&mut self, shot: u64) {
        if self.absent.len() <= SAMPLE {
            return;
        }
        self.absent.retain(|_, since| shot - *since <= LONGEST_HORIZON);
        if self.absent.len() > SAMPLE / 2 {
            self.sampling += 1;
            self.absent.retain(|hash, _| hash.trailing_zeros() >= self.sampling);
        } else if self.absent.len() < SAMPLE / 8 {
            self.sampling = self.sampling.saturating_sub(1);
        }
    }

    fn pause(&mut self, shot: u64) {
        self.pauses.fail(shot);
        self.wasted = 0;
        self.horizon = 0;
    }
}

#[derive(Default)]
struct Hope {
    /// The hashes of the stated facts that have left, and are not back.
    away: HashSet<u64>,
    /// How many more matches the open rules may make. A fact that leaves can give some, under a `not`.
    matches: u64,
}

impl Hope {
    fn survives(&mut self, facts: &[(PredicateId, Changes)]) -> bool {
        facts.iter().all(|(predicate, changes)| {
            changes.iter().all(|(row, count)| {
                let hash = portable_hash(predicate.0.into(), row);
                if count > 0 { self.away.remove(&hash) } else { self.away.insert(hash) && self.away.len() <= MOST_AWAY }
            })
        })
    }
}

/// The horizons of one dataflow.
pub struct Retention {
    policy: Policy,
    accounts: BTreeMap<PredicateId, Account>,
    /// The accounts whose horizon may differ from what the workers have.
    revised: BTreeSet<PredicateId>,
    /// How many accounts have announced a horizon.
    retained: usize,
    shot: u64,
    /// The mean matches of a shot with nothing retained.
    baseline: f64,
    /// The matches that retention has saved, less those that it has cost.
    balance: f64,
    /// Whether the next shot says nothing of retention's cost, as it drops the facts of a paused predicate.
    ignores_next: bool,
    /// From the end of the first shot, and for as long as it lasts.
    hope: Option<Hope>,
}

impl Retention {
    /// Nothing is retained yet.
    pub fn new(plan: &Plan, policy: Policy) -> Self {
        let horizon = match policy {
            Policy::Auto => 0,
            Policy::All => u64::MAX,
            Policy::Shots(shots) => shots,
        };
        let accounts: BTreeMap<_, _> = plan.retained().map(|predicate| (predicate, Account::new(horizon))).collect();
        let revised = accounts.keys().copied().filter(|_| horizon > 0).collect();
        Self {
            policy,
            accounts,
            revised,
            retained: 0,
            shot: 0,
            baseline: 0.0,
            balance: 0.0,
            ignores_next: true,
            hope: None,
        }
    }

    fn set_all(&mut self, horizon: u64) {
        self.accounts.values_mut().for_each(|account| account.horizon = horizon);
        self.revised.extend(self.accounts.keys());
    }

    /// The horizons that change with the next shot, which has these changes to its facts.
    pub fn horizons(&mut self, facts: &[(PredicateId, Changes)]) -> Vec<(PredicateId, u64)> {
        if self.hope.take_if(|hope| hope.matches == 0 || !hope.survives(facts)).is_some() {
            self.ignores_next = self.retains();
            self.set_all(0);
        }
        let announce = |predicate| {
            let account = self.accounts.get_mut(&predicate)?;
            let before = std::mem::replace(&mut account.announced, account.horizon);
            self.retained = self.retained + usize::from(account.horizon > 0) - usize::from(before > 0);
            (before != account.horizon).then_some((predicate, account.horizon))
        };
        let changed = std::mem::take(&mut self.revised).into_iter().filter_map(announce).collect();
        debug_assert_eq!(self.retained, self.accounts.values().filter(|account| account.announced > 0).count());
        changed
    }

    /// Whether any retracted fact may be in the joins.
    pub fn retains(&self) -> bool {
        self.retained > 0
    }

    /// Learns from a shot that made this many matches in the open rules.
    pub fn observe(&mut self, Closed { opt, facts, .. }: &Closed, matches: u64) {
        if self.policy != Policy::Auto {
            return;
        }
        if let Some(hope) = &mut self.hope {
            return hope.matches = hope.matches.saturating_sub(matches);
        }
        self.shot += 1;
        let (shot, retained) = (self.shot, self.retains());
        for (predicate, wasted) in &opt.journal.wasted {
            self.accounts.entry(*predicate).and_modify(|account| account.wasted += wasted);
        }
        for (predicate, changes) in facts {
            let Some(account) = self.accounts.get_mut(predicate) else { continue };
            account.watch(changes, shot);
            account.horizon = account.wanted_horizon(shot);
            if account.horizon != account.announced {
                self.revised.insert(*predicate);
            }
        }
        if shot == 1 {
            self.hope = Some(Hope { matches: matches + FREE_MATCHES as u64, ..Hope::default() });
            self.set_all(LONGEST_HORIZON);
        }
        if std::mem::take(&mut self.ignores_next) {
            return;
        }
        if retained {
            self.update_balance(matches as f64);
        } else {
            self.baseline += (matches as f64 - self.baseline) / (shot - 1).min(16) as f64;
        }
    }

    /// Pauses the predicate that has wasted most, once retention has cost more than its allowance.
    fn update_balance(&mut self, matches: f64) {
        let allowance = FREE_MATCHES + FREE_SHOTS * self.baseline;
        self.balance = (self.balance + self.baseline - matches).min(allowance);
        if self.balance < -allowance {
            let retained = self.accounts.iter_mut().filter(|(_, account)| account.horizon > 0);
            if let Some((predicate, worst)) = retained.max_by_key(|(_, account)| (account.wasted, account.left)) {
                worst.pause(self.shot);
                self.revised.insert(*predicate);
            }
            self.balance = 0.0;
            self.ignores_next = true;
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::values::Value;

    /// An account that has seen, in each of 20 shots, `fact(shot)` leave and one of the facts 0 to 4 arrive.
    fn watched(fact: impl Fn(u64) -> i64) -> Account {
        let mut account = Account::new(0);
        for shot in 3..23 {
            let mut changes = Changes::new(1);
            changes.push(&[Value::count(fact(shot))], -1);
            changes.push(&[Value::count((shot as i64 - 3) % 5)], 1);
            account.watch(&changes, shot);
        }
        account
    }

    #[test]
    fn only_facts_that_come_back_are_retained_and_not_during_a_pause() {
        assert_eq!(watched(|shot| 100 + shot as i64).wanted_horizon(23), 0);
        let mut account = watched(|shot| shot as i64 % 5);
        assert_eq!(account.wanted_horizon(23), SHORTEST_HORIZON);
        account.pause(23);
        assert_eq!([86, 87].map(|shot| account.wanted_horizon(shot)), [0, SHORTEST_HORIZON]);
    }
}
