//! Standard output and standard error. On a terminal, users' text stays text.

use std::borrow::Cow;
use std::fmt::Write as _;
use std::io::{self, IsTerminal, Write};
use std::sync::LazyLock;

/// Whether a terminal would act on it, or reorder the text around it.
fn is_active(character: char) -> bool {
    let reorders = matches!(character, '\u{202a}'..='\u{202e}' | '\u{2066}'..='\u{2069}');
    reorders || (character.is_control() && !matches!(character, '\n' | '\t'))
}

/// Spells such characters as JSON does, so a JSON reply keeps its meaning.
fn escaped(text: &[u8]) -> String {
    let mut shown = String::with_capacity(text.len());
    for character in String::from_utf8_lossy(text).chars() {
        if is_active(character) {
            let _ = write!(shown, "\\u{:04x}", u32::from(character));
        } else {
            shown.push(character);
        }
    }
    shown
}

fn fit(text: &[u8], is_terminal: bool) -> Cow<'_, [u8]> {
    if is_terminal { escaped(text).into_bytes().into() } else { text.into() }
}

/// Standard output. Each write must be of whole characters.
pub struct Output;

impl Write for Output {
    fn write(&mut self, text: &[u8]) -> io::Result<usize> {
        static IS_TERMINAL: LazyLock<bool> = LazyLock::new(|| io::stdout().is_terminal());
        io::stdout().write_all(&fit(text, *IS_TERMINAL)).map(|()| text.len())
    }

    fn flush(&mut self) -> io::Result<()> {
        io::stdout().flush()
    }
}

/// Writes a line to standard error, which may be closed.
pub fn say(message: &str) {
    let _ = io::stderr().write_all(&fit(format!("{message}\n").as_bytes(), io::stderr().is_terminal()));
}
