//! All integration tests, in one binary, as each takes long to link.

mod oracle;
mod properties;
mod reference;
