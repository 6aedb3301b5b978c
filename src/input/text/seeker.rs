//! Finds the array at a path in JSON documents, in flat memory.

/// Keys are cut off at this length, as no path has a longer one.
const LONGEST_KEY: usize = 4096;

/// How an open bracket names the value that is being read in it.
enum Step {
    /// In an object: the key as written, and whether it is still being read.
    Key(Vec<u8>, bool),
    Index(usize),
}

pub(super) enum Found {
    /// The array starts before this offset.
    Array(usize),
    /// A document ends before this offset, and had no such array.
    Nothing(usize),
}

#[derive(Default)]
pub(super) struct Seeker {
    pub path: String,
    /// The outermost open brackets, as many as the path can have steps.
    steps: Vec<Step>,
    pub depth: usize,
    in_string: bool,
    escaped: bool,
    is_in_document_found: bool,
    pub has_found: bool,
}

impl Seeker {
    pub fn new(path: &str) -> Self {
        Self { path: path.to_owned(), ..Self::default() }
    }

    fn is_at_path(&self) -> bool {
        let spell = |step: &Step| match step {
            Step::Key(written, _) => serde_json::from_slice::<String>(written).unwrap_or_default(),
            Step::Index(index) => index.to_string(),
        };
        self.depth == self.steps.len()
            && Vec::from_iter(self.steps.iter().map(spell)).join(".").eq_ignore_ascii_case(&self.path)
    }

    /// Reads on until the array starts or a document ends. The caller reads an array that is found, and calls again
    /// after its end.
    pub fn seek(&mut self, fragment: &str) -> Option<Found> {
        for (offset, byte) in fragment.bytes().enumerate() {
            let is_tracked = self.depth == self.steps.len();
            let step = self.steps.last_mut().filter(|_| is_tracked);
            if self.in_string || byte == b'"' {
                self.in_string = !self.in_string || self.escaped || byte != b'"';
                self.escaped = !self.escaped && byte == b'\\';
                if let Some(Step::Key(written, true)) = step
                    && written.len() < LONGEST_KEY
                {
                    written.push(byte);
                }
                continue;
            }
            match (byte, step) {
                (b':', Some(Step::Key(_, is_to_come))) => *is_to_come = false,
                (b',', Some(key @ Step::Key(..))) => *key = Step::Key(Vec::new(), true),
                (b',', Some(Step::Index(index))) => *index += 1,
                (b'{' | b'[', _) => {
                    if byte == b'[' && self.is_at_path() {
                        self.is_in_document_found = self.depth > 0;
                        self.has_found = true;
                        return Some(Found::Array(offset + 1));
                    }
                    if self.depth <= self.path.matches('.').count() {
                        self.steps.push(if byte == b'[' { Step::Index(0) } else { Step::Key(Vec::new(), true) });
                    }
                    self.depth += 1;
                }
                (b'}' | b']', _) if self.depth > 0 => {
                    self.depth -= 1;
                    self.steps.truncate(self.depth);
                    if self.depth == 0 && !std::mem::take(&mut self.is_in_document_found) {
                        return Some(Found::Nothing(offset + 1));
                    }
                }
                _ => {}
            }
        }
        None
    }
}
