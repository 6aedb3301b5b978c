//! One JSON object a shot.

use std::io::{self, Write};

use super::Style;
use crate::reply::{Json, Replied};
use crate::run::profiling::record::Record;

impl Style for Json {
    fn begin(&mut self, out: &mut Vec<u8>, replied: &Replied) -> io::Result<()> {
        self.open(out, replied.as_ref())
    }

    fn write_repeated(&mut self, out: &mut Vec<u8>) -> io::Result<()> {
        write!(out, r#", "repeated": true"#)
    }

    fn end(&mut self, out: &mut Vec<u8>, stats: Option<&Record>) -> io::Result<()> {
        if let Some(record) = stats {
            out.extend(br#", "stats": "#);
            serde_json::to_writer(&mut *out, record)?;
        }
        writeln!(out, "}}")
    }

    fn shows_errors(&self) -> bool {
        true
    }
}
