//! The shown atoms of an answer, as a sorted set that answers share.
//!
//! It is a tree of pages of text. A change copies only the pages that it touches and the branches
//! above them, so an answer is a pointer, two answers are compared where they differ, and writing
//! one copies whole pages.

use std::cmp::Ordering;
use std::ops::Range;
use std::sync::{Arc, OnceLock};

use hashbrown::HashSet;

/// The most atoms on a page, and the most nodes under a branch.
const PAGE: usize = 128;
const BRANCH: usize = 32;

/// The order of the atoms in an answer: by their text, with runs of digits compared as numbers.
pub(crate) fn natural_order(left: &str, right: &str) -> Ordering {
    let (left, right) = (left.as_bytes(), right.as_bytes());
    let common = left.iter().zip(right).take_while(|(left, right)| left == right).count();
    let digits = |text: &[u8]| text[common..].iter().take_while(|byte| byte.is_ascii_digit()).count();
    let (ours, theirs) = (digits(left), digits(right));
    let in_number = (ours > 0 && theirs > 0) || left[..common].last().is_some_and(u8::is_ascii_digit);
    let lengths = if in_number { ours.cmp(&theirs) } else { Ordering::Equal };
    lengths.then_with(|| left.get(common).cmp(&right.get(common)))
}

/// Texts with counts. On a page they are sorted, and a count says how many sources show the text.
#[derive(Default)]
pub(crate) struct Texts {
    text: String,
    entries: Vec<(Range<usize>, i64)>,
}

impl Texts {
    /// Adds the text that `write` appends.
    pub fn push(&mut self, count: i64, write: impl FnOnce(&mut String)) {
        let start = self.text.len();
        write(&mut self.text);
        self.entries.push((start..self.text.len(), count));
    }

    fn iter(&self) -> impl Iterator<Item = (&str, i64)> {
        self.entries.iter().map(|(range, count)| (&self.text[range.clone()], *count))
    }
}

enum Node {
    /// A page, and its atoms as the inside of a JSON array once they have been written.
    Page(Texts, OnceLock<Vec<u8>>),
    Branch {
        nodes: Vec<Arc<Node>>,
        len: usize,
    },
}

impl Node {
    fn len(&self) -> usize {
        match self {
            Self::Page(texts, _) => texts.entries.len(),
            Self::Branch { len, .. } => *len,
        }
    }

    fn first(&self) -> &str {
        match self {
            Self::Page(texts, _) => &texts.text[texts.entries[0].0.clone()],
            Self::Branch { nodes, .. } => nodes[0].first(),
        }
    }

    fn children(&self) -> &[Arc<Node>] {
        if let Self::Branch { nodes, .. } = self { nodes } else { &[] }
    }

    fn height(&self) -> usize {
        self.children().first().map_or(0, |child| child.height() + 1)
    }

    /// Applies sorted edits, and adds to `out` the nodes that replace this one.
    fn edit(&self, mut edits: &[(&str, i64)], out: &mut Vec<Arc<Node>>) {
        let nodes = match self {
            Self::Page(texts, _) => return paginate(texts.iter(), edits, out),
            Self::Branch { nodes, .. } => nodes,
        };
        let (mut edited, mut done) = (Vec::with_capacity(nodes.len() + 1), 0);
        while let Some((next, _)) = edits.first() {
            let child = nodes.partition_point(|node| natural_order(node.first(), next).is_le()).max(done + 1) - 1;
            let before =
                |after: &Arc<Node>| edits.partition_point(|(text, _)| natural_order(text, after.first()).is_lt());
            let (own, later) = edits.split_at(nodes.get(child + 1).map_or(edits.len(), before));
            edited.extend_from_slice(&nodes[done..child]);
            nodes[child].edit(own, &mut edited);
            edits = later;
            done = child + 1;
        }
        edited.extend_from_slice(&nodes[done..]);
        out.extend(branches(&edited));
    }
}

/// Chunks of about equal length, none longer than `most`.
fn even_chunks<T>(items: &[T], most: usize) -> std::slice::Chunks<'_, T> {
    items.chunks(items.len().div_ceil(items.len().div_ceil(most).max(1)).max(1))
}

fn branches(nodes: &[Arc<Node>]) -> impl Iterator<Item = Arc<Node>> {
    let branch =
        |nodes: &[Arc<Node>]| Node::Branch { len: nodes.iter().map(|node| node.len()).sum(), nodes: nodes.to_vec() };
    even_chunks(nodes, BRANCH).map(branch).map(Arc::new)
}

