//! Puts the statements of a program together: its facts, its rules, and what it shows.

use std::collections::{BTreeMap, BTreeSet};

use hashbrown::{HashMap, HashSet};
use overground_dataflows::plan::{MAX_INTERVAL, PredicateId, StatementId};
use overground_dataflows::rows::Changes;
use overground_dataflows::values::Symbols;

use super::constants::{self, Definition, Rank};
use super::externals::Externals;
use super::generations::{self, Generations};
use super::load::{Input, Loaded, RunScript};
use super::normalise::Normaliser;
use super::{Callee, Checked, Incmode, Keep, safety};
use crate::error::{Error, ErrorKind};
use crate::options::Parts;
use crate::syntax::ast::{self, BodyItem, Directive, Head, Signature, Statement, StatementKind};
use crate::syntax::{Constants, Diagnostic, EvalError, Evaluator, Fact, FactReader, Form, Parser, Sources, Span};
use crate::term::Function;

/// A fact whose intervals and pools expand to more atoms than this stays a rule, so that deadlines and limits apply.
const MOST_EXPANDED: usize = 1 << 20;
const MOST_REPORTED: usize = 20;

fn report(mut errors: Vec<Diagnostic>, sources: &Sources) -> Result<(), Error> {
    errors.sort();
    errors.dedup();
    let mut texts: Vec<_> = errors.iter().take(MOST_REPORTED).map(|error| error.as_error(sources)).collect();
    if errors.len() > MOST_REPORTED {
        texts.push(format!("error: and {} more", errors.len() - MOST_REPORTED));
    }
    if texts.is_empty() { Ok(()) } else { Err(Error::new(ErrorKind::Program, texts.join("\n\n"))) }
}

/// Parses and checks a program. `given` are the caller's constants, by name and text.
pub(crate) fn assemble(
    inputs: &[Input],
    given: &[(String, String)],
    parts: Option<Parts>,
    find_function: &dyn Fn(&str) -> Option<Function>,
    run_script: Option<&RunScript>,
) -> Result<Checked, Error> {
    let (symbols, mut loaded) = (Symbols::default(), Loaded::default());
    for input in inputs {
        loaded.add(input, run_script, &symbols)?;
    }
    loaded.origin.constants = given.to_vec();
    check((loaded, symbols), parts, find_function, &[])
}

impl Checked {
    /// The same program with further windows, which no rule reads.
    pub fn keeping(&self, keeps: &[Keep]) -> Result<Self, Error> {
        let symbols = Symbols::default();
        let find_function = |wanted: &str| {
            self.functions.iter().find_map(|(name, callee)| match callee {
                Callee::Users(function) if name == wanted => Some(function.clone()),
                _ => None,
            })
        };
        check((Loaded::again(&self.origin, &symbols), symbols), Some(self.parts), &find_function, keeps)
    }
}

