//! The stream of server-sent events.

use std::convert::Infallible;
use std::sync::Arc;
use std::time::Duration;

use axum::Extension;
use axum::body::{Body, Bytes};
use axum::extract::State;
use axum::response::{IntoResponse, Response};
use futures_util::{StreamExt, stream};
use tokio::sync::OwnedSemaphorePermit;
use tokio::sync::broadcast::Receiver;

use super::Shared;
use super::reading::{self, Match, Parameters};
use crate::http::Busy;
use crate::pattern::Pattern;
use crate::service::board::Board;
use crate::service::problem::Problem;

/// A silent stream gets a comment this often, so that both ends and any proxy know that it is alive.
const HEARTBEAT: Duration = Duration::from_secs(10);

struct Subscriber {
    board: Arc<Board>,
    pattern: Option<Arc<Pattern>>,
    batches: Option<Receiver<Bytes>>,
    _places: (Busy, OwnedSemaphorePermit),
}

impl Subscriber {
    /// It is asked only when the connection can take more, so one that does not read holds nothing but its last batch.
    async fn next(&mut self) -> Option<Bytes> {
        if let Some(batches) = &mut self.batches {
            match tokio::time::timeout(HEARTBEAT, batches.recv()).await {
                Ok(Ok(batch)) => return Some(batch),
                Err(_) => return Some(Bytes::from_static(b":\n\n")),
                // It has fallen behind.
                Ok(Err(_)) => {}
            }
        }
        self.subscribe().await
    }

    /// Gives the snapshot.
    async fn subscribe(&mut self) -> Option<Bytes> {
        let (snapshot, batches) = self.board.subscribe(self.pattern.clone()).await.ok()?;
        self.batches = Some(batches);
        Some(snapshot)
    }
}

/// The answer as it changes
///
/// Server-sent events: a `snapshot` like `/answer`, and then a `change` with `shot`, `add` and `remove` for each shot that
/// changes the selection. A further `snapshot` replaces all that came before it.
#[utoipa::path(
    get,
    path = "/changes",
    params(Match),
    responses(
        (status = OK, description = "The events", body = String, content_type = "text/event-stream"),
        (status = CONFLICT, description = "Hidden atoms are not known until the next shot", body = Problem),
        (status = UNPROCESSABLE_ENTITY, description = "The pattern is wrong", body = Problem),
    )
)]
pub(super) async fn changes(
    State(app): Shared,
    Extension(busy): Extension<Busy>,
    query: Parameters<Match>,
) -> Result<Response, Problem> {
    let place = Arc::clone(&app.subscribers)
        .try_acquire_owned()
        .map_err(|_| Problem::busy("there are too many subscribers"))?;
    // A reload may hide what is shown now, so every pattern is watched.
    let pattern = match reading::pattern(query)? {
        Some(pattern) => Some(reading::watch(&app, pattern).await?.0),
        None => reading::view(&app).await.map(|_| None)?,
    };
    let mut subscriber = Subscriber { board: Arc::clone(&app.board), pattern, batches: None, _places: (busy, place) };
    // No shot that is sent after the head of this response may be in the snapshot.
    let snapshot = subscriber.subscribe().await.ok_or_else(Problem::stopping)?;
    let next = async |mut subscriber: Subscriber| Some((Ok::<_, Infallible>(subscriber.next().await?), subscriber));
    // nginx would otherwise hold the events back.
    let headers = [("content-type", "text/event-stream"), ("x-accel-buffering", "no")];
    let events = stream::iter([Ok(snapshot)]).chain(stream::unfold(subscriber, next));
    Ok((headers, Body::from_stream(events)).into_response())
}
