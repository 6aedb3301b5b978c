//! The way from a request to the run's thread, with the bounds on what waits there.

use std::sync::Arc;

use tokio::sync::{OwnedSemaphorePermit, Semaphore, SetOnce, oneshot};

use super::problem::Problem;
use crate::error::Error;
use crate::input::{PostReader, RequestKey, Shots};
use crate::run::requests::{Arrivals, Desk, Inbox, Input, Post};
use crate::session::Response;

/// The most requests that wait for the run, and the most bytes of the bodies that are being received or wait.
const MOST_WAITING: usize = 256;
const MOST_BYTES: usize = 128 << 20;

pub(super) struct Connection {
    pub inbox: Inbox,
    pub sources: Vec<PostReader>,
}

impl Connection {
    pub fn new(shots: &Shots) -> (Self, Arrivals) {
        let (inbox, arrivals) = Inbox::new(shots);
        (Self { inbox, sources: shots.post_readers() }, arrivals)
    }
}

pub(super) struct Link {
    connection: SetOnce<Connection>,
    places: Arc<Semaphore>,
    pub bytes: Arc<Semaphore>,
}

impl Default for Link {
    fn default() -> Self {
        let [places, bytes] = [MOST_WAITING, MOST_BYTES].map(|permits| Arc::new(Semaphore::new(permits)));
        Self { connection: SetOnce::new(), places, bytes }
    }
}

impl Link {
    pub fn connect(&self, connection: Connection) {
        let _ = self.connection.set(connection);
    }

    pub fn is_ready(&self) -> bool {
        self.connection.initialized()
    }

    /// Waits until the run has started.
    pub async fn connection(&self) -> &Connection {
        self.connection.wait().await
    }

    /// A place in the queue. It goes with the request, as that stays there although its client may leave.
    fn place(&self) -> Result<OwnedSemaphorePermit, Problem> {
        Arc::clone(&self.places).try_acquire_owned().map_err(|_| Problem::busy("too many requests wait for the engine"))
    }

    /// `bytes` are given back once the input is stored.
    pub async fn post(
        &self,
        (input, bytes): (Input, OwnedSemaphorePermit),
        key: Option<RequestKey>,
    ) -> Result<Result<Response, Error>, Problem> {
        let (place, (sender, response)) = (self.place()?, oneshot::channel());
        let respond = Box::new(move |response| {
            drop((place, bytes));
            let _ = sender.send(response);
        });
        self.connection().await.inbox.post(Post { input, key, respond });
        response.await.map_err(|_| Problem::stopping())
    }

    /// Has some work done between two shots.
    pub async fn ask<T: Send + 'static>(
        &self,
        work: impl FnOnce(&mut Desk<'_>) -> T + Send + 'static,
    ) -> Result<T, Problem> {
        let (place, (sender, result)) = (self.place()?, oneshot::channel());
        self.connection().await.inbox.run(move |desk| {
            let result = work(desk);
            drop(place);
            let _ = sender.send(result);
        });
        result.await.map_err(|_| Problem::stopping())
    }
}
