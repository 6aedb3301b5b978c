//! Shots, and the files and streams that they come from.

use std::io::Read;
use std::path::{Path, PathBuf};
use std::sync::Arc;

use crate::syntax::encoding::{self, Line, Lines};
use crate::{Error, ErrorKind};

/// The facts of one shot. Its text is parsed when it is submitted.
#[derive(Clone, Debug)]
#[must_use]
pub struct Shot {
    pub(crate) base: Base,
    pub(crate) remove: Vec<String>,
    pub(crate) add: Vec<String>,
    pub(crate) time: Option<i64>,
}

/// A text, with the name and the first line that messages give for it.
#[derive(Clone, Debug)]
pub(crate) struct Located {
    pub text: String,
    pub name: Arc<str>,
    pub line: usize,
}

/// What a shot's own removals and additions start from.
#[derive(Clone, Debug)]
pub(crate) enum Base {
    /// The facts of the shot before.
    Previous,
    /// The facts in these texts.
    Facts(Vec<Located>),
    /// A JSON object, as on a line of a stream.
    Json(Located),
    /// Nothing: the shot could not be read, and is refused in its turn.
    Unreadable(Error),
}

impl Shot {
    pub(crate) fn of(base: Base) -> Self {
        Self { base, remove: Vec::new(), add: Vec::new(), time: None }
    }

    /// A shot whose facts are all in `text`, such as `edge(1,2). node(1..3).`
    pub fn facts(text: impl Into<String>) -> Self {
        Self::of(Base::Facts(vec![Located { text: text.into(), name: "<shot>".into(), line: 1 }]))
    }

    /// A shot with the facts of the one before, to [`add`](Shot::add) to and [`remove`](Shot::remove) from.
    pub fn change() -> Self {
        Self::of(Base::Previous)
    }

    /// A shot from one line of a stream: facts, or a JSON object with `facts`, `add`, `remove` or `time`.
    pub fn line(text: impl Into<String>) -> Self {
        Self::from_line(Located { text: text.into(), name: "<shot>".into(), line: 1 })
    }

    fn from_line(line: Located) -> Self {
        Self::of(if line.text.trim_start().starts_with('{') { Base::Json(line) } else { Base::Facts(vec![line]) })
    }

    /// Adds one fact, such as `edge(1,2)`. Additions come after removals.
    #[allow(clippy::should_implement_trait, reason = "it is the stream format's word")]
    pub fn add(mut self, fact: impl Into<String>) -> Self {
        self.add.push(fact.into());
        self
    }

    /// Removes one fact. Removing one that does not hold changes nothing.
    pub fn remove(mut self, fact: impl Into<String>) -> Self {
        self.remove.push(fact.into());
        self
    }

    /// Sets the event time, in milliseconds.
    pub fn at(self, milliseconds: i64) -> Self {
        Self { time: Some(milliseconds), ..self }
    }
}

/// The shots of some files, or of a stream, read as they are needed.
///
/// UTF-8 and UTF-16 are read, with any line ending. What cannot be read becomes a shot that is
/// refused with the cause, so that the shots after it keep their numbers.
pub struct Shots(Origin);

enum Origin {
    Files(std::vec::IntoIter<PathBuf>),
    Stream(Arc<str>, Lines<'static>),
}

impl Shots {
    /// One shot for each line that is neither blank nor a `%` comment. Messages call the stream `name`.
    pub fn stream(name: &str, input: impl Read + Send + 'static) -> Self {
        Self(Origin::Stream(name.into(), Lines::new(input)))
    }

    /// One shot for each file. A folder gives its files in natural order, without hidden files,
    /// editors' backups and what file managers leave.
    pub fn files(paths: impl IntoIterator<Item = impl AsRef<Path>>) -> Result<Self, Error> {
        let mut files = Vec::new();
        for path in paths {
            let path = path.as_ref();
            let unreadable = |cause| Error::io(format_args!("cannot read {}", path.display()), &cause);
            if !path.metadata().map_err(unreadable)?.is_dir() {
                files.push(path.to_owned());
                continue;
            }
            let entries = path.read_dir().and_then(Iterator::collect::<Result<Vec<_>, _>>).map_err(unreadable)?;
            let mut named: Vec<_> =
                entries.iter().map(|entry| (entry.file_name().to_string_lossy().into_owned(), entry.path())).collect();
            named.retain(|(name, path)| !is_stray(name) && !path.is_dir());
            if named.is_empty() {
                return Err(Error::new(ErrorKind::Options, format!("the folder {} has no shots", path.display())));
            }
            named.sort_by(|left, right| {
                crate::atoms::natural_order(&unpadded(&left.0), &unpadded(&right.0)).then(left.cmp(right))
            });
            files.extend(named.into_iter().map(|(_, path)| path));
        }
        Ok(Self(Origin::Files(files.into_iter())))
    }
}

/// The name without zeros before its numbers, so that `shot.02` comes between `shot.1` and `shot.3`.
fn unpadded(name: &str) -> String {
    let (mut text, mut characters) = (String::new(), name.chars().peekable());
    while let Some(character) = characters.next() {
        let pads = character == '0'
            && characters.peek().is_some_and(char::is_ascii_digit)
            && !text.ends_with(|last: char| last.is_ascii_digit());
        text.extend((!pads).then_some(character));
    }
    text
}

fn is_stray(name: &str) -> bool {
    let name = name.to_ascii_lowercase();
    name.starts_with(['.', '~', '#'])
        || [".bak", ".swp", "~", "thumbs.db", "desktop.ini", "icon\r"].iter().any(|end| name.ends_with(end))
}

impl Iterator for Shots {
    type Item = Shot;

    fn next(&mut self) -> Option<Shot> {
        let unreadable = |error| Some(Shot::of(Base::Unreadable(error)));
        match &mut self.0 {
            Origin::Files(paths) => {
                let path = paths.next()?;
                match encoding::read_file(&path, ErrorKind::Shot) {
                    Ok(text) => Some(Shot::of(Base::Facts(vec![Located {
                        text,
                        name: path.display().to_string().into(),
                        line: 1,
                    }]))),
                    Err(error) => unreadable(error),
                }
            }
            Origin::Stream(name, lines) => loop {
                match lines.next().transpose()? {
                    Ok(Line::Text(text)) if crate::syntax::is_blank(&text) => {}
                    Ok(Line::Text(text)) => {
                        return Some(Shot::from_line(Located { text, name: Arc::clone(name), line: lines.number }));
                    }
                    Ok(Line::TooLong) => {
                        return unreadable(Error::new(ErrorKind::Shot, encoding::too_long(name, lines.number)));
                    }
                    Err(cause) => {
                        let error = Error::io(format_args!("cannot read {name}"), &cause);
                        self.0 = Origin::Files(Vec::new().into_iter());
                        return unreadable(error);
                    }
                }
            },
        }
    }
}

impl std::fmt::Debug for Shots {
    fn fmt(&self, out: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        out.debug_struct("Shots").finish_non_exhaustive()
    }
}
