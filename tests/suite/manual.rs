//! Runs the commands of the manual, and compares what they print.
//!
//! A page runs in a folder of its own. A block after a paragraph that ends with "`name`:" is saved under that name.
//! In a `console` block, a line after `$ ` is a command, and the lines up to the next are what it prints.

use std::path::Path;
use std::process::Command;

use crate::process::{BINARY, Folder};

const ROOT: &str = env!("CARGO_MANIFEST_DIR");

/// The language and the text of each block, with the paragraph before it.
fn blocks(page: &str) -> Vec<(&str, &str, &str)> {
    let parts = Vec::from_iter(page.split("```"));
    let blocks = parts.chunks_exact(2).map(|pair| (pair[0].trim_end(), pair[1].split_once('\n').unwrap()));
    blocks.map(|(before, (language, text))| (before, language, text)).collect()
}

fn file_name(paragraph: &str) -> Option<&str> {
    paragraph.strip_suffix("`:")?.rsplit('`').next().filter(|name| name.contains('.') && !name.contains(' '))
}

/// Each command with what it prints. A line that ends with `\` or `|` goes on in the next.
fn commands(console: &str) -> Vec<(String, String)> {
    let mut commands: Vec<(String, String)> = Vec::new();
    for line in console.split_inclusive('\n') {
        match (line.strip_prefix("$ "), commands.last_mut()) {
            (Some(command), _) => commands.push((command.into(), String::new())),
            (None, Some((command, _))) if command.trim_end().ends_with(['\\', '|']) => command.push_str(line),
            (None, last) => last.expect("a console starts with a command").1.push_str(line),
        }
    }
    commands
}

/// Returns how many commands it has run.
fn check(name: &str) -> usize {
    let (page, folder) = (std::fs::read_to_string(Path::new(ROOT).join(name)).unwrap(), Folder::new());
    std::os::unix::fs::symlink(Path::new(ROOT).join("datasets"), folder.path("datasets")).unwrap();
    let path = format!("{}:{}", Path::new(BINARY).parent().unwrap().display(), std::env::var("PATH").unwrap());
    let mut count = 0;
    for (before, language, text) in blocks(&page) {
        if language != "console" {
            file_name(before).inspect(|name| folder.write(name, text));
            continue;
        }
        for (command, wanted) in commands(text) {
            let script = format!("exec 2>&1\n{command}");
            let ended = Command::new("sh")
                .args(["-c", &script])
                .current_dir(folder.path(""))
                .env("PATH", &path)
                .output()
                .unwrap();
            let printed = String::from_utf8_lossy(&ended.stdout);
            assert!(printed == wanted, "{name}: $ {command}printed:\n{printed}");
            count += 1;
        }
    }
    count
}

#[test]
fn the_page_on_debugging_prints_what_it_says() {
    assert!(check("docs/debugging.md") >= 6);
}
