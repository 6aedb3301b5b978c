//! Receives the body of a request, within the limits of size and time.

use std::sync::Arc;
use std::time::Duration;

use axum::body::{Body, HttpBody};
use axum::http::StatusCode;
use futures_util::StreamExt;
use tokio::sync::{OwnedSemaphorePermit, Semaphore};
use tokio::time::{Instant, timeout_at};

use super::problem::Problem;
use crate::syntax::decoding::GZIP;

const LARGEST: usize = 16 << 20;
/// The longest pause in a body, and the longest time for all of it.
const LONGEST_PAUSE: Duration = Duration::from_secs(10);
const LONGEST: Duration = Duration::from_secs(60);

/// Also gives the body's share of the `budget`, which has a permit for each byte.
pub(super) async fn receive(body: Body, budget: &Arc<Semaphore>) -> Result<(Vec<u8>, OwnedSemaphorePermit), Problem> {
    let too_large =
        || Problem::new(StatusCode::PAYLOAD_TOO_LARGE, format!("a body may have at most {} MiB", LARGEST >> 20));
    let too_slow = |_| Problem::new(StatusCode::REQUEST_TIMEOUT, "the body has come too slowly");
    let take = |bytes: usize| {
        Arc::clone(budget)
            .try_acquire_many_owned(bytes as u32)
            .map_err(|_| Problem::busy("too much input waits for the engine"))
    };
    let is_too_large = body.size_hint().lower() > LARGEST as u64;
    let (mut chunks, end) = (body.into_data_stream(), Instant::now() + LONGEST);
    let mut receive = async || {
        let (mut bytes, mut share) = (Vec::new(), take(0)?);
        while !is_too_large
            && let Some(chunk) =
                timeout_at(end.min(Instant::now() + LONGEST_PAUSE), chunks.next()).await.map_err(too_slow)?
        {
            let chunk =
                chunk.map_err(|cause| Problem::new(StatusCode::BAD_REQUEST, format!("the body is broken: {cause}")))?;
            if bytes.len() + chunk.len() > LARGEST {
                return Err(too_large());
            }
            share.merge(take(chunk.len())?);
            bytes.extend_from_slice(&chunk);
        }
        match is_too_large {
            true => Err(too_large()),
            // It could unpack to a thousand times the limit.
            false if bytes.starts_with(&GZIP) => {
                Err(Problem::new(StatusCode::UNSUPPORTED_MEDIA_TYPE, "send the body without gzip"))
            }
            false => Ok((bytes, share)),
        }
    };
    let received = receive().await;
    if received.as_ref().is_err_and(|problem| problem.status != StatusCode::REQUEST_TIMEOUT) {
        // Many clients read no response until they have sent all, and would only see the connection break.
        tokio::spawn(timeout_at(Instant::now() + LONGEST_PAUSE, async move {
            while let Some(Ok(_)) = chunks.next().await {}
        }));
    }
    received
}
