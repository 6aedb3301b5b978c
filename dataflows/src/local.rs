//! Data that timely exchanges only among the workers of one process.

use serde::{Deserialize, Deserializer, Serialize, Serializer, de, ser};

/// Timely requires that exchanged data can be serialised, but within a process it only moves it. This wrapper
/// meets the requirement, and fails if it is ever serialised.
#[derive(Clone)]
pub(crate) struct Local<T>(pub T);

/// Items, each with its place in a list.
pub(crate) type Numbered<T> = Vec<(usize, Local<T>)>;

const STAYS: &str = "this data never leaves its process";

impl<T> Serialize for Local<T> {
    fn serialize<S: Serializer>(&self, _: S) -> Result<S::Ok, S::Error> {
        Err(ser::Error::custom(STAYS))
    }
}

impl<'de, T> Deserialize<'de> for Local<T> {
    fn deserialize<D: Deserializer<'de>>(_: D) -> Result<Self, D::Error> {
        Err(de::Error::custom(STAYS))
    }
}
