//! How much of the memory limit input may hold before it is a shot.
//!
//! The shares are of the limit and not of what is free, so the same input is always refused in the same place.

use std::sync::LazyLock;

use crate::memory::{self, Limit};
use crate::syntax::encoding::MAX_LINE;

#[derive(Clone, Copy, Debug)]
pub(crate) struct Budget {
    limit: u64,
}

impl Default for Budget {
    fn default() -> Self {
        static LIMIT: LazyLock<u64> = LazyLock::new(|| Limit::new(None).bytes());
        Self::new(*LIMIT)
    }
}

impl Budget {
    pub fn new(limit: u64) -> Self {
        Self { limit }
    }

    /// The whole memory limit. The default limit, unlike one that the user chose, leaves room for a host program.
    pub fn limit(self) -> Limit {
        if self.limit == Self::default().limit { Limit::new(None) } else { Limit::Fixed(self.limit) }
    }

    fn share(self, divisor: u64) -> usize {
        usize::try_from(self.limit / divisor).unwrap_or(usize::MAX)
    }

    /// The most bytes of a line or a record, of which reading makes several copies.
    pub fn line(self) -> usize {
        self.file().min(MAX_LINE)
    }

    /// The most bytes of a shot's file.
    pub fn file(self) -> usize {
        self.share(8)
    }

    /// The most tokens of one fact that needs the parser. Each token takes some hundred bytes while it is parsed.
    pub fn tokens(self) -> usize {
        self.share(1000)
    }

    /// The most bytes of the input that waits for its tick or its turn.
    pub fn held(self) -> usize {
        self.share(4)
    }

    /// Once shots of this many bytes have been read ahead, no more are.
    pub fn ahead(self) -> usize {
        self.share(32)
    }

    /// Ends the message "this line is ..." for input past [`Budget::line`].
    pub fn too_long(self) -> String {
        match self.line() {
            MAX_LINE => format!("longer than the limit of {} MiB", MAX_LINE >> 20),
            _ => self.too_long_a_file(),
        }
    }

    pub fn too_long_a_file(self) -> String {
        format!("longer than an eighth of the memory limit of {}", memory::describe(self.limit))
    }

    /// Ends the message "the table is ..." for input past [`Budget::held`].
    pub fn too_large(self) -> String {
        format!("larger than a quarter of the memory limit of {}", memory::describe(self.limit))
    }
}
