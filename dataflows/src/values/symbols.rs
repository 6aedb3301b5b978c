//! The table behind names, strings and function terms.
//!
//! Values are `Copy`, so nothing counts references. Instead the owner of the table stops all work between two
//! shots, has every holder keep its values alive, and sweeps the rest.
//!
//! Invariant: a term has one entry, so two values of one table are equal exactly when their terms are.

use std::sync::atomic::{AtomicU64, AtomicUsize, Ordering::Relaxed};

use hashbrown::HashTable;
use parking_lot::RwLock;
use smallvec::SmallVec;
use xxhash_rust::xxh3::xxh3_64_with_seed;

use super::{Kind, Value, cache, portable_hash};
use crate::slots::occupy;

/// The deepest nesting of a term.
pub const MAX_DEPTH: usize = 10_000;
/// The most subterms of a term. Sharing would otherwise let a short rule build a term that no
/// interpreter can print.
pub const MAX_SIZE: usize = 10_000_000;

const SHARDS: usize = 32;
/// Fewer new symbols than this never pay for a sweep.
const LEAST_GARBAGE: usize = 4096;
/// Text counts as one more symbol for each this many bytes, so long strings are freed sooner.
const BYTES_PER_SYMBOL: usize = 64;

/// A term would be past [`MAX_DEPTH`] or [`MAX_SIZE`].
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct TooLarge;

#[derive(Clone, Default)]
pub(super) enum Content {
    #[default]
    Vacant,
    Text {
        text: Box<str>,
        negative: bool,
    },
    /// The name, which is a constant and carries the sign, and then the arguments.
    Function {
        parts: SmallVec<[Value; 3]>,
        depth: u32,
        size: u32,
    },
}

#[derive(Clone)]
struct Entry {
    content: Content,
    hash: u64,
    is_kept_alive: bool,
    pinned: bool,
}

/// Its alignment gives each lock a line of the processor's cache to itself.
#[derive(Clone, Default)]
#[repr(align(64))]
struct Shard {
    entries: Vec<Entry>,
    index: HashTable<Value>,
    vacant: Vec<u32>,
}

/// A number that workers write. Its alignment keeps it out of the cache lines that they only read.
#[derive(Default)]
#[repr(align(64))]
struct Counter(AtomicUsize);

/// The terms of one session in one process. Workers share it.
pub struct Symbols {
    shards: [RwLock<Shard>; SHARDS],
    /// Tells each thread whether its copies in `cache` are still valid.
    epoch: AtomicU64,
    /// The symbols made since the last sweep, and how many of them make the next one due.
    created: Counter,
    allowance: AtomicUsize,
    /// The values that holders have passed to [`LiveValues::keep`] since the last sweep.
    visited: AtomicUsize,
}

#[inline]
fn text_hash(kind: Kind, text: &str, negative: bool) -> u64 {
    xxh3_64_with_seed(text.as_bytes(), kind as u64 * 2 + u64::from(negative))
}

impl Default for Symbols {
    fn default() -> Self {
        Self::from_shards(std::array::from_fn(|_| RwLock::default()))
    }
}

impl Symbols {
    fn from_shards(shards: [RwLock<Shard>; SHARDS]) -> Self {
        Self {
            shards,
            epoch: cache::new_epoch().into(),
            created: Counter::default(),
            allowance: LEAST_GARBAGE.into(),
            visited: 0.into(),
        }
    }

    /// A copy in which every value of this table is valid for good.
    pub fn pinned_copy(&self) -> Self {
        Self::from_shards(std::array::from_fn(|index| {
            let mut shard = self.shards[index].read().clone();
            for entry in &mut shard.entries {
                entry.pinned = true;
            }
            RwLock::new(shard)
        }))
    }

    /// The constant `name`, or `-name`. The empty name is the empty tuple.
    pub fn constant(&self, name: &str, negative: bool) -> Value {
        self.text(Kind::Constant, name, negative)
    }

    /// Makes a constant or a string valid for good.
    pub fn pin(&self, text: Value) {
        self.shard(text.bits()).write().entries[text.slot()].pinned = true;
    }

    /// The string with this content.
    pub fn string(&self, text: &str) -> Value {
        self.text(Kind::String, text, false)
    }

