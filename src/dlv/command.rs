//! The commands of DLV's protocol. They look like XML, but clients escape nothing in a path.

use crate::syntax::excerpt;

#[derive(Debug, PartialEq, Eq)]
pub(super) enum Command<'a> {
    Load {
        path: &'a str,
        background: bool,
    },
    /// With the external solver, if one is named.
    Run(Option<&'a str>),
    Print,
    Update,
    Store(&'a str),
    Forget,
    Reset,
    Exit,
}

/// The start of an attribute, as its name, its quote and what follows that.
fn attribute_start(text: &str) -> Option<(&str, char, &str)> {
    let (name, rest) = text.trim_start().split_once('=')?;
    let (name, rest) = (name.trim_end(), rest.trim_start());
    let quote = rest.chars().next().filter(|quote| matches!(quote, '"' | '\''))?;
    (!name.is_empty() && name.chars().all(|letter| letter.is_ascii_alphanumeric() || letter == '_'))
        .then(|| (name, quote, &rest[1..]))
}

/// A value ends at the first quote after which the command can go on.
fn attributes(mut text: &str) -> Option<Vec<(&str, &str)>> {
    let mut found = Vec::new();
    while !text.trim().is_empty() {
        let (name, quote, rest) = attribute_start(text)?;
        let goes_on = |after: &str| {
            after.trim().is_empty() || (after.starts_with(char::is_whitespace) && attribute_start(after).is_some())
        };
        let (end, _) = rest.match_indices(quote).find(|&(end, _)| goes_on(&rest[end + 1..]))?;
        found.push((name, &rest[..end]));
        text = &rest[end + 1..];
    }
    Some(found)
}

/// Whether a client that sent this line waits for `<END>`, even if the line is wrong.
pub(super) fn awaits_end(line: &str) -> bool {
    let line = line.trim_start();
    line.starts_with("<run")
        || (line.starts_with("<ground") && (line.contains("\"solve\"") || line.contains("'solve'")))
}

/// `None` for a blank line, a comment or an XML declaration.
pub(super) fn parse(line: &str) -> Result<Option<Command<'_>>, String> {
    let line = line.trim();
    if line.is_empty() || (line.starts_with("<!--") && line.ends_with("-->")) || line.starts_with("<?xml") {
        return Ok(None);
    }
    let malformed = || format!("expected a command such as `<run/>`, found `{}`", excerpt(line));
    let inside = line.strip_prefix('<').and_then(|rest| rest.strip_suffix("/>")).ok_or_else(malformed)?;
    let (name, rest) = inside.split_once(char::is_whitespace).unwrap_or((inside, ""));
    let attributes = attributes(rest).ok_or_else(malformed)?;
    let get = |wanted| attributes.iter().find(|(name, _)| *name == wanted).map(|&(_, value)| value);
    let need = |wanted| get(wanted).ok_or_else(|| format!("this `<{name}/>` needs `{wanted}`"));
    let (command, known): (_, &[&str]) = match name {
        "load" => {
            let background = get("background")
                .unwrap_or("false")
                .to_ascii_lowercase()
                .parse()
                .map_err(|_| "`background` must be `true` or `false`")?;
            (Command::Load { path: need("path")?, background }, &["path", "background", "permanently"])
        }
        "ground" => {
            let command = match get("run_mode").unwrap_or("print") {
                "print" => Command::Print,
                "updateonly" => Command::Update,
                "solve" => Command::Run(get("solve_with")),
                "store" => Command::Store(need("store_path")?),
                other => {
                    return Err(format!(
                        "`run_mode` must be `print`, `updateonly`, `solve` or `store`, not `{}`",
                        excerpt(other)
                    ));
                }
            };
            (command, &["run_mode", "solve_with", "store_path"])
        }
        "run" => (Command::Run(None), &[]),
        "forget" => (Command::Forget, &["type"]),
        "reset" => (Command::Reset, &[]),
        "exit" => (Command::Exit, &[]),
        _ => return Err(malformed()),
    };
    match attributes.iter().find(|(attribute, _)| !known.contains(attribute)) {
        Some((attribute, _)) => Err(format!("`<{name}/>` has no attribute `{attribute}`")),
        None => Ok(Some(command)),
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_path_is_taken_as_it_is() {
        for path in [r"C:\Games\R&D <1>\a.asp", r#"/tmp/say "hi"/x=1.lp"#, "it's/>here"] {
            let line = format!(r#"<load path="{path}" background="true" />"#);
            assert_eq!(parse(&line), Ok(Some(Command::Load { path, background: true })));
        }
    }
}
