//! The routes that bring input.

use axum::body::Body;
use axum::extract::rejection::PathRejection;
use axum::extract::{Path, State};
use axum::http::{HeaderMap, StatusCode, header};
use axum::response::{IntoResponse, Response};
use tokio::sync::OwnedSemaphorePermit;

use super::{Shared, aside, json};
use crate::error::{Error, ErrorKind};
use crate::input::{RequestKey, Shot};
use crate::run::requests::Input;
use crate::service::problem::Problem;
use crate::service::{App, bodies, schemas};
use crate::session;
use crate::syntax::excerpt;

/// A body of fewer bytes is read sooner than another thread is woken.
const SMALL: usize = 4 << 10;

/// A key counts for one route.
fn key(headers: &HeaderMap, route: &str) -> Option<RequestKey> {
    let key = headers.get("idempotency-key").filter(|key| !key.is_empty())?;
    Some(xxhash_rust::xxh3::xxh3_128(&[route.as_bytes(), b"\n", key.as_bytes()].concat()))
}

async fn read<T: Send + 'static>(
    app: &App,
    body: Body,
    read: impl FnOnce(Vec<u8>) -> Result<T, Error> + Send + 'static,
) -> Result<(T, OwnedSemaphorePermit), Problem> {
    let (bytes, share) = bodies::receive(body, &app.link.bytes).await?;
    if bytes.is_empty() {
        return Err(Problem::new(StatusCode::UNPROCESSABLE_ENTITY, "the request has no body"));
    }
    let (read, share) =
        if bytes.len() < SMALL { (read(bytes), share) } else { aside(move || (read(bytes), share)).await? };
    Ok((read.map_err(|error| Problem::of(&error, (ErrorKind::Limit, StatusCode::PAYLOAD_TOO_LARGE)))?, share))
}

async fn post(
    app: &App,
    input: (Input, OwnedSemaphorePermit),
    key: Option<RequestKey>,
) -> Result<session::Response, Problem> {
    let is_full = |error: &Error| error.kind() == ErrorKind::Limit;
    app.link
        .post(input, key)
        .await?
        .map_err(|error| if is_full(&error) { Problem::busy(&error.to_string()) } else { error.into() })
}

/// Answer a shot
///
/// Beside a source, only tries and changes of standing facts are taken.
#[utoipa::path(
    post,
    path = "/shots",
    params(("Idempotency-Key" = Option<String>, Header, nullable = false, description = "A request whose key has counted gets its first response again")),
    request_body = schemas::Shot,
    responses(
        (status = OK, description = "The shot is stored", body = schemas::Reply),
        (status = REQUEST_TIMEOUT, description = "The body is too slow", body = Problem),
        (status = PAYLOAD_TOO_LARGE, description = "The body is too large", body = Problem),
        (status = UNSUPPORTED_MEDIA_TYPE, description = "The body is compressed", body = Problem),
        (status = UNPROCESSABLE_ENTITY, description = "The shot is refused", body = Problem),
    )
)]
pub(super) async fn shots(State(app): Shared, headers: HeaderMap, body: Body) -> Result<Response, Problem> {
    let (shot, share) = read(&app, body, Shot::posted).await?;
    // Text such as `null` would otherwise be taken for all the facts.
    if !shot.is_json()
        && headers.get(header::CONTENT_TYPE).is_some_and(|it| it.as_bytes().starts_with(b"application/json"))
    {
        return Err(Problem::new(StatusCode::UNPROCESSABLE_ENTITY, "a shot in JSON must be an object"));
    }
    let text = shot.text().filter(|_| shot.is_json()).map(String::from);
    let response = post(&app, (Input::Shot(Box::new(shot)), share), key(&headers, "shots")).await?;
    if response.is_refusal {
        return Ok((StatusCode::UNPROCESSABLE_ENTITY, json(response.body)).into_response());
    }
    match text.filter(|_| response.is_repeated).map(|text| serde_json::from_str::<schemas::Shot>(&text)) {
        Some(Err(cause)) => Err(Problem::new(
            StatusCode::UNPROCESSABLE_ENTITY,
            format!("this is no shot, although its key or its number has counted: {cause}"),
        )),
        _ => Ok(json(response.body)),
    }
}

/// Give records to a source
#[utoipa::path(
    post,
    path = "/records/{name}",
    params(
        ("name" = String, Path, description = "The `NAME` of `--records http:NAME`"),
        ("Idempotency-Key" = Option<String>, Header, nullable = false, description = "A request whose key has counted gets its first response again"),
    ),
    request_body(
        description = "CSV with a header, or JSON: one record, an array of them, or one a line. The text tells which, and not the type.",
        content(("text/csv"), (serde_json::Value = "application/json")),
    ),
    responses(
        (status = OK, description = "The records that are accepted are stored", body = schemas::Receipt),
        (status = NOT_FOUND, description = "There is no such source", body = Problem),
        (status = REQUEST_TIMEOUT, description = "The body is too slow", body = Problem),
        (status = PAYLOAD_TOO_LARGE, description = "The body is too large", body = Problem),
        (status = UNSUPPORTED_MEDIA_TYPE, description = "The body is compressed", body = Problem),
        (status = UNPROCESSABLE_ENTITY, description = "The body as a whole is wrong", body = Problem),
    )
)]
pub(super) async fn records(
    State(app): Shared,
    name: Result<Path<String>, PathRejection>,
    headers: HeaderMap,
    body: Body,
) -> Result<Response, Problem> {
    let name = format!("http:{}", name.map(|Path(name)| name).unwrap_or_default());
    let source = app.link.connection().await.sources.iter().find(|source| *source.name == name).cloned();
    let missing = || Problem::new(StatusCode::NOT_FOUND, format!("the service has no `--records {}`", excerpt(&name)));
    let source = source.ok_or_else(missing)?;
    let (posting, share) = read(&app, body, move |bytes| source.read(bytes)).await?;
    post(&app, (Input::Records(posting), share), key(&headers, &name)).await.map(|response| json(response.body))
}
