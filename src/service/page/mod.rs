//! The page's own files, which are part of the binary.

use axum::Router;
use axum::http::header;
use axum::routing::get;

const SCRIPT: &str = "text/javascript; charset=utf-8";

pub(super) const INDEX: &str = include_str!("index.html");

/// Each with its type and its text.
const FILES: [(&str, &str, &str); 11] = [
    ("page.css", "text/css; charset=utf-8", include_str!("page.css")),
    ("main.js", SCRIPT, include_str!("main.js")),
    ("server.js", SCRIPT, include_str!("server.js")),
    ("dom.js", SCRIPT, include_str!("dom.js")),
    ("atoms.js", SCRIPT, include_str!("atoms.js")),
    ("now.js", SCRIPT, include_str!("now.js")),
    ("why.js", SCRIPT, include_str!("why.js")),
    ("changes.js", SCRIPT, include_str!("changes.js")),
    ("what-if.js", SCRIPT, include_str!("what-if.js")),
    ("latency.js", SCRIPT, include_str!("latency.js")),
    ("icon.svg", "image/svg+xml", include_str!("icon.svg")),
];

pub(super) fn routes<S: Clone + Send + Sync + 'static>() -> Router<S> {
    FILES.into_iter().fold(Router::new(), |routes, (name, kind, text)| {
        routes.route(&format!("/page/{name}"), get(async move || ([(header::CONTENT_TYPE, kind)], text)))
    })
}