fn check(
    (loaded, symbols): (Loaded, Symbols),
    parts: Option<Parts>,
    find_function: &dyn Fn(&str) -> Option<Function>,
    keeps: &[Keep],
) -> Result<Checked, Error> {
    let Loaded { origin, mut sources, statements, mut errors, .. } = loaded;
    let definitions = definitions(&statements, &origin.constants, &mut sources, &symbols, &mut errors);
    let hash = sources.texts().fold(0, |hash, text| xxhash_rust::xxh3::xxh3_64_with_seed(text.as_bytes(), hash));
    let (constants, called) = constants::resolve(&definitions, &symbols, find_function, &mut errors);
    let mut assembly = Assembly {
        normaliser: Normaliser::new(&symbols, &constants, find_function),
        symbols: &symbols,
        constants: &constants,
        facts: BTreeMap::new(),
        spans: Vec::new(),
        shown: None,
        projected: Vec::new(),
        defined: HashSet::new(),
        temporary: BTreeSet::new(),
        queries: BTreeSet::new(),
        warnings: Vec::new(),
    };
    assembly.normaliser.functions = called;
    for statement in &statements {
        assembly.add(statement, &sources);
    }
    let Assembly { mut normaliser, facts, spans, shown, projected, defined, temporary, queries, mut warnings, .. } =
        assembly;
    normaliser.refuse_feedback(&spans);
    errors.append(&mut normaliser.errors);
    for rule in &mut normaliser.rules.rules {
        match super::length::check(rule, spans[rule.statement.index()]) {
            Some(error) => errors.push(error),
            None => errors.extend(safety::check(rule, &sources)),
        }
    }
    report(errors, &sources)?;

    let incmode = statements.iter().find(|statement| matches!(statement.kind, StatementKind::Incmode));
    let incmode = incmode.map(|statement| Incmode::new(&constants, &symbols, statement.span, &mut warnings));
    let parts = parts.unwrap_or(if incmode.is_some() { Parts::Ordered } else { Parts::Together });
    let generations = match parts {
        Parts::Ordered => {
            let Normaliser { rules, signatures, projections, .. } = &mut normaliser;
            generations::order(rules, signatures, projections.values().copied(), &queries, incmode.is_some())
        }
        Parts::Together => Generations::default(),
    };
    normaliser.fold_periods();
    let arities = arities(&normaliser.signatures);
    for keep in keeps {
        let text = format!(":- {}.", keep.literal());
        for statement in Parser::new(&text, sources.add("<kept>".into(), &text), 0, &symbols).program(None).0 {
            if let StatementKind::Rule(head, body) = &statement.kind {
                normaliser.keep(keep, body, (head, statement.span));
            }
        }
    }
    normaliser.remember(&temporary);
    let mut by_id = Vec::new();
    for (signature, (rows, span)) in facts {
        if let Some(message) = other_arity(&signature, &arities) {
            warnings.push(Diagnostic::new(span, message));
        }
        by_id.push((normaliser.predicate(signature), rows));
    }
    let Normaliser { mut rules, signatures, sites, lookbacks, functions, counts_or_sums, .. } = normaliser;
    for &id in signatures.values() {
        let is_shown = shown.as_ref().is_none_or(|shown| shown.contains_key(&id));
        rules[id].shown = is_shown && !rules[id].is_internal();
    }
    for &id in &projected {
        rules[id].projected = true;
    }
    let warnings = warnings.iter().take(MOST_REPORTED).map(|warning| warning.as_warning(&sources)).collect();
    let shows_all = shown.is_none();
    let externals = Externals::new(&rules);
    Ok(Checked {
        origin,
        hash,
        sources,
        symbols,
        constants,
        rules,
        written: Default::default(),
        uses: Default::default(),
        defined,
        shown: shown.unwrap_or_default(),
        signatures,
        arities,
        facts: by_id,
        externals,
        parts,
        generations,
        statements: spans,
        sites,
        shows_all,
        lookbacks,
        functions,
        has_query: !queries.is_empty(),
        counts_or_sums,
        incmode,
        warnings,
    })
}

fn arities(signatures: &HashMap<Signature, PredicateId>) -> HashMap<String, Vec<usize>> {
    let mut arities: HashMap<String, Vec<usize>> = HashMap::new();
    for signature in signatures.keys() {
        arities.entry_ref(&signature.name).or_default().push(signature.arity);
    }
    for arities in arities.values_mut() {
        arities.sort_unstable();
    }
    arities
}

/// A warning, if the rules know a fact's name only with other arities.
pub(crate) fn other_arity(fact: &Signature, arities: &HashMap<String, Vec<usize>>) -> Option<String> {
    let known = arities.get(&fact.name).filter(|known| !known.contains(&fact.arity))?;
    let known: Vec<_> = known.iter().map(|arity| format!("`{}/{arity}`", fact.name)).collect();
    Some(format!("this is a fact of `{fact}`, but the program only knows {}", known.join(" and ")))
}

fn definitions(
    statements: &[Statement],
    given: &[(String, String)],
    sources: &mut Sources,
    symbols: &Symbols,
    errors: &mut Vec<Diagnostic>,
) -> Vec<Definition> {
    let mut definitions = Vec::new();
    for statement in statements {
        if let StatementKind::Constant { name, value, overrides } = &statement.kind {
            let rank = if *overrides { Rank::Override } else { Rank::Default };
            definitions.push(Definition { name: name.clone(), value: value.clone(), rank, span: statement.span });
        }
    }
    for (name, value) in given {
        let text = format!("{name}={value}");
        match Parser::new(&text, sources.add("<constant>".into(), &text), 0, symbols).definition() {
            Ok((name, value)) => definitions.push(Definition { name, span: value.span, value, rank: Rank::Caller }),
            Err(error) => errors.push(error),
        }
    }
    definitions
}

