//! A compiled program, and how to get one.

use std::path::PathBuf;
use std::sync::Arc;

use crate::compile::{self, Checked, Input};
use crate::syntax::with_deep_stack;
use crate::{Error, Options};

/// A program that has been parsed and checked. Cloning it is cheap, and sessions may share it.
#[derive(Clone)]
pub struct Program(pub(crate) Arc<Checked>);

/// Gathers the parts of a [`Program`].
#[derive(Clone, Debug, Default)]
pub struct ProgramBuilder {
    inputs: Vec<Input>,
    constants: Vec<(String, String)>,
}

impl Program {
    /// Compiles a program from one text.
    pub fn parse(text: &str) -> Result<Self, Error> {
        Self::builder().text("<program>", text).compile()
    }

    /// Starts a program of several files or texts, or one with constants.
    pub fn builder() -> ProgramBuilder {
        ProgramBuilder::default()
    }

    /// What the compiler has to warn of, ready to print.
    pub fn warnings(&self) -> impl Iterator<Item = &str> {
        self.0.warnings.iter().map(String::as_str)
    }

    /// Describes the settled and open predicates, what may be retained, and the join plans.
    /// The text is for people, and may change.
    pub fn explain(&self, options: &Options) -> Result<String, Error> {
        with_deep_stack(|| Ok(crate::session::Setup::new(self, options.clone())?.explain()))
    }
}

impl std::fmt::Debug for Program {
    fn fmt(&self, out: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        out.debug_struct("Program").finish_non_exhaustive()
    }
}

impl ProgramBuilder {
    /// Adds a file, which is read by [`ProgramBuilder::compile`].
    #[must_use]
    pub fn file(mut self, path: impl Into<PathBuf>) -> Self {
        self.inputs.push(Input::File(path.into()));
        self
    }

    /// Adds a text. Messages call it `name`.
    #[must_use]
    pub fn text(mut self, name: impl Into<String>, text: impl Into<Vec<u8>>) -> Self {
        self.inputs.push(Input::Text { name: name.into(), text: text.into() });
        self
    }

    /// Replaces the constant `name` by `term`, in the program and in its shots, as clingo's `-c` does.
    #[must_use]
    pub fn constant(mut self, name: impl Into<String>, term: impl Into<String>) -> Self {
        self.constants.push((name.into(), term.into()));
        self
    }

    /// Parses and checks the program. The error lists each mistake with its source line.
    pub fn compile(&self) -> Result<Program, Error> {
        with_deep_stack(|| compile::assemble(&self.inputs, &self.constants)).map(|checked| Program(Arc::new(checked)))
    }
}
