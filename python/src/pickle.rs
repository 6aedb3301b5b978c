//! A reply or an answer as bytes, which only the same release reads.

pub fn to_bytes(value: &impl serde::Serialize) -> Vec<u8> {
    bincode::serialize(&(env!("CARGO_PKG_VERSION"), value)).unwrap_or_default()
}

pub fn from_bytes<T: serde::de::DeserializeOwned>(bytes: &[u8]) -> Option<T> {
    let (version, value): (String, T) = bincode::deserialize(bytes).ok()?;
    (version == env!("CARGO_PKG_VERSION")).then_some(value)
}
