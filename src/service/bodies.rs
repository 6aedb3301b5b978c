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
    if body.size_hint().lower() > LARGEST as u64 {
        return Err(too_large());
    }
    let (mut chunks, end) = (body.into_data_stream(), Instant::now() + LONGEST);
    let (mut bytes, mut share) = (Vec::new(), take(0)?);
    while let Some(chunk) =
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
    // It could unpack to a thousand times the limit.
    if bytes.starts_with(&GZIP) {
        return Err(Problem::new(StatusCode::UNSUPPORTED_MEDIA_TYPE, "send the body without gzip"));
    }
    Ok((bytes, share))
}
