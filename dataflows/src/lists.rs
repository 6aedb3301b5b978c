//! A compressed index: many short lists in one array, built at once and never changed.
//!
//! Invariant: the entries of list `n` lie from `starts[n]` up to `starts[n + 1]`, in the order in which they were given.

/// Lists that are numbered from 0.
pub struct Lists<T> {
    starts: Vec<u32>,
    entries: Vec<T>,
}

impl<T: Copy> Lists<T> {
    /// Sorts each entry into the list with its number, which is below `lists`. It reads `entries` twice.
    #[inline]
    pub fn new(lists: usize, entries: impl Iterator<Item = (usize, T)> + Clone) -> Self {
        // Callers nest their iterators, which `for_each` runs much faster than `for` does.
        let mut starts = vec![0; lists + 2];
        entries.clone().for_each(|(list, _)| starts[list + 2] += 1);
        for index in 2..starts.len() {
            starts[index] += starts[index - 1];
        }
        let Some((_, filler)) = entries.clone().next() else { return Self { starts, entries: Vec::new() } };
        // `starts[n + 1]` now is the start of list `n`. It moves on with each entry, to the start of the next list.
        let mut sorted = vec![filler; starts[lists + 1] as usize];
        entries.for_each(|(list, entry)| {
            sorted[starts[list + 1] as usize] = entry;
            starts[list + 1] += 1;
        });
        debug_assert_eq!(starts[lists] as usize, sorted.len(), "the two readings differ");
        Self { starts, entries: sorted }
    }

    /// The entries of one list.
    #[inline]
    pub fn of(&self, list: usize) -> &[T] {
        &self.entries[self.starts[list] as usize..self.starts[list + 1] as usize]
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn each_list_has_its_entries_in_the_order_given() {
        let lists = Lists::new(4, [(2, 'a'), (0, 'b'), (2, 'c'), (3, 'd')].into_iter());
        assert_eq!([0, 1, 2, 3].map(|list| String::from_iter(lists.of(list))), ["b", "", "ac", "d"]);
        assert_eq!(Lists::<char>::new(2, std::iter::empty()).of(1), []);
    }
}
