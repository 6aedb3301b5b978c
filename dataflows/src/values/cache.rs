//! Each thread's copies of the symbols that it has used lately.
//!
//! Even a read of the table writes to a lock, and workers that take turns at the same locks run slower than one
//! would alone.
//!
//! Invariant: a copy is read only in the *epoch* of the table in which it was made. A sweep ends the epoch.

use std::cell::RefCell;
use std::sync::atomic::{AtomicU64, Ordering::Relaxed};

use super::Value;

const ENTRIES: usize = 1 << 13;
/// A function term is copied if its name and arguments are at most this many.
pub(super) const WORDS: usize = 5;

/// A number that no other table or epoch has. It is never 0, which stands for an empty entry.
pub(super) fn new_epoch() -> u64 {
    static LAST: AtomicU64 = AtomicU64::new(0);
    LAST.fetch_add(1, Relaxed) + 1
}

/// The epoch, the handle, the number of words, and the words. As plain numbers, entries take no
/// memory until they are written.
type Entry = [u64; 3 + WORDS];

thread_local! {
    static COPIES: RefCell<Vec<Entry>> = const { RefCell::new(Vec::new()) };
}

/// Gives `read` the handle and the words of the one copy that could be of a term with this hash.
#[inline]
pub(super) fn read<R>(epoch: u64, hash: u64, read: impl FnOnce(Value, &[u64]) -> Option<R>) -> Option<R> {
    let found = COPIES.try_with(|copies| {
        let copies = copies.borrow();
        let [copied, handle, length, words @ ..] = copies.get(Value::hash_bits(hash) % ENTRIES)?;
        (*copied == epoch).then(|| read(Value::from_bits(*handle), &words[..*length as usize]))?
    });
    found.ok().flatten()
}

/// Stores a copy in place of any other with its hash. Does nothing if there are more than [`WORDS`] words.
pub(super) fn write(epoch: u64, handle: Value, words: impl ExactSizeIterator<Item = u64>) {
    if words.len() > WORDS {
        return;
    }
    let mut entry = [0; 3 + WORDS];
    entry[..3].copy_from_slice(&[epoch, handle.bits(), words.len() as u64]);
    for (place, word) in entry[3..].iter_mut().zip(words) {
        *place = word;
    }
    let _ = COPIES.try_with(|copies| {
        let mut copies = copies.borrow_mut();
        if copies.is_empty() {
            *copies = vec![[0; 3 + WORDS]; ENTRIES];
        }
        copies[Value::hash_bits(handle.bits()) % ENTRIES] = entry;
    });
}
