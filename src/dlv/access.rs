//! What a client may read, write and run.

use std::io;
use std::path::{Component, Path, PathBuf};

use crate::error::{Error, ErrorKind};
use crate::syntax::excerpt;

pub(super) enum Access {
    /// The client started this process, and can do whatever it can.
    Full,
    /// Only the files in this folder, which has no link in its path, and only these solvers.
    Confined { folder: PathBuf, solvers: Vec<Vec<String>> },
}

pub(super) fn words(command: &str) -> Vec<String> {
    shlex::split(command).filter(|_| !Path::new(command).is_file()).unwrap_or_else(|| vec![command.into()])
}

/// The path with all links followed, as far as it exists. The rest must not climb.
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

fn is_program(path: &Path) -> bool {
    #[cfg(unix)]
    return path
        .metadata()
        .is_ok_and(|file| file.is_file() && std::os::unix::fs::MetadataExt::mode(&file) & 0o111 != 0);
    #[cfg(not(unix))]
    path.extension().is_some_and(|extension| extension == "exe")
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

    /// A client that could overwrite a solver could run anything.
    pub fn path_to_write(&self, path: &str) -> Result<PathBuf, Error> {
        let resolved = self.path(path)?;
        let Self::Confined { solvers, .. } = self else { return Ok(resolved) };
        if is_program(&resolved)
            || solvers.iter().flatten().any(|word| self.path(word).is_ok_and(|named| named == resolved))
        {
            return Err(refuse(path, "is a program, which the server does not overwrite"));
        }
        Ok(resolved)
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
