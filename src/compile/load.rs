//! Parses the files of a program, and those that they include.

use std::collections::HashSet;
use std::path::{Path, PathBuf};
use std::sync::Arc;

use overground_dataflows::values::Symbols;

use crate::error::{Error, ErrorKind};
use crate::syntax::ast::{Part, Statement, StatementKind};
use crate::syntax::{Diagnostic, Parser, Sources, Span, encoding, line_and_column, refusal};

/// One file or text of a program.
#[derive(Clone, Debug)]
pub(crate) enum Input {
    File(PathBuf),
    Text { name: String, text: Vec<u8> },
}

/// Runs the code of a script, given the name of its file and its first line.
#[derive(Clone)]
pub(crate) struct RunScript(pub Arc<Run>);

type Run = dyn Fn(&str, usize, &str) -> Result<(), String> + Send + Sync;

impl std::fmt::Debug for RunScript {
    fn fmt(&self, out: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        out.write_str("..")
    }
}

/// What a program was made of, so that it can be made again although its files have changed.
#[derive(Clone, Default)]
pub(super) struct Origin {
    /// Each text with its name, and the part in which it starts.
    texts: Vec<(String, Arc<str>, Option<Arc<Part>>)>,
    /// The caller's constants, by name and text.
    pub constants: Vec<(String, String)>,
}

#[derive(Default)]
pub(super) struct Loaded {
    pub origin: Origin,
    pub sources: Sources,
    pub statements: Vec<Statement>,
    pub errors: Vec<Diagnostic>,
    /// As in clingo, a file is read once however often it is named.
    seen: HashSet<PathBuf>,
}

impl Loaded {
    pub fn again(origin: &Origin, symbols: &Symbols) -> Self {
        let mut loaded = Self::default();
        loaded.origin.constants.clone_from(&origin.constants);
        for (name, text, part) in &origin.texts {
            loaded.parse(name.clone(), text, part.clone(), symbols);
        }
        loaded
    }

    /// Only the scripts of a file, and of those that it includes, are run.
    pub fn add(&mut self, input: &Input, run: Option<&RunScript>, symbols: &Symbols) -> Result<(), Error> {
        let run = run.filter(|_| matches!(input, Input::File(_)));
        let mut next = self.statements.len();
        match input {
            Input::File(path) => self.file(path, None, symbols)?,
            Input::Text { name, text } => {
                self.parse(name.clone(), &encoding::read_all(name, &text[..], ErrorKind::Program)?, None, symbols)
            }
        }
        while let Some(statement) = self.statements.get(next) {
            let span = statement.span;
            let done = match (&statement.kind, run) {
                (StatementKind::Include(path), _) => {
                    let path = self.locate(path, span);
                    let read = self.file(&path, statement.part.clone(), symbols);
                    read.map_err(|error| Diagnostic::new(span, error.to_string()))
                }
                (StatementKind::Script(code), Some(RunScript(run))) => {
                    let (line, _) = line_and_column(self.sources.text(span.file), span.start as usize);
                    run(self.sources.name(span.file), line, code).map_err(|cause| Diagnostic::new(span, cause))
                }
                (StatementKind::Script(_), None) => Err(refusal("#script", span)),
                _ => Ok(()),
            };
            self.errors.extend(done.err());
            next += 1;
        }
        Ok(())
    }

    /// Finds an included file: in the working directory, beside the including file, or in a folder of `CLINGOPATH`.
    fn locate(&self, path: &str, from: Span) -> PathBuf {
        let beside = Path::new(self.sources.name(from.file)).with_file_name(path);
        let folders = std::env::var_os("CLINGOPATH").unwrap_or_default();
        let elsewhere = std::env::split_paths(&folders).map(|folder| folder.join(path));
        [path.into(), beside.clone()].into_iter().chain(elsewhere).find(|path| path.exists()).unwrap_or(beside)
    }

    fn file(&mut self, path: &Path, part: Option<Arc<Part>>, symbols: &Symbols) -> Result<(), Error> {
        if path.canonicalize().map_or(true, |path| self.seen.insert(path)) {
            self.parse(path.display().to_string(), &encoding::read_file(path, ErrorKind::Program)?, part, symbols);
        }
        Ok(())
    }

    fn parse(&mut self, name: String, text: &str, part: Option<Arc<Part>>, symbols: &Symbols) {
        let file = self.sources.add(name.clone(), text);
        self.origin.texts.push((name, Arc::clone(self.sources.text(file)), part.clone()));
        let (statements, errors) = Parser::new(text, file, 0, symbols).program(part);
        self.statements.extend(statements);
        self.errors.extend(errors);
    }
}
