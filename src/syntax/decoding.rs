//! Finds out from its first bytes how a text was saved, and turns it into UTF-8.
//!
//! Each step can be tried again after a read that would have blocked.

use std::io::{self, BufRead, BufReader, Cursor, Read, Write};

use encoding_rs::{Decoder, DecoderResult, Encoding, UTF_8, UTF_16BE, UTF_16LE};
use flate2::bufread::MultiGzDecoder;

pub(super) type Input<'a> = Box<dyn BufRead + Send + 'a>;

pub(super) const BUFFER: usize = 1 << 16;
pub(crate) const GZIP: [u8; 2] = [0x1f, 0x8b];

/// Stands for bytes that are not valid in the encoding. It may pass in a comment, where a legacy
/// code page does no harm, and is an error anywhere else. Unicode reserves it for such use.
pub(crate) const UNDECODED: char = '\u{ffff}';

/// Decodes its input to UTF-8. `encoding_rs_io` does so too, but puts U+FFFD for invalid bytes, which would pass for
/// text.
struct Decoded<R> {
    input: R,
    /// `None` once the input has ended.
    decoder: Option<Decoder>,
    output: Cursor<Vec<u8>>,
}

impl<R: BufRead> Read for Decoded<R> {
    fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        while self.output.fill_buf()?.is_empty()
            && let Some(decoder) = &mut self.decoder
        {
            let bytes = self.input.fill_buf()?;
            let is_last = bytes.is_empty();
            let mut text = String::with_capacity(BUFFER);
            let (result, read) = decoder.decode_to_string_without_replacement(bytes, &mut text, is_last);
            self.input.consume(read);
            match result {
                DecoderResult::Malformed(..) => text.push(UNDECODED),
                DecoderResult::InputEmpty if is_last => self.decoder = None,
                DecoderResult::InputEmpty | DecoderResult::OutputFull => {}
            }
            self.output = Cursor::new(text.into_bytes());
        }
        self.output.read(buffer)
    }
}

pub(super) struct Detection {
    /// The encoding that the user has named. A byte-order mark takes precedence.
    named: Option<&'static Encoding>,
    start: Vec<u8>,
    is_unpacked: bool,
}

impl Detection {
    pub fn of(named: Option<&'static Encoding>) -> Self {
        Self { named, start: Vec::new(), is_unpacked: false }
    }

    /// Takes all that has arrived, and waits for at least this many bytes.
    fn fill(&mut self, input: &mut Input<'_>, length: usize) -> io::Result<()> {
        while self.start.len() < length {
            let read = match input.fill_buf() {
                Ok([]) => break,
                Ok(bytes) => self.start.write(bytes)?,
                Err(cause) if cause.kind() == io::ErrorKind::Interrupted => 0,
                Err(cause) => return Err(cause),
            };
            input.consume(read);
        }
        Ok(())
    }

    /// All of the input, with the bytes that have been looked at.
    fn take_whole<'a>(&mut self, input: &mut Input<'a>) -> impl BufRead + Send + use<'a> {
        Cursor::new(std::mem::take(&mut self.start)).chain(std::mem::replace(input, Box::new(io::empty())))
    }

    /// Wraps the input so that it gives UTF-8. Without a byte-order mark, a zero among the first two bytes means
    /// UTF-16, as programs and headers start in ASCII.
    pub fn wrap_input(&mut self, input: &mut Input<'_>) -> io::Result<()> {
        self.fill(input, 2)?;
        if self.start.starts_with(&GZIP) && !std::mem::replace(&mut self.is_unpacked, true) {
            *input = Box::new(BufReader::with_capacity(BUFFER, MultiGzDecoder::new(self.take_whole(input))));
            self.fill(input, 2)?;
        }
        if self.start == [0xef, 0xbb] {
            self.fill(input, 3)?;
        }
        let encoding = match (Encoding::for_bom(&self.start), &self.start[..]) {
            (Some((encoding, length)), _) => {
                self.start.drain(..length);
                encoding
            }
            (None, [1..=0x7f, 0, ..]) => UTF_16LE,
            (None, [0, 1..=0x7f, ..]) => UTF_16BE,
            (None, _) => self.named.unwrap_or(UTF_8),
        };
        let whole = self.take_whole(input);
        *input = if encoding == UTF_8 {
            Box::new(whole)
        } else {
            let decoder = Some(encoding.new_decoder_without_bom_handling());
            Box::new(BufReader::with_capacity(BUFFER, Decoded { input: whole, decoder, output: Cursor::default() }))
        };
        Ok(())
    }
}
