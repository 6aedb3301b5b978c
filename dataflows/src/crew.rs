//! The workers of one process.
//!
//! They share all state, so none has to be asked or waited for. The first does everything alone,
//! and calls the others only into a piece of work that has turned out to be long.

use std::cell::OnceCell;
use std::sync::atomic::{AtomicUsize, Ordering::Relaxed};
use std::time::{Duration, Instant};

use rayon_core::{ThreadPool, ThreadPoolBuilder};

use crate::rows::Sorters;

/// Waking a thread can take a good part of this.
const ALONE: Duration = Duration::from_micros(400);

/// Some workers, each with a `Lane` of state that is its own.
pub struct Crew<Lane> {
    lanes: Vec<Lane>,
    /// The other workers, once they are needed. Without threads, the first goes on alone.
    pool: OnceCell<Option<ThreadPool>>,
}

fn pool(cell: &OnceCell<Option<ThreadPool>>, threads: usize) -> Option<&ThreadPool> {
    let builder =
        || ThreadPoolBuilder::new().num_threads(threads).thread_name(|_| "worker".into()).stack_size(crate::STACK_SIZE);
    cell.get_or_init(|| (threads > 0).then(|| builder().build().ok()).flatten()).as_ref()
}

impl<Lane: Default + Send> Crew<Lane> {
    /// The calling thread is the first of them.
    pub fn new(workers: usize) -> Self {
        Self { lanes: (0..workers).map(|_| Lane::default()).collect(), pool: OnceCell::new() }
    }

    pub(crate) fn first(&mut self) -> &mut Lane {
        &mut self.lanes[0]
    }

    /// The workers, for sorting one large batch.
    pub(crate) fn sorters(&self) -> Sorters<'_> {
        pool(&self.pool, self.lanes.len() - 1)
    }

    /// Runs `work` once for each number below `count`.
    pub fn share(&mut self, count: usize, work: impl Fn(&mut Lane, usize) + Sync) {
        let (own, others) = self.lanes.split_at_mut(1);
        let started = (count > 2 && !others.is_empty()).then(Instant::now);
        let mut done = 0;
        while done < count && (count - done < 2 || done == 0 || started.is_none_or(|started| started.elapsed() < ALONE))
        {
            work(&mut own[0], done);
            done += 1;
        }
        if done == count {
            return;
        }
        let next = AtomicUsize::new(done);
        let serve = |lane: &mut Lane| {
            std::iter::repeat_with(|| next.fetch_add(1, Relaxed))
                .take_while(|&item| item < count)
                .for_each(|item| work(lane, item));
        };
        match pool(&self.pool, others.len()) {
            Some(pool) => pool.in_place_scope(|scope| {
                others.iter_mut().take(count - done - 1).for_each(|lane| scope.spawn(|_| serve(lane)));
                serve(&mut own[0]);
            }),
            None => serve(&mut own[0]),
        }
    }
}
