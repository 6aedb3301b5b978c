//! Follows the brackets and the strings of JSON, to find where a value ends.
//!
//! serde_json reads the values, but cannot frame them here: it can neither pause inside a value nor go on after a bad
//! one.

use crate::syntax::excerpt;

#[derive(Default)]
pub(super) struct Nesting {
    pub depth: usize,
    pub in_string: bool,
    escaped: bool,
    /// A bit for each open bracket, the innermost lowest, which is set for an array.
    arrays: u128,
    /// The last byte outside strings that is no space.
    last: u8,
}

impl Nesting {
    /// Where the value ends, if it does in this fragment. A number or a string in an array ends at the next `,` or `]`.
    pub fn end_in(&mut self, fragment: &str) -> Option<usize> {
        for (offset, byte) in fragment.bytes().enumerate() {
            if self.in_string {
                self.in_string = self.escaped || byte != b'"';
                self.escaped = !self.escaped && byte == b'\\';
                continue;
            }
            match byte {
                b' ' | b'\t' => continue,
                b'"' => self.in_string = true,
                b'{' | b'[' => {
                    self.depth += 1;
                    self.arrays = self.arrays << 1 | u128::from(byte == b'[');
                }
                b',' | b']' | b'}' if self.depth == 0 => return Some(offset.max(usize::from(self.last == 0))),
                b'}' | b']' => {
                    self.depth -= 1;
                    self.arrays >>= 1;
                    if self.depth == 0 {
                        return Some(offset + 1);
                    }
                }
                _ => {}
            }
            self.last = byte;
        }
        None
    }

    /// Whether valid JSON could go on with an object.
    pub fn takes_an_object(&self) -> bool {
        matches!(self.last, b':' | b'[') || (self.last == b',' && self.arrays & 1 == 1)
    }
}

/// The key of the longest member in the start of a JSON object.
pub(super) fn longest_member(text: &str) -> Option<String> {
    let mut rest = text.trim_start().strip_prefix('{')?;
    let mut longest = None;
    while let Some(after_quote) = rest.trim_start_matches(|c: char| c == ',' || c.is_whitespace()).strip_prefix('"')
        && let Some((key, value)) = after_quote.split_once('"')
    {
        let length = Nesting::default().end_in(value).unwrap_or(value.len());
        longest = longest.max(Some((length, key)));
        rest = value.get(length..)?;
    }
    longest.map(|(_, key)| excerpt(key))
}
