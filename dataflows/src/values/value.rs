//! The layout of a value in its word.

use std::fmt;

/// A ground term.
///
/// The lowest bit is clear for an integer, which fills the other 63. Otherwise two bits give the
/// kind, 32 the slot in the table, and 29 a hash of the content. `Ord` compares the words, which
/// serves indexes; the order of terms is [`Symbols::compare`](super::Symbols::compare).
#[derive(Clone, Copy, Default, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct Value(i64);

/// What a value is.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Kind {
    /// An integer.
    Integer,
    /// `#inf`, `#sup`, [`Value::PADDING`] or [`Value::FAULTY`]. The last two are not terms.
    Special,
    /// A name without arguments, such as `a`, `-a` or `()`.
    Constant,
    /// A quoted string.
    String,
    /// A name with arguments, or a tuple.
    Function,
}

const SLOT_SHIFT: u32 = 3;
const HASH_SHIFT: u32 = 35;
const SLOT_MASK: u64 = (u32::MAX as u64) << SLOT_SHIFT;

impl Value {
    /// The least integer.
    pub const MIN_INTEGER: i64 = i64::MIN >> 1;
    /// The greatest integer.
    pub const MAX_INTEGER: i64 = i64::MAX >> 1;
    /// The integer 0.
    pub const ZERO: Self = Self(0);
    /// `#inf`.
    pub const INFIMUM: Self = Self::special(0);
    /// `#sup`.
    pub const SUPREMUM: Self = Self::special(1);
    /// Fills a tuple up to the width of its relation.
    pub const PADDING: Self = Self::special(2);
    /// Stands for a result that went past a limit, or that depends on one that did.
    pub const FAULTY: Self = Self::special(3);

    const fn special(index: i64) -> Self {
        Self(index << HASH_SHIFT | 1)
    }

    /// The integer, if it is in range.
    #[inline]
    pub fn integer(number: i64) -> Option<Self> {
        number.checked_mul(2).map(Self)
    }

    /// A count or an index, which cannot leave the range.
    #[inline]
    pub const fn count(number: i64) -> Self {
        Self(number << 1)
    }

    /// The inverse of [`Value::count`].
    #[inline]
    pub const fn to_count(self) -> i64 {
        self.0 >> 1
    }

    /// The number, if this is an integer.
    #[inline]
    pub fn as_integer(self) -> Option<i64> {
        (self.0 & 1 == 0).then_some(self.0 >> 1)
    }

    /// What this value is.
    #[inline]
    pub fn kind(self) -> Kind {
        match self.0 & 7 {
            1 => Kind::Special,
            3 => Kind::Constant,
            5 => Kind::String,
            7 => Kind::Function,
            _ => Kind::Integer,
        }
    }

    pub(super) fn handle(kind: Kind, hash: u64, slot: u32) -> Self {
        let tag = match kind {
            Kind::Constant => 3,
            Kind::String => 5,
            _ => 7,
        };
        Self((hash >> HASH_SHIFT << HASH_SHIFT | u64::from(slot) << SLOT_SHIFT | tag) as i64)
    }

    #[inline]
    pub(super) fn is_handle(self) -> bool {
        !matches!(self.kind(), Kind::Integer | Kind::Special)
    }

    #[inline]
    pub(super) fn slot(self) -> usize {
        ((self.0 as u64 & SLOT_MASK) >> SLOT_SHIFT) as usize
    }

    /// The bits that a handle shares with the hash it was made from.
    #[inline]
    pub(super) fn hash_bits(hash: u64) -> usize {
        (hash >> HASH_SHIFT) as usize
    }

    #[inline]
    pub(crate) fn bits(self) -> u64 {
        self.0 as u64
    }

    pub(super) fn from_bits(bits: u64) -> Self {
        Self(bits as i64)
    }

    /// The bits that are the same for this term in every process.
    #[inline]
    pub(crate) fn portable_bits(self) -> u64 {
        if self.0 & 1 == 0 { self.bits() } else { self.bits() & !SLOT_MASK }
    }
}

impl fmt::Debug for Value {
    fn fmt(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self.as_integer() {
            Some(number) => write!(out, "{number}"),
            None => write!(out, "{:?}({:x})", self.kind(), self.0),
        }
    }
}
