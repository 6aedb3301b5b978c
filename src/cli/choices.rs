//! Flags whose value is one of some words.

use clap::builder::{PossibleValuesParser, TypedValueParser};

use crate::options::words::Choices;

pub fn choice<T: Copy + Send + Sync>(choices: Choices<T>) -> impl TypedValueParser<Value = T> {
    let meaning =
        |word: String| choices.iter().find(|(name, _)| *name == word).map(|&(_, value)| value).ok_or("unknown value");
    PossibleValuesParser::new(choices.iter().map(|&(name, _)| name)).try_map(meaning)
}