    /// The strings and the positive constants with these texts.
    ///
    /// In a large table each lookup waits for memory several times. So each step is done for all texts before the next,
    /// which lets the processor wait for several at once.
    pub fn texts(&self, wanted: &[(Kind, &str)]) -> Vec<Value> {
        let mut known = vec![None; wanted.len()];
        if wanted.len() >= SHARDS {
            let hashes = Vec::from_iter(wanted.iter().map(|&(kind, text)| text_hash(kind, text, false)));
            let shards = self.shards.each_ref().map(RwLock::read_recursive);
            let shard = |hash: u64| &*shards[Value::hash_bits(hash) % SHARDS];
            for (known, &hash) in known.iter_mut().zip(&hashes) {
                let is_alike = |value: &Value| Value::hash_bits(value.bits()) == Value::hash_bits(hash);
                *known = shard(hash).index.find(hash, is_alike).copied();
            }
            let text_of = |value: Value| match &shard(value.bits()).entries[value.slot()].content {
                Content::Text { text, negative: false } => Some((value.kind(), &**text)),
                _ => None,
            };
            let texts = Vec::from_iter(known.iter().map(|&value| text_of(value?)));
            for ((known, text), &wanted) in known.iter_mut().zip(texts).zip(wanted) {
                known.take_if(|_| text != Some(wanted));
            }
        }
        known
            .into_iter()
            .zip(wanted)
            .map(|(known, &(kind, text))| known.unwrap_or_else(|| self.text(kind, text, false)))
            .collect()
    }

    fn text(&self, kind: Kind, wanted: &str, sign: bool) -> Value {
        let hash = text_hash(kind, wanted, sign);
        let same = |content: &Content| match content {
            Content::Text { text, negative } => **text == *wanted && *negative == sign,
            _ => false,
        };
        self.find(kind, hash, same).unwrap_or_else(|| {
            self.created.0.fetch_add(wanted.len() / BYTES_PER_SYMBOL, Relaxed);
            self.insert(kind, hash, same, Content::Text { text: wanted.into(), negative: sign })
        })
    }

    /// The term `name(arguments)`, where `name` is a constant.
    pub fn function(&self, name: Value, arguments: &[Value]) -> Result<Value, TooLarge> {
        if arguments.is_empty() {
            return Ok(name);
        }
        let hash = portable_hash(name.portable_bits(), arguments);
        let is_same = |parts: &[u64]| {
            parts.len() == arguments.len() + 1
                && parts[0] == name.bits()
                && parts[1..].iter().zip(arguments).all(|(&part, argument)| part == argument.bits())
        };
        let copied = |term: Value, parts: &[u64]| (term.kind() == Kind::Function && is_same(parts)).then_some(term);
        if let Some(known) = cache::read(self.epoch(), hash, copied) {
            return Ok(known);
        }
        let same = |content: &Content| match content {
            Content::Function { parts, .. } => parts[0] == name && parts[1..] == *arguments,
            _ => false,
        };
        if let Some(known) = self.find(Kind::Function, hash, same) {
            let parts: SmallVec<[_; 8]> = std::iter::once(&name).chain(arguments).map(|part| part.bits()).collect();
            cache::write(self.epoch(), known, parts.into_iter());
            return Ok(known);
        }
        let (mut depth, mut size) = (1, 1);
        for &argument in arguments {
            let (inner_depth, inner_size) = self.measure(argument);
            depth = depth.max(inner_depth + 1);
            size += inner_size;
        }
        if depth > MAX_DEPTH || size > MAX_SIZE {
            return Err(TooLarge);
        }
        let parts = std::iter::once(name).chain(arguments.iter().copied()).collect();
        let content = Content::Function { parts, depth: depth as u32, size: size as u32 };
        Ok(self.insert(Kind::Function, hash, same, content))
    }

    fn measure(&self, value: Value) -> (usize, usize) {
        if value.kind() != Kind::Function {
            return (0, 1);
        }
        self.read(value, |content| match content {
            Content::Function { depth, size, .. } => (*depth as usize, *size as usize),
            _ => (0, 1),
        })
    }

    /// Visits each of these terms, and their arguments at any depth.
    pub fn for_each_subterm(&self, terms: &[Value], mut visit: impl FnMut(Value)) {
        let mut waiting = SmallVec::<[Value; 8]>::from_slice(terms);
        while let Some(term) = waiting.pop() {
            visit(term);
            waiting.extend(self.parts(term).into_iter().skip(1));
        }
    }

    /// The name and then the arguments of a function term; nothing for any other value.
    #[inline]
    pub fn parts(&self, value: Value) -> SmallVec<[Value; 8]> {
        if value.kind() != Kind::Function {
            return SmallVec::new();
        }
        let copied =
            |term, parts: &[u64]| (term == value).then(|| parts.iter().copied().map(Value::from_bits).collect());
        cache::read(self.epoch(), value.bits(), copied).unwrap_or_else(|| {
            let parts: SmallVec<[Value; 8]> = self.read(value, |content| match content {
                Content::Function { parts, .. } => SmallVec::from_slice(parts),
                _ => SmallVec::new(),
            });
            cache::write(self.epoch(), value, parts.iter().map(|part| part.bits()));
            parts
        })
    }

