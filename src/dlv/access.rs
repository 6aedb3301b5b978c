//! What a client may read, write and run.

use std::collections::HashMap;
use std::fs::File;
use std::io::{self, Write};
use std::path::{Component, Path, PathBuf};
use std::time::SystemTime;

use parking_lot::Mutex;

use crate::error::{Error, ErrorKind};
use crate::syntax::excerpt;

pub(super) enum Access {
    /// The client started this process, and can do whatever it can.
    Full,
    /// The client may use only the files in `folder`, whose path has no link, and only these `solvers`. `stored` has
    /// the files that the server has written, each with its stamp at that time.
    Confined { folder: PathBuf, solvers: Vec<Vec<String>>, stored: Mutex<HashMap<PathBuf, Stamp>> },
}

/// The length of a file, and when it was last changed.
pub(super) type Stamp = (u64, Option<SystemTime>);

fn stamp(file: &File) -> io::Result<Stamp> {
    file.metadata().map(|file| (file.len(), file.modified().ok()))
}

pub(super) fn words(command: &str) -> Vec<String> {
    shlex::split(command).filter(|_| !Path::new(command).is_file()).unwrap_or_else(|| vec![command.into()])
}

/// The path with all links followed, as far as it exists. Fails if the rest has a `..`.
fn resolve(path: &Path) -> io::Result<PathBuf> {
    let existing =
        path.ancestors().find(|ancestor| ancestor.symlink_metadata().is_ok()).ok_or(io::ErrorKind::NotFound)?;
    let rest = path.strip_prefix(existing).map_err(io::Error::other)?;
    let mut resolved = existing.canonicalize()?;
    for component in rest.components() {
        let Component::Normal(name) = component else { return Err(io::ErrorKind::NotFound.into()) };
        resolved.push(name);
    }
    Ok(resolved)
}

fn refuse(what: &str, cause: &str) -> Error {
    Error::new(ErrorKind::Options, format!("`{}` {cause}", excerpt(what)))
}

impl Access {
    pub fn path(&self, path: &str) -> Result<PathBuf, Error> {
        let Self::Confined { folder, .. } = self else { return Ok(path.into()) };
        let resolved = resolve(&folder.join(path)).ok().filter(|resolved| resolved.starts_with(folder));
        resolved.ok_or_else(|| refuse(path, "is not inside the server's working folder"))
    }

    /// Writes a file, with its folder if that is wanted. Over TCP it replaces only what the server has stored itself.
    pub fn store(&self, path: &str, text: &str, makes_folder: bool) -> Result<(), Error> {
        let resolved = self.path(path)?;
        let failed = |cause| Error::io(format_args!("cannot write {}", excerpt(path)), &cause);
        if let Some(folder) = resolved.parent().filter(|_| makes_folder) {
            std::fs::create_dir_all(folder).map_err(failed)?;
        }
        let Self::Confined { solvers, stored, .. } = self else {
            return std::fs::write(resolved, text).map_err(failed);
        };
        // A client that could write a solver, or a script of one, could run anything.
        if solvers.iter().flatten().any(|word| self.path(word).is_ok_and(|named| named == resolved)) {
            return Err(refuse(path, "is part of a solver's command, which the server does not write"));
        }
        let mut stored = stored.lock();
        let mut file = match File::create_new(&resolved) {
            Err(cause) if cause.kind() == io::ErrorKind::AlreadyExists => {
                let open = stored.get(&resolved).and_then(|_| File::options().write(true).open(&resolved).ok());
                let unchanged = open.filter(|file| stamp(file).ok().as_ref() == stored.get(&resolved));
                unchanged
                    .ok_or_else(|| refuse(path, "exists, and the server replaces only what it has stored itself"))?
            }
            created => created.map_err(failed)?,
        };
        let written = file.set_len(0).and_then(|()| file.write_all(text.as_bytes()));
        stored.insert(resolved, stamp(&file).map_err(failed)?);
        written.map_err(failed)
    }

    pub fn solver(&self, command: &str) -> Result<Vec<String>, Error> {
        let words = words(command);
        match self {
            Self::Confined { solvers, .. } if !solvers.contains(&words) => {
                Err(refuse(command, "is not a solver that the server allows with `--allow-solver`"))
            }
            _ => Ok(words),
        }
    }
}
