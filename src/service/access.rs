//! Who may call: whoever has the token if there is one, and no web page but our own.

use std::net::IpAddr;

use axum::http::uri::Authority;
use axum::http::{HeaderMap, HeaderName, HeaderValue, StatusCode, header};
use hmac::{Hmac, Mac};
use sha2::Sha256;

use super::problem::Problem;

/// Each response has these, so that no other page can frame or embed it, and ours runs only its own files.
pub(super) static HEADERS: [(HeaderName, HeaderValue); 4] = [
    (
        header::CONTENT_SECURITY_POLICY,
        HeaderValue::from_static("default-src 'self'; base-uri 'none'; form-action 'none'; frame-ancestors 'none'"),
    ),
    (HeaderName::from_static("cross-origin-resource-policy"), HeaderValue::from_static("same-origin")),
    (header::X_CONTENT_TYPE_OPTIONS, HeaderValue::from_static("nosniff")),
    (header::CACHE_CONTROL, HeaderValue::from_static("no-store")),
];

pub(super) struct Access {
    /// A digest of the token. Digests are compared in constant time, whatever the length of a guess.
    token: Option<Vec<u8>>,
}

fn digest(token: &[u8]) -> Hmac<Sha256> {
    Hmac::new_from_slice(b"overground token").expect("any key will do").chain_update(token)
}

/// Whether no name server can point a host elsewhere.
fn is_fixed(host: &HeaderValue) -> bool {
    Authority::try_from(host.as_bytes()).is_ok_and(|authority| {
        let name = authority.host().trim_matches(['[', ']']);
        name.parse::<IpAddr>().is_ok() || name.eq_ignore_ascii_case("localhost")
    })
}

/// Browsers say where a request comes from in `Sec-Fetch-Site`, if its target is secure or local, and otherwise in `Origin`.
fn is_from_another_page(headers: &HeaderMap) -> bool {
    let site = headers.get("sec-fetch-site");
    let is_foreign = |origin: &HeaderValue| {
        let authority =
            origin.to_str().ok().and_then(|origin| origin.split_once("://")).map(|(_, authority)| authority);
        authority
            .zip(headers.get(header::HOST))
            .is_none_or(|(it, host)| !it.as_bytes().eq_ignore_ascii_case(host.as_bytes()))
    };
    // A proxy may change the host, so the browser's word counts first.
    site.is_none_or(|site| site != "same-origin")
        && (site.is_some_and(|site| site != "none") || headers.get(header::ORIGIN).is_some_and(is_foreign))
}

impl Access {
    pub fn new(token: Option<&str>) -> Self {
        Self { token: token.map(|token| digest(token.as_bytes()).finalize().into_bytes().to_vec()) }
    }

    pub fn has_token(&self) -> bool {
        self.token.is_some()
    }

    pub fn check(&self, headers: &HeaderMap) -> Result<(), Problem> {
        let forbidden = |cause| Err(Problem::new(StatusCode::FORBIDDEN, cause));
        if is_from_another_page(headers) {
            return forbidden("a page of another origin may not call this service");
        }
        let Some(token) = &self.token else {
            return match headers.get(header::HOST).is_none_or(is_fixed) {
                true => Ok(()),
                false => forbidden("without `--token-file`, the host must be `localhost` or an address"),
            };
        };
        let given = headers.get(header::AUTHORIZATION).and_then(|value| value.to_str().ok()?.split_once(' '));
        let given = given.filter(|(scheme, _)| scheme.eq_ignore_ascii_case("bearer"));
        match given.is_some_and(|(_, given)| digest(given.trim().as_bytes()).verify_slice(token).is_ok()) {
            true => Ok(()),
            false => {
                Err(Problem::new(StatusCode::UNAUTHORIZED, "this needs the token, as `Authorization: Bearer TOKEN`"))
            }
        }
    }
}