fn paginate<'a>(old: impl Iterator<Item = (&'a str, i64)>, edits: &[(&'a str, i64)], out: &mut Vec<Arc<Node>>) {
    let old: Vec<_> = old.collect();
    let (mut merged, mut rest) = (Vec::with_capacity(old.len() + edits.len()), &old[..]);
    for &(text, change) in edits {
        let (before, after) = rest.split_at(rest.partition_point(|(other, _)| natural_order(other, text).is_lt()));
        let known = after.first().filter(|(other, _)| *other == text);
        merged.extend_from_slice(before);
        let count = change + known.map_or(0, |(_, count)| *count);
        if count > 0 {
            merged.push((text, count));
        }
        rest = &after[usize::from(known.is_some())..];
    }
    merged.extend_from_slice(rest);
    for page in even_chunks(&merged, PAGE) {
        let text = String::with_capacity(page.iter().map(|(text, _)| text.len()).sum());
        let mut texts = Texts { text, entries: Vec::with_capacity(page.len()) };
        for &(text, count) in page {
            texts.push(count, |out| out.push_str(text));
        }
        out.push(Arc::new(Node::Page(texts, OnceLock::new())));
    }
}

#[derive(Clone, Default)]
pub(crate) struct Atoms(Option<Arc<Node>>);

impl<'a> FromIterator<&'a str> for Atoms {
    fn from_iter<I: IntoIterator<Item = &'a str>>(texts: I) -> Self {
        let mut atoms = Self::default();
        atoms.edit(texts.into_iter().map(|text| (text, 1)).collect());
        atoms
    }
}

impl serde::Serialize for Atoms {
    fn serialize<S: serde::Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        serializer.collect_seq(self.iter())
    }
}

impl<'de> serde::Deserialize<'de> for Atoms {
    fn deserialize<D: serde::Deserializer<'de>>(deserializer: D) -> Result<Self, D::Error> {
        let mut texts = Vec::<String>::deserialize(deserializer)?;
        if texts.iter().any(|text| crate::term::Term::from_spelling(text).is_none()) {
            return Err(serde::de::Error::custom("an atom is not spelled as a term"));
        }
        texts.sort_by(|left, right| natural_order(left, right));
        texts.dedup();
        Ok(texts.iter().map(String::as_str).collect())
    }
}

impl Atoms {
    pub fn len(&self) -> usize {
        self.0.as_ref().map_or(0, |root| root.len())
    }

    pub fn contains(&self, text: &str) -> bool {
        let mut node = self.0.as_deref();
        while let Some(Node::Branch { nodes, .. }) = node {
            let after = nodes.partition_point(|node| natural_order(node.first(), text).is_le());
            node = after.checked_sub(1).map(|child| &*nodes[child]);
        }
        matches!(node, Some(Node::Page(texts, _)) if texts.iter().any(|(other, _)| other == text))
    }

    /// Adds to the counts of some texts. A text is in the set while its count is positive.
    pub fn apply(&mut self, edits: &Texts) {
        self.edit(edits.iter().collect());
    }

    fn edit(&mut self, mut edits: Vec<(&str, i64)>) {
        edits.sort_by(|left, right| natural_order(left.0, right.0));
        edits.dedup_by(|next, kept| {
            let same = next.0 == kept.0;
            kept.1 += if same { next.1 } else { 0 };
            same
        });
        let mut nodes = Vec::new();
        match &self.0 {
            _ if edits.is_empty() => return,
            Some(root) => root.edit(&edits, &mut nodes),
            None => paginate(std::iter::empty(), &edits, &mut nodes),
        }
        while nodes.len() > 1 {
            nodes = branches(&nodes).collect();
        }
        self.0 = nodes.pop();
        while let Some([only]) = self.0.as_ref().map(|root| root.children()) {
            self.0 = Some(Arc::clone(only));
        }
    }

    fn pages(&self) -> impl Iterator<Item = (&Texts, &OnceLock<Vec<u8>>)> {
        let mut stack = Vec::from_iter(self.0.as_deref());
        std::iter::from_fn(move || {
            loop {
                match stack.pop()? {
                    Node::Page(texts, json) => return Some((texts, json)),
                    Node::Branch { nodes, .. } => stack.extend(nodes.iter().rev().map(|node| &**node)),
                }
            }
        })
    }

    pub fn iter(&self) -> impl ExactSizeIterator<Item = &str> {
        let mut texts = self.pages().flat_map(|(texts, _)| texts.iter());
        (0..self.len()).map(move |_| texts.next().map_or("", |(text, _)| text))
    }

