//! Does many small pieces of work side by side, outside the dataflow.

use std::time::{Duration, Instant};

use parking_lot::Mutex;

use crate::STACK_SIZE;

/// Starting a thread can take a good part of this, so the caller works alone for this long.
const TIME_ON_ONE_THREAD: Duration = Duration::from_micros(400);

/// Calls `work` once for each item, on up to `threads` threads. The caller's is one of them, and
/// does all the work if no other can be started. It lends `work` this `scratch`, and each other thread has its own.
pub fn for_each<T: Send, S: Default>(
    items: &mut [T],
    threads: usize,
    scratch: &mut S,
    work: impl Fn(&mut T, &mut S) + Sync,
) {
    let started = Instant::now();
    let mut items = items.iter_mut();
    while let Some(item) = items.next() {
        work(item, scratch);
        if threads > 1 && items.len() > 1 && started.elapsed() >= TIME_ON_ONE_THREAD {
            break;
        }
    }
    if items.len() == 0 {
        return;
    }
    let threads = threads.min(items.len());
    let items = Mutex::new(items);
    let next = || items.lock().next();
    let serve = |scratch: &mut S| {
        while let Some(item) = next() {
            work(item, scratch);
        }
    };
    std::thread::scope(|scope| {
        for _ in 1..threads {
            let _ = std::thread::Builder::new()
                .name("helper".into())
                .stack_size(STACK_SIZE)
                .spawn_scoped(scope, || serve(&mut S::default()));
        }
        serve(scratch);
    });
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn each_item_is_worked_on_once() {
        for threads in [1, 3] {
            let mut visits = [0; 20];
            for_each(&mut visits, threads, &mut (), |visits, ()| {
                std::thread::sleep(TIME_ON_ONE_THREAD);
                *visits += 1;
            });
            assert_eq!(visits, [1; 20]);
        }
    }
}
