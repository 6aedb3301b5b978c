//! Takes in what requests bring between shots, and stores it before they are answered.

use std::sync::Arc;

use super::Session;
use super::state::{Posted, Response};
use crate::error::{Error, ErrorKind};
use crate::input::{self, Batch, Parsed, RequestKey, Shot};

/// The most bytes of the changes that wait for a time point. Each counts with at least `LEAST_BYTES`.
const MOST_WAITING: usize = 64 << 20;
const LEAST_BYTES: usize = 4 << 10;

impl Session {
    /// The response that the request with this key has had.
    pub(crate) fn response_to(&self, key: RequestKey) -> Option<&Response> {
        self.requests.response(key)
    }

    /// Stores a change of the standing facts for the next time point. Fails with [`ErrorKind::Limit`] if too many wait.
    pub(crate) fn post_change(&mut self, shot: &Shot, key: Option<RequestKey>) -> Result<Response, Error> {
        let wrong = || Error::new(ErrorKind::Shot, "beside a source, a shot must be a try or change standing facts");
        let text = shot.text().ok_or_else(wrong)?;
        input::read_change(text, &self.setup).map_err(|error| Error::new(ErrorKind::Shot, error.to_string()))?;
        if self.requests.changes.iter().map(|text| text.len().max(LEAST_BYTES)).sum::<usize>() >= MOST_WAITING {
            return Err(Error::new(ErrorKind::Limit, "too many changes wait for the next time point"));
        }
        let body = format!(r#"{{"shot": {}, "result": "PENDING"}}"#, self.shots + 1);
        self.post(Some(Posted::Change(text.into())), key, Response::new(body, false, String::new))
    }

    pub(crate) fn post_batch(
        &mut self,
        batch: &Arc<Batch>,
        key: Option<RequestKey>,
        response: Response,
    ) -> Result<Response, Error> {
        let is_needed = self.store.is_some() && batch.len() > 0;
        self.post(is_needed.then(|| Posted::Batch(Arc::clone(batch))), key, response)
    }

    fn post(&mut self, input: Option<Posted>, key: Option<RequestKey>, response: Response) -> Result<Response, Error> {
        let posted = Vec::from_iter(input.into_iter().chain(key.map(|key| Posted::Key(key, response.clone()))));
        if let Some(store) = self.store.as_mut().filter(|_| !posted.is_empty()) {
            store.post(self.shots, &posted)?;
        }
        posted.into_iter().for_each(|posted| self.requests.add(posted));
        Ok(response)
    }

    /// Puts what has been posted on the disk.
    pub(crate) fn sync(&mut self) -> Result<(), Error> {
        self.store.as_mut().map_or(Ok(()), |store| store.sync())
    }

    /// Puts the changes that wait before the edits of a shot.
    pub(super) fn add_changes(&self, parsed: &mut Parsed) {
        let mut edits = Vec::new();
        for text in &self.requests.changes {
            match input::read_change(text, &self.setup) {
                Ok(change) => {
                    edits.extend(change.edits);
                    parsed.undeclared.extend(change.undeclared);
                    parsed.opens.extend(change.opens);
                    parsed.warnings.extend(change.warnings);
                }
                // The rules have changed since it was checked.
                Err(error) => {
                    parsed.warnings.push((error.to_string(), format!("warning: {error}; that change is dropped")))
                }
            }
        }
        parsed.edits.splice(..0, edits);
    }
}
