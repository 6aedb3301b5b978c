//! Quotes a user's text in a message.

/// The most characters of a user's text that a message quotes.
const LONGEST_QUOTE: usize = 120;

/// A user's text on one short line, with no control character.
pub(crate) fn excerpt(text: &str) -> String {
    shortened(text.split_whitespace().flat_map(|word| std::iter::once(' ').chain(word.chars())).skip(1))
}

/// The start of a line, with no control character.
pub(super) fn shortened(mut characters: impl Iterator<Item = char>) -> String {
    let visible = |character: char| if character.is_control() { char::REPLACEMENT_CHARACTER } else { character };
    let start: String = characters.by_ref().take(LONGEST_QUOTE).map(visible).collect();
    if characters.next().is_some() { start + "..." } else { start }
}
