//! The routes that say what holds, and why.

use std::collections::BTreeMap;
use std::sync::Arc;
use std::time::Duration;

use axum::Json;
use axum::extract::rejection::QueryRejection;
use axum::extract::{Query, State};
use axum::http::StatusCode;
use axum::response::Response;
use serde::Deserialize;
use utoipa::IntoParams;

use super::{Shared, aside, json};
use crate::error::{Error, ErrorKind};
use crate::pattern::Pattern;
use crate::reply::{Current, Reason, write_array};
use crate::service::activity::Status;
use crate::service::board::View;
use crate::service::problem::Problem;
use crate::service::selection::Selection;
use crate::service::{App, schemas};

/// How long `/status` waits for the costs of the rules. While a shot takes longer, it gives the last that it has had.
const PATIENCE: Duration = Duration::from_millis(100);

pub(super) type Parameters<T> = Result<Query<T>, QueryRejection>;

fn parameters<T>(query: Parameters<T>) -> Result<T, Problem> {
    query.map(|Query(it)| it).map_err(|cause| Problem::new(StatusCode::UNPROCESSABLE_ENTITY, cause.body_text()))
}

#[derive(Deserialize, IntoParams)]
#[into_params(parameter_in = Query)]
pub(super) struct Match {
    /// Selects atoms, hidden ones too, such as `alarm(_)` or `alarm/1`
    #[param(nullable = false, example = "alarm(_)")]
    r#match: Option<String>,
}

pub(super) fn pattern(query: Parameters<Match>) -> Result<Option<Pattern>, Problem> {
    Ok(parameters(query)?.r#match.as_deref().map(Pattern::parse).transpose()?)
}

/// The last shot cannot be answered again just now.
fn conflict(error: &Error) -> Problem {
    Problem::of(error, (ErrorKind::State, StatusCode::CONFLICT))
}

pub(super) async fn view(app: &App) -> Result<View, Problem> {
    app.link.connection().await;
    app.board.view().ok_or_else(Problem::stopping)
}

/// Has the session look up the hidden atoms of a pattern, for as long as that is held.
pub(super) async fn watch(app: &App, pattern: Pattern) -> Result<(Arc<Pattern>, Arc<Current>), Problem> {
    let watched = app.link.ask(|desk| {
        let (pattern, result) = desk.session.watch(pattern);
        desk.publish();
        result.map(|()| (pattern, Arc::new(desk.session.current().clone())))
    });
    watched.await?.map_err(|error| conflict(&error))
}

/// The current answer
#[utoipa::path(
    get,
    path = "/answer",
    params(Match),
    responses(
        (status = OK, description = "Its atoms", body = schemas::Answer),
        (status = CONFLICT, description = "Hidden atoms are not known until the next shot", body = Problem),
        (status = UNPROCESSABLE_ENTITY, description = "The pattern is wrong", body = Problem),
    )
)]
pub(super) async fn answer(State(app): Shared, query: Parameters<Match>) -> Result<Response, Problem> {
    let (pattern, View { current, program }) = (pattern(query)?, view(&app).await?);
    let is_unknown =
        |it: &Pattern| program.0.hides(&it.signature) && current.hidden.iter().all(|(text, _)| *text != it.text);
    let (pattern, current) = match pattern {
        Some(pattern) if is_unknown(&pattern) => watch(&app, pattern).await.map(|(it, current)| (Some(it), current))?,
        pattern => (pattern.map(Arc::new), current),
    };
    let write = move || {
        let mut body = Vec::new();
        Selection::of(&current, pattern.as_deref()).write_answer(&current, &mut body);
        json(body)
    };
    aside(write).await
}

#[derive(Deserialize, IntoParams)]
#[into_params(parameter_in = Query)]
pub(super) struct Question {
    /// An atom such as `alarm(east)`, or a pattern such as `alarm(_)`
    #[param(example = "alarm(east)")]
    atom: String,
}

/// Why an atom holds in the current answer, or why it does not
///
/// This is no shot.
#[utoipa::path(
    get,
    path = "/reasons",
    params(Question),
    responses(
        (status = OK, description = "The reasons. Without an answer there are none", body = schemas::Reasons),
        (status = CONFLICT, description = "Reasons are not known until the next shot", body = Problem),
        (status = UNPROCESSABLE_ENTITY, description = "The atom is wrong", body = Problem),
    )
)]
pub(super) async fn reasons(State(app): Shared, query: Parameters<Question>) -> Result<Response, Problem> {
    let Question { atom } = parameters(query)?;
    let asked = app.link.ask(move |desk| {
        let reasons = desk.session.reasons(&atom);
        desk.publish();
        reasons.map(|reasons| (desk.session.current().shot, reasons))
    });
    let (shot, reasons) = asked.await?.map_err(|error| conflict(&error))?;
    let write = move || {
        let mut body = format!(r#"{{"shot": {shot}, "reasons": "#).into_bytes();
        write_array(&mut body, &reasons, Reason::write_json);
        body.push(b'}');
        json(body)
    };
    aside(write).await
}

/// The text of the rules, by the `file:line` that reasons name
#[utoipa::path(get, path = "/rules", responses((status = OK, description = "The rules that start on each line", body = BTreeMap<String, Vec<String>>)))]
pub(super) async fn rules(State(app): Shared) -> Result<Json<BTreeMap<String, Vec<String>>>, Problem> {
    let View { program, .. } = view(&app).await?;
    let list = move || {
        let mut rules = BTreeMap::<_, Vec<_>>::new();
        program.0.statements().for_each(|(line, text)| rules.entry(line).or_default().push(text.into()));
        Json(rules)
    };
    aside(list).await
}

/// The latest changes, refusals and latencies
#[utoipa::path(get, path = "/status", responses((status = OK, description = "What the page shows", body = Status)))]
pub(super) async fn status(State(app): Shared) -> Result<Json<Status>, Problem> {
    let (View { current, program }, activity) = (view(&app).await?, Arc::clone(&app.board.activity));
    // One question at a time is enough, however many pages ask during a long shot.
    if let Ok(turn) = Arc::clone(&app.asks_for_costs).try_lock_owned() {
        let costs = app.link.ask(move |desk| (desk.session.rule_costs(), turn));
        if let Ok(Ok((costs, _))) = tokio::time::timeout(PATIENCE, costs).await {
            activity.lock().note_rules(costs);
        }
    }
    aside(move || Json(activity.lock().status(&current, program.0.hash))).await
}
