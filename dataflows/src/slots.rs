//! Lists whose positions are ids, and are used again.

/// Puts an item into a vacant slot, or a new one, so that ids do not run out.
pub(crate) fn occupy<T>(items: &mut Vec<T>, vacant: &mut Vec<u32>, item: T) -> u32 {
    if let Some(slot) = vacant.pop() {
        items[slot as usize] = item;
        return slot;
    }
    items.push(item);
    u32::try_from(items.len() - 1).expect("memory runs out before 2^32 items are live")
}