    /// Appends the atoms as a JSON array of strings.
    pub fn write_json(&self, out: &mut Vec<u8>) {
        let quote = |texts: &Texts| {
            let mut json = Vec::with_capacity(texts.text.len() + 4 * texts.entries.len());
            for (text, _) in texts.iter() {
                json.extend_from_slice(b", ");
                serde_json::to_writer(&mut json, text).expect("a string can be written to memory");
            }
            json
        };
        out.push(b'[');
        for (index, (texts, json)) in self.pages().enumerate() {
            out.extend_from_slice(&json.get_or_init(|| quote(texts))[if index == 0 { 2 } else { 0 }..]);
        }
        out.push(b']');
    }

    /// The atoms that only this set has, and those that only `earlier` has.
    pub fn difference(&self, earlier: &Self) -> (Self, Self) {
        if earlier.0.is_none() {
            return (self.clone(), Self::default());
        }
        let mut sides = [self, earlier].map(|atoms| Vec::from_iter(atoms.0.as_deref()));
        loop {
            let [ours, theirs] =
                sides.each_ref().map(|nodes| nodes.iter().map(|&node| &raw const *node).collect::<HashSet<_>>());
            sides[0].retain(|&node| !theirs.contains(&&raw const *node));
            sides[1].retain(|&node| !ours.contains(&&raw const *node));
            let heights = sides.each_ref().map(|nodes| nodes.first().map_or(0, |node| node.height()));
            if heights == [0, 0] {
                break;
            }
            for side in (0..2).filter(|&side| heights[side] >= heights[1 - side]) {
                sides[side] = sides[side].iter().flat_map(|node| node.children()).map(|node| &**node).collect();
            }
        }
        let [mut ours, mut theirs] = sides.map(|nodes| {
            let pages =
                nodes.into_iter().filter_map(|node| if let Node::Page(texts, _) = node { Some(texts) } else { None });
            pages.flat_map(Texts::iter).map(|(text, _)| text).peekable()
        });
        let (mut added, mut removed) = (Vec::new(), Vec::new());
        while let Some((new, old)) = ours.peek().zip(theirs.peek()) {
            match if new == old { Ordering::Equal } else { natural_order(new, old) } {
                Ordering::Less => added.extend(ours.next()),
                Ordering::Greater => removed.extend(theirs.next()),
                Ordering::Equal => _ = (ours.next(), theirs.next()),
            }
        }
        (added.into_iter().chain(ours).collect(), removed.into_iter().chain(theirs).collect())
    }
}

impl PartialEq for Atoms {
    fn eq(&self, other: &Self) -> bool {
        self.iter().eq(other.iter())
    }
}

impl Eq for Atoms {}

impl std::fmt::Debug for Atoms {
    fn fmt(&self, out: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        out.debug_list().entries(self.iter()).finish()
    }
}

#[cfg(test)]
mod tests {
    use std::collections::BTreeSet;

    use super::*;

    #[test]
    fn numbers_in_atoms_sort_by_value() {
        let sorted = ["a", "a(2)", "a(2,1)", "a(10)", "a(19)", "a(100)", "a(b)", "a1", "ab"];
        for (index, left) in sorted.iter().enumerate() {
            for (other, right) in sorted.iter().enumerate() {
                assert_eq!(natural_order(left, right), index.cmp(&other), "{left} and {right}");
            }
        }
    }

    #[test]
    fn edits_differences_and_json_agree_with_a_plain_set() {
        let mut rng = fastrand::Rng::with_seed(1);
        let (mut atoms, mut plain) = (Atoms::default(), BTreeSet::new());
        let spell =
            |numbers: &BTreeSet<u32>| numbers.iter().map(|number| format!("p(\"{number}\")")).collect::<Vec<_>>();
        for round in 0..60 {
            let flips: BTreeSet<_> = match round % 20 {
                19 => plain.iter().copied().skip(round / 30).collect(),
                _ => (0..1 << rng.u32(..14)).map(|_| rng.u32(..20_000)).collect(),
            };
            let (mut edits, earlier) = (Texts::default(), atoms.clone());
            for (number, text) in flips.iter().zip(spell(&flips)) {
                edits.push(if plain.contains(number) { -1 } else { 1 }, |out| out.push_str(&text));
            }
            atoms.apply(&edits);
            let (added, removed) = atoms.difference(&earlier);
            assert!(added.iter().eq(spell(&(&flips - &plain))) && removed.iter().eq(spell(&(&flips & &plain))));
            plain = &plain ^ &flips;
            let mut json = Vec::new();
            atoms.write_json(&mut json);
            assert_eq!(serde_json::from_slice::<Vec<String>>(&json).unwrap(), spell(&plain));
        }
    }
}
