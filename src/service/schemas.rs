//! The forms of the JSON that is read or written elsewhere, for the OpenAPI document. Tests hold them against it.

#![allow(dead_code, reason = "they only describe")]

use std::collections::BTreeMap;
use std::num::NonZeroU64;

use serde::Deserialize;
use serde_json::Value;
use utoipa::ToSchema;

/// An atom as text, such as `edge(1,2)`, or as an object.
#[derive(Deserialize, ToSchema)]
#[serde(untagged)]
pub(super) enum Atom {
    Text(String),
    Term(BTreeMap<String, Value>),
}

/// Milliseconds, or RFC 3339.
#[derive(Deserialize, ToSchema)]
#[serde(untagged)]
pub(super) enum Time {
    Milliseconds(f64),
    Text(String),
}

/// One shot, as a line of `--stream`.
#[derive(Deserialize, ToSchema)]
#[serde(deny_unknown_fields)]
#[schema(examples(json!({"add": ["door(1)"]})))]
pub(super) struct Shot {
    /// All standing facts. Without it, those of the shot before stay.
    #[serde(default)]
    facts: Vec<Atom>,
    #[serde(default)]
    remove: Vec<Atom>,
    #[serde(default)]
    add: Vec<Atom>,
    /// Facts that hold in this shot alone.
    #[serde(default)]
    events: Vec<Atom>,
    #[serde(default)]
    ground: Vec<String>,
    #[serde(default)]
    unground: Vec<String>,
    /// By atom: `true`, `false`, `null` or `"release"`.
    externals: Option<BTreeMap<String, Value>>,
    #[serde(default)]
    ask: Vec<Atom>,
    #[serde(default)]
    assume: Vec<Atom>,
    time: Option<Time>,
    /// Its number, which makes it safe to send again.
    #[schema(value_type = Option<u64>, minimum = 1)]
    shot: Option<NonZeroU64>,
    /// Whether it is undone once it has been answered.
    #[serde(default)]
    r#try: bool,
    /// As the flags of these names, for this shot alone.
    #[schema(format = "uint64")]
    models: Option<u64>,
    enum_mode: Option<String>,
    opt_mode: Option<String>,
    deadline: Option<String>,
    /// Whether each answer has `hidden`: its true atoms that are not shown.
    #[serde(default)]
    hidden: bool,
}

/// An answer has `atoms`, or under `--changes` `add` and `remove`.
#[derive(ToSchema)]
pub(super) struct ReplyAnswer {
    atoms: Option<Vec<Value>>,
    add: Option<Vec<Value>>,
    remove: Option<Vec<Value>>,
    hidden: Option<Vec<Value>>,
    /// The sum on each level.
    cost: Option<BTreeMap<String, i64>>,
}

/// The reply to a shot, as `run --format json` writes it.
#[derive(ToSchema)]
pub(super) struct Reply {
    shot: u64,
    /// `PENDING` is for a change beside a source, which holds from the next time point on.
    #[schema(pattern = "^(SATISFIABLE|UNSATISFIABLE|OPTIMUM FOUND|UNKNOWN|SKIPPED|PENDING)$")]
    result: String,
    r#try: Option<bool>,
    time: Option<i64>,
    answers: Option<Vec<ReplyAnswer>>,
    interrupted: Option<bool>,
    reasons: Option<Vec<Reason>>,
}

#[derive(ToSchema)]
pub(super) struct RefusedRecord {
    line: u64,
    error: String,
}

#[derive(ToSchema)]
pub(super) struct Receipt {
    accepted: u64,
    refused: Vec<RefusedRecord>,
    warnings: Option<Vec<String>>,
    /// Set in a repeated response whose refusals have been forgotten.
    cut: Option<bool>,
}

/// The first answer of the last shot that was answered. Before that shot, `shot` is 0.
#[derive(ToSchema)]
pub(super) struct Answer {
    shot: u64,
    #[schema(pattern = "^(SATISFIABLE|UNSATISFIABLE|OPTIMUM FOUND|UNKNOWN)$")]
    result: String,
    time: Option<i64>,
    atoms: Vec<String>,
    cost: Option<BTreeMap<String, i64>>,
}

/// What is known of an atom, an aggregate, a condition or a window.
#[derive(ToSchema)]
pub(super) struct Reason {
    atom: Option<Value>,
    holds: bool,
    by: Option<String>,
    at: Option<String>,
    instance: Option<String>,
    #[schema(no_recursion)]
    because: Option<Vec<Reason>>,
    cut: Option<bool>,
}

#[derive(ToSchema)]
pub(super) struct Reasons {
    shot: u64,
    reasons: Vec<Reason>,
}

#[derive(ToSchema)]
pub(super) struct Reloaded {
    /// The last shot, which the new rules have answered again.
    shot: u64,
    warnings: Vec<String>,
}
