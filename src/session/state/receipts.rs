//! Which of the stored replies are known to have reached their reader.

use std::fs::File;
use std::io::{self, Read, Seek, Write};
use std::path::Path;
use std::sync::Arc;

use parking_lot::Mutex;

/// The file with the number of the last shot that was confirmed.
const DELIVERED: &str = "delivered";

#[derive(Debug)]
struct Deliveries {
    file: File,
    stored: u64,
    delivered: Option<u64>,
}

/// Tells a state folder that a reply has been passed on, so that it is no longer
/// [undelivered](crate::Session::undelivered_reply).
#[derive(Clone, Debug)]
pub struct Receipts(Arc<Mutex<Deliveries>>);

fn line(shot: u64) -> String {
    format!("{shot:020}\n")
}

impl Receipts {
    pub(super) fn open(folder: &Path, stored: u64) -> io::Result<Self> {
        let mut file =
            File::options().read(true).write(true).create(true).truncate(false).open(folder.join(DELIVERED))?;
        let mut text = Vec::new();
        file.read_to_end(&mut text)?;
        let number = std::str::from_utf8(&text).ok().and_then(|text| text.trim_end().parse().ok());
        let delivered = number.filter(|&shot| shot <= stored && text == line(shot).as_bytes());
        // After a power cut the file may name a shot that was lost, whose number will be used again.
        if delivered.is_none() {
            file.set_len(0)?;
        }
        Ok(Self(Arc::new(Mutex::new(Deliveries { file, stored, delivered }))))
    }

    pub(super) fn note_stored(&self, shot: u64) {
        self.0.lock().stored = shot;
    }

    pub(super) fn is_delivered(&self, shot: u64) -> bool {
        self.0.lock().delivered >= Some(shot)
    }

    /// Notes that the replies up to this shot have been passed on. The note is not synced: if it is lost, the last
    /// replies only count as undelivered.
    pub fn confirm(&self, shot: u64) {
        let deliveries = &mut *self.0.lock();
        if shot <= deliveries.stored && deliveries.delivered < Some(shot) {
            deliveries.delivered = Some(shot);
            let _ = deliveries.file.rewind().and_then(|()| deliveries.file.write_all(line(shot).as_bytes()));
        }
    }
}
