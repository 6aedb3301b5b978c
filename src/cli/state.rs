//! `overground state`.

use super::Fatal;
use super::args::StateArguments;
use crate::reply::json_list;
use crate::session::State;

/// Returns the line of JSON to print.
pub fn state(arguments: &StateArguments) -> Result<String, Fatal> {
    if let Some(time) = arguments.rewind {
        State::rewind(&arguments.folder, time)?;
    }
    if arguments.forget_offsets {
        State::forget_offsets(&arguments.folder)?;
    }
    let state = State::read(&arguments.folder)?;
    let mut text =
        format!(r#"{{"format": {}, "shots": {}, "standing": {}"#, state.format(), state.shots(), state.standing());
    if let Some(time) = state.time() {
        text += &format!(r#", "time": {time}"#);
    }
    let offsets: Vec<_> = state
        .offsets()
        .map(|(partition, offset)| format!("{}: {offset}", serde_json::Value::from(partition)))
        .collect();
    if !offsets.is_empty() {
        text += &format!(r#", "offsets": {{{}}}"#, offsets.join(", "));
    }
    if state.parts().next().is_some() {
        text += &format!(r#", "parts": {}"#, json_list(state.parts().map(|part| part.to_string())));
    }
    if arguments.facts {
        text += &format!(r#", "facts": {}"#, json_list(state.facts().map(|fact| fact.to_string())));
    }
    Ok(text + "}\n")
}
