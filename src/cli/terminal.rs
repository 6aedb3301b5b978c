//! Standard output and standard error. On a terminal, control characters in users' text are escaped.

use std::borrow::Cow;
use std::fmt::Write as _;
use std::fs::File;
use std::io::{self, IsTerminal, Write};

/// Whether a terminal would act on a character, or reorder the text around it.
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
pub struct Output {
    /// A copy of its descriptor, so that a host may redirect the original for the user's functions.
    copy: Option<File>,
    pub is_terminal: bool,
}

impl Output {
    pub fn new() -> Self {
        #[cfg(unix)]
        let copy = std::os::fd::AsFd::as_fd(&io::stdout()).try_clone_to_owned().ok().map(File::from);
        #[cfg(not(unix))]
        let copy = None;
        Self { copy, is_terminal: io::stdout().is_terminal() }
    }
}

impl Write for &Output {
    fn write(&mut self, text: &[u8]) -> io::Result<usize> {
        let fitted = fit(text, self.is_terminal);
        match self.copy.as_ref() {
            Some(mut file) => file.write_all(&fitted)?,
            None => io::stdout().write_all(&fitted)?,
        }
        Ok(text.len())
    }

    fn flush(&mut self) -> io::Result<()> {
        io::stdout().flush()
    }
}

/// Writes a line to standard error, which may be closed.
pub fn say(message: &str) {
    let _ = io::stderr().write_all(&fit(format!("{message}\n").as_bytes(), io::stderr().is_terminal()));
}
