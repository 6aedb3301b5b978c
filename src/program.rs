//! A compiled program, and how to get one.

use std::collections::BTreeMap;
use std::path::PathBuf;
use std::sync::Arc;

use crate::compile::{self, Checked, Input};
use crate::error::Error;
use crate::syntax::with_deep_stack;
use crate::term::{Function, FunctionError, Term};

/// A program that has been parsed and checked. Cloning it is cheap, and sessions may share it.
#[derive(Clone)]
pub struct Program(pub(crate) Arc<Checked>);

/// Gathers the parts of a [`Program`].
#[derive(Clone, Debug, Default)]
pub struct ProgramBuilder {
    inputs: Vec<Input>,
    constants: Vec<(String, String)>,
    functions: BTreeMap<String, Function>,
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

    /// Serves `@name(X)` and `&name(X;Y)`. It gives any number of values; several outputs are one tuple,
    /// and `&name(X;)` holds if a value is not 0. An error refuses the shot. It may be called on any
    /// thread, and once for the same arguments for as long as a result is in use.
    #[must_use]
    pub fn function(
        mut self,
        name: impl Into<String>,
        function: impl Fn(&[Term]) -> Result<Vec<Term>, FunctionError> + Send + Sync + 'static,
    ) -> Self {
        self.functions.insert(name.into(), Function(Arc::new(function)));
        self
    }

    /// Parses and checks the program. The error lists each mistake with its source line.
    pub fn compile(&self) -> Result<Program, Error> {
        with_deep_stack(|| compile::assemble(&self.inputs, &self.constants, &self.functions))
            .map(|checked| Program(Arc::new(checked)))
    }
}
