//! Lists by number, in one array.

pub(in crate::solver) struct Occurrences<T> {
    starts: Vec<u32>,
    entries: Vec<T>,
}

impl<T: Copy + Default> Occurrences<T> {
    /// `visit` is called twice, and must give the same entries, each with a list below `lists`.
    #[inline]
    pub fn new(lists: usize, visit: impl Fn(&mut dyn FnMut(usize, T))) -> Self {
        let mut starts = vec![0; lists + 2];
        visit(&mut |list, _| starts[list + 2] += 1);
        (2..starts.len()).for_each(|index| starts[index] += starts[index - 1]);
        let mut entries = vec![T::default(); starts[lists + 1] as usize];
        visit(&mut |list, entry| {
            entries[starts[list + 1] as usize] = entry;
            starts[list + 1] += 1;
        });
        Self { starts, entries }
    }

    #[inline]
    pub fn of(&self, list: usize) -> &[T] {
        &self.entries[self.starts[list] as usize..self.starts[list + 1] as usize]
    }
}
