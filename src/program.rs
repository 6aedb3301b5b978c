//! A compiled program, and how to get one.

use std::collections::BTreeMap;
use std::path::PathBuf;
use std::sync::Arc;

use crate::compile::{self, Checked, Input, RunScript};
use crate::error::Error;
use crate::options::Parts;
use crate::syntax::with_deep_stack;
use crate::term::{Function, FunctionError, Term};

/// A program that has been parsed and checked. Cloning it is cheap, and sessions may share it.
#[derive(Clone)]
pub struct Program(pub(crate) Arc<Checked>);

/// Gathers the files, texts, constants and functions of a [`Program`].
#[derive(Clone, Debug, Default)]
pub struct ProgramBuilder {
    inputs: Vec<Input>,
    constants: Vec<(String, String)>,
    parts: Option<Parts>,
    functions: BTreeMap<String, Function>,
    /// Look up the functions that are not in `functions`. The last finder takes precedence.
    finders: Vec<Finder>,
    run_script: Option<RunScript>,
}

/// Gives the function with a name, if it has one.
#[derive(Clone)]
struct Finder(Arc<Find>);

type Find = dyn Fn(&str) -> Option<Function> + Send + Sync;

impl std::fmt::Debug for Finder {
    fn fmt(&self, out: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        out.write_str("..")
    }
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

    /// Whether it has `#include <incmode>`, so that [`Session::next_step`](crate::Session::next_step) gives its shots.
    pub fn has_steps(&self) -> bool {
        self.0.incmode.is_some()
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

    /// Default: [`Parts::Ordered`] under `#include <incmode>`, and otherwise [`Parts::Together`].
    #[must_use]
    pub fn parts(self, parts: Parts) -> Self {
        Self { parts: Some(parts), ..self }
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

    /// As [`function`](ProgramBuilder::function), for each further one that the program calls and that `has`
    /// knows by its name. `call` gets the name too.
    #[must_use]
    pub fn functions_by_name(
        mut self,
        has: impl Fn(&str) -> bool + Send + Sync + 'static,
        call: impl Fn(&str, &[Term]) -> Result<Vec<Term>, FunctionError> + Send + Sync + 'static,
    ) -> Self {
        let call = Arc::new(call);
        self.finders.push(Finder(Arc::new(move |name| {
            let (call, owned) = (Arc::clone(&call), name.to_owned());
            has(name).then(|| Function(Arc::new(move |arguments| call(&owned, arguments))))
        })));
        self
    }

    /// Has `run` take each `#script (python)` of the files, with the file's name and the script's first line, before any
    /// function is looked up.
    #[doc(hidden)]
    #[must_use]
    pub fn scripts(self, run: impl Fn(&str, usize, &str) -> Result<(), String> + Send + Sync + 'static) -> Self {
        Self { run_script: Some(RunScript(Arc::new(run))), ..self }
    }

    /// Parses and checks the program. The error lists each mistake with its source line.
    pub fn compile(&self) -> Result<Program, Error> {
        let by_name = |name: &str| self.finders.iter().rev().find_map(|finder| finder.0(name));
        let find = |name: &str| self.functions.get(name).cloned().or_else(|| by_name(name));
        with_deep_stack(|| {
            compile::assemble(&self.inputs, &self.constants, self.parts, &find, self.run_script.as_ref())
        })
        .map(|checked| Program(Arc::new(checked)))
    }
}