struct Assembly<'a> {
    normaliser: Normaliser<'a>,
    symbols: &'a Symbols,
    constants: &'a Constants,
    /// The rows of each predicate, and where its first fact was stated.
    facts: BTreeMap<Signature, (Changes, Span)>,
    spans: Vec<Span>,
    /// The predicates that `#show` names. `None` means that all are shown.
    shown: Option<HashMap<PredicateId, Span>>,
    projected: Vec<PredicateId>,
    defined: HashSet<PredicateId>,
    /// The statements after `#temp`.
    temporary: BTreeSet<StatementId>,
    queries: BTreeSet<StatementId>,
    warnings: Vec<Diagnostic>,
}

impl Assembly<'_> {
    fn add(&mut self, statement: &Statement, sources: &Sources) {
        let span = statement.span;
        self.normaliser.part.clone_from(&statement.part);
        match &statement.kind {
            StatementKind::Facts => {
                let mut reader = FactReader::new(self.symbols, self.constants, MAX_INTERVAL as usize);
                let read = reader.read(&sources.text(span.file)[span.range()], Form::Facts, &mut |fact| {
                    self.add_fact(fact, span);
                    true
                });
                if let Err(error) = read {
                    self.normaliser.errors.push(Diagnostic::new(span, error.brief()));
                }
            }
            StatementKind::Rule(head, body) => {
                if statement.part.is_some() || !statement.kind.as_fact().is_some_and(|atom| self.expand(atom, span)) {
                    self.add_rule(head, body, span);
                }
            }
            StatementKind::Temporary(head, body) => {
                self.add_rule(head, body, span);
                self.temporary.insert(StatementId::at(self.spans.len() - 1));
            }
            StatementKind::Query(atom) => {
                self.shown.get_or_insert_default();
                self.add_rule(&Head::Directive(Directive::Query, vec![atom.clone()]), &[], span);
                self.queries.insert(StatementId::at(self.spans.len() - 1));
            }
            StatementKind::Show(signature) => {
                let shown = self.shown.get_or_insert_default();
                if let Some(signature) = signature {
                    shown.entry(self.normaliser.predicate(signature.clone())).or_insert(span);
                }
            }
            StatementKind::Project(signature) => self.projected.push(self.normaliser.predicate(signature.clone())),
            StatementKind::Defined(signature) => _ = self.defined.insert(self.normaliser.predicate(signature.clone())),
            StatementKind::Part(Some(part)) => _ = self.normaliser.gate(&part.name, part.parameters.len()),
            StatementKind::Incmode => {
                self.normaliser.gate("check", 1);
                self.normaliser.gate("step", 1);
                self.normaliser.predicate(Signature::new("query", false, 1));
            }
            StatementKind::Constant { .. }
            | StatementKind::Include(_)
            | StatementKind::Script(_)
            | StatementKind::Part(None) => {}
        }
    }

    fn add_rule(&mut self, head: &Head, body: &[BodyItem], span: Span) {
        if self.spans.last() != Some(&span) {
            self.spans.push(span);
        }
        self.normaliser.add(head, body, StatementId::at(self.spans.len() - 1), span);
    }

    fn add_fact(&mut self, (name, negative, arguments): Fact<'_>, span: Span) {
        let signature = Signature::new(name, negative, arguments.len());
        self.facts.entry(signature).or_insert_with(|| (Changes::new(arguments.len()), span)).0.push(arguments, 1);
    }

    /// Adds the facts that an atom stands for. Returns false if that goes past a limit.
    fn expand(&mut self, atom: &ast::Term, span: Span) -> bool {
        let (evaluator, mut count) = (Evaluator::new(self.symbols, self.constants, MOST_EXPANDED), 0);
        let expanded = evaluator.facts(atom, false, &mut |fact| {
            self.add_fact(fact, span);
            count += 1;
            if count > MOST_EXPANDED { Err(EvalError::TooMany(span)) } else { Ok(()) }
        });
        if expanded.is_ok()
            && let Some(operation) = evaluator.undefined.get()
        {
            self.warnings.push(super::undefined_operation(operation));
        }
        expanded.is_ok()
    }
}
