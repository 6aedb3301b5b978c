//! Text as people save it: UTF-8 with or without a byte-order mark, UTF-16, gzip, and any line ending.
//!
//! Every input passes through [`Lines`], so a file and a stream are read by the same rules.

use std::io::{self, BufRead, BufReader, Read};
use std::path::Path;

use encoding_rs::{Encoding, WINDOWS_1252};

pub(crate) use super::decoding::UNDECODED;
use super::decoding::{BUFFER, Detection, Input};
use crate::error::{Error, ErrorKind};

/// The longest line, in bytes of UTF-8.
pub(crate) const MAX_LINE: usize = 256 << 20;
/// The largest file that is read whole. Positions in it must fit 32 bits.
pub(crate) const MAX_FILE: usize = 2 << 30;

/// What to say where [`UNDECODED`] is found.
pub(crate) const NOT_UTF8: &str = "this text is not valid UTF-8; save the file as UTF-8";

/// A line of input.
pub(crate) enum Line {
    Text(String),
    /// The start of a line that is longer than the limit. Its rest is skipped, unless [`Lines::go_on`] is called.
    TooLong(String),
}

/// Reads lines, and never waits for more input than the current line needs. After a read has failed, the
/// next call goes on where that one stopped.
pub(crate) struct Lines<'a> {
    input: Input<'a>,
    /// `None` once the encoding is known.
    detection: Option<Detection>,
    after_return: bool,
    skipping: bool,
    /// Whether the last fragment did not end its line.
    in_line: bool,
    /// The start of the next fragment.
    carried: Vec<u8>,
    /// Whether lines that are not UTF-8 are taken for Windows-1252, and the number of the first that was.
    falls_back: bool,
    pub first_fallback: Option<usize>,
    /// Whether the end of the input has been seen, and whether that has ended its last line.
    pub has_ended: bool,
    pub lacks_line_end: bool,
    /// The number of the last line read.
    pub number: usize,
    /// The most bytes of a line.
    pub longest: usize,
}

impl<'a> Lines<'a> {
    pub fn new(input: impl Read + Send + 'a) -> Self {
        let input = Box::new(BufReader::with_capacity(BUFFER, input));
        Self {
            input,
            detection: Some(Detection::of(None)),
            after_return: false,
            skipping: false,
            in_line: false,
            carried: Vec::new(),
            falls_back: false,
            first_fallback: None,
            has_ended: false,
            lacks_line_end: false,
            number: 0,
            longest: MAX_LINE,
        }
    }

    /// Names the encoding of records. Without one, a line that is not UTF-8 is taken for Windows-1252.
    pub fn decode_as(&mut self, named: Option<&'static Encoding>) {
        self.detection = Some(Detection::of(named));
        self.falls_back = named.is_none();
    }

    /// What has arrived and is unread. It waits for at least one byte, unless the input has ended.
    fn ahead(&mut self) -> io::Result<&[u8]> {
        if let Some(detection) = &mut self.detection {
            detection.wrap_input(&mut self.input)?;
            self.detection = None;
        }
        while !self.has_ended {
            let first = match self.input.fill_buf() {
                Err(error) if error.kind() == io::ErrorKind::Interrupted => continue,
                result => result?.first().copied(),
            };
            match (first, std::mem::take(&mut self.after_return)) {
                (Some(b'\n'), true) => self.input.consume(1),
                (Some(_), _) => return self.input.fill_buf(),
                (None, _) => self.has_ended = true,
            }
        }
        Ok(&[])
    }

    /// What has arrived, from its first byte that is no space. Nothing is consumed.
    pub fn peek_visible(&mut self) -> io::Result<&[u8]> {
        if self.carried.is_empty() {
            return self.ahead().map(<[u8]>::trim_ascii_start);
        }
        Ok(self.carried.trim_ascii_start())
    }