    /// The sign of a constant or a string, and then the start of its text. Where two such keys differ,
    /// they are in the order of their terms.
    #[inline]
    pub(super) fn sort_key(&self, value: Value) -> [u64; cache::WORDS] {
        let copied = |term, key: &[u64]| key.try_into().ok().filter(|_| term == value);
        cache::read(self.epoch(), value.bits(), copied).unwrap_or_else(|| {
            let mut key = [0; cache::WORDS];
            self.read(value, |content| {
                let Content::Text { text, negative } = content else { return };
                key[0] = (*negative).into();
                for (word, bytes) in key[1..].iter_mut().zip(text.as_bytes().chunks(8)) {
                    *word = bytes.iter().zip((0..8).rev()).map(|(&byte, place)| u64::from(byte) << (8 * place)).sum();
                }
            });
            cache::write(self.epoch(), value, key.into_iter());
            key
        })
    }

    #[inline]
    fn epoch(&self) -> u64 {
        self.epoch.load(Relaxed)
    }

    /// The text and the sign of a constant or a string.
    pub fn spelling(&self, value: Value) -> Option<(String, bool)> {
        if !value.is_handle() {
            return None;
        }
        self.read(value, |content| match content {
            Content::Text { text, negative } => Some((text.to_string(), *negative)),
            _ => None,
        })
    }

    /// The same of many constants and strings. It takes each step for all before the next, as [`Symbols::texts`] does.
    pub fn spellings(&self, values: &[Value]) -> Vec<(String, bool)> {
        let shards = self.shards.each_ref().map(RwLock::read_recursive);
        let text_of =
            |value: &Value| match &shards[Value::hash_bits(value.bits()) % SHARDS].entries[value.slot()].content {
                Content::Text { text, negative } => (&**text, *negative),
                _ => ("", false),
            };
        let texts = Vec::from_iter(values.iter().map(text_of));
        std::hint::black_box(texts.iter().fold(0, |all, (text, _)| all ^ text.bytes().next().unwrap_or_default()));
        texts.into_iter().map(|(text, negative)| (text.to_owned(), negative)).collect()
    }

    /// `-value` for a constant or a function term.
    pub fn negate(&self, value: Value) -> Option<Value> {
        match value.kind() {
            Kind::Constant => self.spelling(value).map(|(name, sign)| self.constant(&name, !sign)),
            Kind::Function => {
                let parts = self.parts(value);
                self.function(self.negate(parts[0])?, &parts[1..]).ok()
            }
            _ => None,
        }
    }

    fn shard(&self, hash: u64) -> &RwLock<Shard> {
        &self.shards[Value::hash_bits(hash) % SHARDS]
    }

    /// Readers may nest: no thread takes a write lock while it holds a read lock.
    #[inline]
    pub(super) fn read<R>(&self, value: Value, reader: impl FnOnce(&Content) -> R) -> R {
        reader(&self.shard(value.bits()).read_recursive().entries[value.slot()].content)
    }

    #[inline]
    fn find(&self, kind: Kind, hash: u64, same: impl Fn(&Content) -> bool) -> Option<Value> {
        self.shard(hash).read().find(kind, hash, same)
    }

    fn insert(&self, kind: Kind, hash: u64, same: impl Fn(&Content) -> bool, content: Content) -> Value {
        let mut shard = self.shard(hash).write();
        if let Some(known) = shard.find(kind, hash, &same) {
            return known;
        }
        self.created.0.fetch_add(1, Relaxed);
        let Shard { entries, index, vacant } = &mut *shard;
        let entry = Entry { content, hash, is_kept_alive: false, pinned: false };
        let slot = occupy(entries, vacant, entry);
        let value = Value::handle(kind, hash, slot);
        index.insert_unique(hash, value, |other| entries[other.slot()].hash);
        debug_assert_eq!(shard.find(kind, hash, same), Some(value), "the term will be found, and not be added again");
        value
    }

    /// How many symbols the table holds.
    pub fn count(&self) -> usize {
        self.shards.iter().map(|shard| shard.read().index.len()).sum()
    }

    /// Whether enough symbols were made since the last sweep to pay for another.
    pub fn wants_collection(&self) -> bool {
        self.created.0.load(Relaxed) >= self.allowance.load(Relaxed)
    }

    /// A handle with which this thread keeps values alive through the next sweep.
    pub fn live_values(&self) -> LiveValues<'_> {
        LiveValues { symbols: self, stack: Vec::new(), kept: Default::default(), visited: 0 }
    }

    /// Frees every symbol that was neither kept alive nor pinned. No other thread may be making terms.
    pub fn sweep(&self) {
        for shard in &self.shards {
            let Shard { entries, index, vacant } = &mut *shard.write();
            index.retain(|value| {
                let entry = &mut entries[value.slot()];
                let keep = std::mem::take(&mut entry.is_kept_alive) || entry.pinned;
                if !keep {
                    entry.content = Content::Vacant;
                    vacant.push(value.slot() as u32);
                }
                keep
            });
        }
        // The next sweep waits until the garbage is in proportion to what this one cost.
        let allowance = LEAST_GARBAGE + self.count() / 2 + self.visited.swap(0, Relaxed) / 64;
        self.epoch.store(cache::new_epoch(), Relaxed);
        self.allowance.store(allowance, Relaxed);
        self.created.0.store(0, Relaxed);
    }
}

