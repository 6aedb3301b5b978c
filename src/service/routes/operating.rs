//! The routes for those who run the service.

use std::sync::Arc;

use axum::extract::State;
use axum::http::StatusCode;
use axum::response::{Html, Response};

use super::{Shared, aside, json};
use crate::reply::json_list;
use crate::service::problem::Problem;
use crate::service::{App, page, schemas};

/// Gives the last shot, and the warnings.
async fn change_rules(app: Arc<App>) -> Result<(u64, Vec<String>), Problem> {
    let turn = app.compile.lock().await;
    let (compile, warnings) = (Arc::clone(&turn), Arc::clone(&app.warnings));
    let program =
        aside(move || compile()).await?.map_err(|cause| Problem::new(StatusCode::UNPROCESSABLE_ENTITY, cause))?;
    let reloaded = app.link.ask(move |desk| {
        *warnings.lock() = Some(program.warnings().map(String::from).collect());
        let reloaded = desk.reload(&program);
        let warnings = warnings.lock().take().unwrap_or_default();
        desk.publish();
        reloaded.map(|()| (desk.session.current().shot, warnings))
    });
    Ok(reloaded.await??)
}

async fn change_rules_and_log(app: Arc<App>) -> Result<(u64, Vec<String>), Problem> {
    let changed = change_rules(Arc::clone(&app)).await;
    match &changed {
        Ok(_) => app.log.say("reloaded the rules"),
        Err(problem) => app.log.say(&format!("the old rules go on: {}", problem.error)),
    }
    changed
}

/// Read the program's files again, as SIGHUP does
#[utoipa::path(
    post,
    path = "/reload",
    responses(
        (status = OK, description = "The new rules apply", body = schemas::Reloaded),
        (status = UNPROCESSABLE_ENTITY, description = "The files are wrong, and the old rules go on", body = Problem),
    )
)]
pub(super) async fn reload(State(app): Shared) -> Result<Response, Problem> {
    // As a task of its own, it goes on if the client leaves.
    let (shot, warnings) = tokio::spawn(change_rules_and_log(app)).await.map_err(|_| Problem::stopping())??;
    Ok(json(format!(r#"{{"shot": {shot}, "warnings": {}}}"#, json_list(warnings))))
}

#[cfg(unix)]
pub(in crate::service) fn reload_at_hangups(app: &Arc<App>, runtime: &tokio::runtime::Handle) -> std::io::Result<()> {
    use tokio::signal::unix::{SignalKind, signal};
    let (_entered, app) = (runtime.enter(), Arc::clone(app));
    let mut hangups = signal(SignalKind::hangup())?;
    runtime.spawn(async move {
        while hangups.recv().await.is_some() {
            let _ = change_rules_and_log(Arc::clone(&app)).await;
        }
    });
    Ok(())
}

/// The metrics, for Prometheus
#[utoipa::path(get, path = "/metrics", responses((status = OK, description = "Prometheus's text format", body = String, content_type = "text/plain")))]
pub(super) async fn metrics(State(app): Shared) -> Response {
    app.link.connection().await;
    crate::http::metrics(move || app.metrics.page().ok()).await
}

/// The page
#[utoipa::path(get, path = "/", responses((status = OK, description = "The page", body = String, content_type = "text/html")))]
pub(super) async fn index() -> Html<&'static str> {
    Html(page::INDEX)
}

/// Whether the process runs
#[utoipa::path(get, path = "/healthz", responses((status = OK, description = "It does", body = String, content_type = "text/plain")))]
pub(super) async fn healthz() -> &'static str {
    "ok\n"
}

/// Whether requests are answered
#[utoipa::path(
    get,
    path = "/readyz",
    responses(
        (status = OK, description = "They are", body = String, content_type = "text/plain"),
        (status = SERVICE_UNAVAILABLE, description = "The state is still being read", body = Problem),
    )
)]
pub(super) async fn readyz(State(app): Shared) -> Result<&'static str, Problem> {
    if app.link.is_ready() {
        Ok("ok\n")
    } else {
        Err(Problem::new(StatusCode::SERVICE_UNAVAILABLE, "the service is starting"))
    }
}