    /// Skips the empty lines and the spaces at the start of the text.
    pub fn skip_space(&mut self) -> io::Result<()> {
        while self.carried.is_empty() {
            match self.ahead()?.first() {
                Some(b' ') => self.input.consume(1),
                Some(b'\n' | b'\r') => _ = self.next()?,
                _ => break,
            }
        }
        Ok(())
    }

    pub fn next(&mut self) -> io::Result<Option<Line>> {
        self.next_fragment(None)
    }

    /// The rest of a line, or its next fragment up to and including the byte `cut`.
    pub fn next_fragment(&mut self, cut: Option<u8>) -> io::Result<Option<Line>> {
        let mut line = std::mem::take(&mut self.carried);
        if self.skipping {
            line.clear();
        }
        // A byte of another encoding may take three in UTF-8.
        let would_grow =
            |line: &[u8], longest| longest < MAX_LINE && line.len() > longest / 3 && std::str::from_utf8(line).is_err();
        loop {
            let skipping = self.skipping;
            let bytes = match self.ahead() {
                Ok(bytes) => bytes,
                Err(cause) => {
                    self.carried = line;
                    return Err(cause);
                }
            };
            if bytes.is_empty() {
                self.lacks_line_end |= !line.is_empty();
                return Ok((!line.is_empty()).then(|| self.finish(line, false)));
            }
            let end = match cut.filter(|_| !skipping) {
                Some(cut) => memchr::memchr3(b'\n', b'\r', cut, bytes),
                None => memchr::memchr2(b'\n', b'\r', bytes),
            };
            let (last, read) = (end.map(|end| bytes[end]), end.map_or(bytes.len(), |end| end + 1));
            let ends_line = matches!(last, Some(b'\n' | b'\r'));
            if !skipping {
                line.extend_from_slice(&bytes[..read - usize::from(ends_line)]);
            }
            self.after_return = last == Some(b'\r');
            self.input.consume(read);
            if line.len() > self.longest || (last.is_some() && would_grow(&line, self.longest)) {
                self.skipping = !ends_line;
                self.number += usize::from(!std::mem::take(&mut self.in_line));
                // A character that is cut in two goes to the next fragment.
                let whole = std::str::from_utf8(&line).err().filter(|error| error.error_len().is_none() && !ends_line);
                self.carried = line.split_off(whole.map_or(line.len(), |error| error.valid_up_to()));
                let start = String::from_utf8(line).unwrap_or_else(|error| as_ascii(error.into_bytes()));
                return Ok(Some(Line::TooLong(start)));
            }
            if last.is_some() && !std::mem::take(&mut self.skipping) {
                return Ok(Some(self.finish(line, !ends_line)));
            }
        }
    }

    /// After a line that is too long, gives its rest as further fragments. Returns whether it has any.
    pub fn go_on(&mut self) -> bool {
        self.in_line = std::mem::take(&mut self.skipping);
        self.in_line
    }

    fn decode(&mut self, bytes: &[u8]) -> String {
        if self.falls_back {
            self.first_fallback.get_or_insert(self.number);
            return WINDOWS_1252.decode_without_bom_handling(bytes).0.into_owned();
        }
        bytes
            .utf8_chunks()
            .flat_map(|chunk| chunk.valid().chars().chain((!chunk.invalid().is_empty()).then_some(UNDECODED)))
            .collect()
    }

    fn finish(&mut self, line: Vec<u8>, goes_on: bool) -> Line {
        self.number += usize::from(!std::mem::replace(&mut self.in_line, goes_on));
        let mut text = String::from_utf8(line).unwrap_or_else(|error| self.decode(error.as_bytes()));
        // Files that were concatenated have a byte-order mark at the start of a later line too.
        if text.starts_with('\u{feff}') {
            text = text.trim_start_matches('\u{feff}').to_owned();
        }
        Line::Text(text)
    }
}

/// Replaces all bytes outside ASCII by `?`, which is enough to find quotes and separators.
fn as_ascii(bytes: Vec<u8>) -> String {
    bytes.into_iter().map(|byte| if byte.is_ascii() { char::from(byte) } else { '?' }).collect()
}