impl Shard {
    #[inline]
    fn find(&self, kind: Kind, hash: u64, same: impl Fn(&Content) -> bool) -> Option<Value> {
        let matches = |value: &Value| value.kind() == kind && same(&self.entries[value.slot()].content);
        self.index.find(hash, matches).copied()
    }
}

/// Keeps values alive through the next sweep.
pub struct LiveValues<'a> {
    symbols: &'a Symbols,
    stack: Vec<Value>,
    /// For each shard, a bit for each slot that this handle has kept. The table is then not asked again.
    kept: [Vec<u64>; SHARDS],
    visited: usize,
}

impl LiveValues<'_> {
    /// Keeps these values and their subterms alive.
    pub fn keep(&mut self, values: &[Value]) {
        self.visited += values.len();
        for &root in values.iter().filter(|value| value.is_handle()) {
            let (bits, word, bit) =
                (&mut self.kept[Value::hash_bits(root.bits()) % SHARDS], root.slot() / 64, 1 << (root.slot() % 64));
            bits.resize(bits.len().max(word + 1), 0);
            if bits[word] & bit != 0 {
                continue;
            }
            bits[word] |= bit;
            self.stack.push(root);
            while let Some(value) = self.stack.pop() {
                let mut shard = self.symbols.shard(value.bits()).write();
                let entry = &mut shard.entries[value.slot()];
                if !std::mem::replace(&mut entry.is_kept_alive, true)
                    && let Content::Function { parts, .. } = &entry.content
                {
                    self.stack.extend(parts.iter().filter(|part| part.is_handle()));
                }
            }
        }
    }
}

impl Drop for LiveValues<'_> {
    fn drop(&mut self) {
        self.symbols.visited.fetch_add(self.visited, Relaxed);
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_sweep_frees_all_but_the_terms_kept_alive_and_their_subterms() {
        let symbols = Symbols::default();
        let name = symbols.constant("f", false);
        let kept = symbols.function(name, &[symbols.string("kept")]).unwrap();
        symbols.function(name, &[symbols.string("lost")]).unwrap();
        symbols.live_values().keep(&[kept]);
        symbols.sweep();
        assert_eq!(symbols.count(), 3);
        assert_eq!(symbols.spell(kept), r#"f("kept")"#);
    }

    #[test]
    fn a_copy_of_a_term_does_not_outlive_a_sweep() {
        let symbols = Symbols::default();
        let name = symbols.constant("f", false);
        let make = || symbols.function(name, &[Value::count(1)]).unwrap();
        assert_eq!(symbols.parts(make())[1], Value::count(1));
        symbols.live_values().keep(&[name]);
        symbols.sweep();
        let again = make();
        assert_eq!((symbols.count(), symbols.spell(again)), (2, "f(1)".into()));
    }

    #[test]
    fn texts_are_ordered_by_sign_and_then_by_all_their_bytes() {
        let (symbols, long) = (Symbols::default(), "x".repeat(40));
        let texts = ["", "\0", "a", "a\0", "abcdefgh", "abcdefghi", "b", &format!("{long}a"), &format!("{long}b"), "é"];
        let terms = [false, true].map(|negative| texts.map(|text| symbols.constant(text, negative))).concat();
        for (index, &left) in terms.iter().enumerate() {
            assert!((0..).zip(&terms).all(|(other, &right)| symbols.compare(left, right) == index.cmp(&other)));
        }
    }

    #[test]
    fn texts_that_are_looked_up_together_are_those_of_single_lookups() {
        let (symbols, names) = (Symbols::default(), Vec::from_iter((0..100).map(|number| format!("a{}", number % 70))));
        names.iter().step_by(3).for_each(|name| _ = (symbols.string(name), symbols.constant(name, true)));
        let wanted = Vec::from_iter(names.iter().flat_map(|name| [(Kind::String, &**name), (Kind::Constant, name)]));
        let values = symbols.texts(&wanted);
        assert!(names.iter().flat_map(|name| [symbols.string(name), symbols.constant(name, false)]).eq(values));
    }

    #[test]
    fn terms_stop_at_the_limits() {
        let symbols = Symbols::default();
        let name = symbols.constant("f", false);
        let grow = |width: usize| {
            std::iter::successors(Some(name), |&term| symbols.function(name, &vec![term; width]).ok()).count()
        };
        assert_eq!(grow(1), MAX_DEPTH + 1);
        assert_eq!(grow(2), MAX_SIZE.ilog2() as usize);
    }
}
