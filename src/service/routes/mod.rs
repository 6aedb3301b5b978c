//! The routes. Each is declared once, for the router and for the OpenAPI document.

mod changes;
mod operating;
mod reading;
mod writing;

use std::sync::Arc;

use axum::Router;
use axum::extract::{Request, State};
use axum::http::{StatusCode, header};
use axum::middleware::{self, Next};
use axum::response::{IntoResponse, Response};
#[cfg(unix)]
pub(super) use operating::reload_at_hangups;
use utoipa::PartialSchema;
use utoipa::openapi::security::{Http, HttpAuthScheme, SecurityRequirement, SecurityScheme};
use utoipa::openapi::{Content, Info, OpenApi, Ref, ResponseBuilder};
use utoipa_axum::router::OpenApiRouter;
use utoipa_axum::routes;

use super::problem::Problem;
use super::{App, access, page};

type Shared = State<Arc<App>>;

/// What any route may answer, once it needs the token.
const PROBLEMS: [(StatusCode, &str); 4] = [
    (StatusCode::UNAUTHORIZED, "The token is missing or wrong"),
    (StatusCode::FORBIDDEN, "The request is from a page of another origin"),
    (StatusCode::TOO_MANY_REQUESTS, "Too much waits for the engine"),
    (StatusCode::SERVICE_UNAVAILABLE, "The service is stopping, or cannot store"),
];

fn json(body: impl Into<axum::body::Body>) -> Response {
    ([(header::CONTENT_TYPE, "application/json")], body.into()).into_response()
}

/// Runs some work where it delays no other request.
async fn aside<T: Send + 'static>(work: impl FnOnce() -> T + Send + 'static) -> Result<T, Problem> {
    tokio::task::spawn_blocking(work).await.map_err(|_| Problem::stopping())
}

async fn guard(State(app): Shared, request: Request, next: Next) -> Result<Response, Problem> {
    app.access.check(request.headers())?;
    Ok(next.run(request).await)
}

/// Says of all operations that they need the token.
fn describe_guard(document: &mut OpenApi) {
    let components = document.components.get_or_insert_default();
    components.add_security_scheme("token", SecurityScheme::Http(Http::new(HttpAuthScheme::Bearer)));
    components.schemas.insert("Problem".into(), Problem::schema());
    for operation in document.paths.paths.values_mut().flat_map(|path| path.get.iter_mut().chain(&mut path.post)) {
        operation.security = Some(vec![SecurityRequirement::new("token", [""; 0])]);
        for (status, description) in PROBLEMS {
            let content = Content::new(Some(Ref::from_schema_name("Problem")));
            let response = ResponseBuilder::new().description(description).content("application/json", content);
            operation.responses.responses.insert(status.as_str().into(), response.into());
        }
    }
}

/// This document.
#[utoipa::path(get, path = "/openapi.json", responses((status = OK, description = "The document", body = Object)))]
async fn openapi(State(app): Shared) -> Result<Response, Problem> {
    let (_, mut document) = declared(&app).split_for_parts();
    document.info = Info::new("Overground", env!("CARGO_PKG_VERSION"));
    // Without `--token-file`, no operation needs one.
    if !app.access.has_token() {
        for path in document.paths.paths.values_mut() {
            path.get.iter_mut().chain(&mut path.post).for_each(|operation| operation.security = None);
        }
    }
    Ok(axum::Json(document).into_response())
}

fn declared(app: &Arc<App>) -> OpenApiRouter<Arc<App>> {
    let mut guarded = OpenApiRouter::new()
        .routes(routes!(writing::shots))
        .routes(routes!(writing::records))
        .routes(routes!(reading::answer))
        .routes(routes!(changes::changes))
        .routes(routes!(reading::reasons))
        .routes(routes!(reading::rules))
        .routes(routes!(reading::status))
        .routes(routes!(operating::reload))
        .routes(routes!(operating::metrics))
        .routes(routes!(openapi))
        .route_layer(middleware::from_fn_with_state(Arc::clone(app), guard));
    describe_guard(guarded.get_openapi_mut());
    guarded.routes(routes!(operating::index)).routes(routes!(operating::healthz)).routes(routes!(operating::readyz))
}

pub(super) fn router(app: &Arc<App>) -> Router {
    let with_headers = async |mut response: Response| {
        response.headers_mut().extend(access::HEADERS.clone());
        response
    };
    Router::from(declared(app))
        .merge(page::routes())
        .fallback(async || Problem::new(StatusCode::NOT_FOUND, "there is no such route; `/openapi.json` lists them"))
        .method_not_allowed_fallback(async || {
            Problem::new(StatusCode::METHOD_NOT_ALLOWED, "this route takes another method")
        })
        .layer(middleware::map_response(with_headers))
        .with_state(Arc::clone(app))
}