/// Gives all of a text in fragments of at most about `longest` bytes, with `\n` after each line.
pub(crate) fn read_in_fragments(
    name: &str,
    input: impl Read + Send,
    (kind, longest): (ErrorKind, usize),
    mut take: impl FnMut(&str),
) -> Result<(), Error> {
    let mut lines = Lines::new(input);
    lines.longest = longest.min(MAX_LINE);
    let (mut length, mut in_line) = (0, 0);
    while let Some(line) = lines.next().map_err(|cause| Error::io(format_args!("cannot read {name}"), &cause))? {
        let goes_on = matches!(line, Line::TooLong(_)) && lines.go_on();
        let (Line::Text(fragment) | Line::TooLong(fragment)) = line;
        in_line += fragment.len();
        length += fragment.len() + 1;
        if in_line > MAX_LINE {
            let message =
                format!("{name}:{}:1: this line is longer than the limit of {} MiB", lines.number, MAX_LINE >> 20);
            return Err(Error::new(kind, message));
        }
        if length > MAX_FILE {
            let message = format!("{name}: this file is larger than the limit of {} GiB", MAX_FILE >> 30);
            return Err(Error::new(kind, message));
        }
        take(&fragment);
        if !goes_on {
            take("\n");
            in_line = 0;
        }
    }
    Ok(())
}

/// All of a text, with `\n` after each line.
pub(crate) fn read_all(name: &str, input: impl Read + Send, kind: ErrorKind) -> Result<String, Error> {
    let mut text = String::new();
    read_in_fragments(name, input, (kind, MAX_LINE), |fragment| text += fragment).map(|()| text)
}

pub(crate) fn open(path: &Path) -> Result<std::fs::File, Error> {
    std::fs::File::open(path).map_err(|cause| Error::io(format_args!("cannot read {}", path.display()), &cause))
}

pub(crate) fn read_file(path: &Path, kind: ErrorKind) -> Result<String, Error> {
    read_all(&path.display().to_string(), open(path)?, kind)
}

#[cfg(test)]
mod tests {
    use super::*;

    fn packed(bytes: &[u8]) -> Vec<u8> {
        let mut packed = Vec::new();
        flate2::read::GzEncoder::new(bytes, flate2::Compression::fast()).read_to_end(&mut packed).unwrap();
        packed
    }

    /// Gives one byte at a time, as a slow pipe may.
    struct Trickle<'a>(&'a [u8]);

    impl Read for Trickle<'_> {
        fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
            self.0.by_ref().take(1).read(buffer)
        }
    }

    #[test]
    fn every_encoding_and_line_ending_reads_alike() {
        let clean = "a(\"é𝄞\").\n\nb.\n";
        for ending in ["\n", "\r\n", "\r"] {
            for bom in ["", "\u{feff}"] {
                let text = format!("{bom}{}", clean.trim_end().replace('\n', ending));
                let little: Vec<_> = text.encode_utf16().flat_map(u16::to_le_bytes).collect();
                let big = text.encode_utf16().flat_map(u16::to_be_bytes).collect();
                let members = [packed(&text.as_bytes()[..5]), packed(&text.as_bytes()[5..])].concat();
                for bytes in [text.into_bytes(), packed(&little), little, big, members] {
                    assert_eq!(read_all("", &bytes[..], ErrorKind::Shot).unwrap(), clean);
                    assert_eq!(read_all("", Trickle(&bytes), ErrorKind::Shot).unwrap(), clean);
                }
            }
        }
    }

    #[test]
    fn the_line_after_an_overlong_one_is_read() {
        let mut lines = Lines::new(io::repeat(b'a').take(MAX_LINE as u64 + 200_000).chain(&b"\nb."[..]));
        assert!(matches!(lines.next().unwrap(), Some(Line::TooLong(_))));
        assert!(matches!(lines.next().unwrap(), Some(Line::Text(text)) if text == "b."));
        assert_eq!(lines.number, 2);
    }
}
