//! Runs the commands of the manual, compares what they print, and follows its links.
//!
//! A page runs in a folder of its own, which looks like a checkout that has been built. A block after a paragraph that
//! ends with "`name`:" is saved under that name. In a `console` block, a line after `$ ` is a command, and the lines up
//! to the next are what it prints. Any other block fails the test, unless something else is known to run it.

use std::collections::BTreeSet;
use std::os::unix::fs::symlink;
use std::path::{Path, PathBuf};
use std::process::{Command, Stdio};

use crate::process::{BINARY, Folder};

const ROOT: &str = env!("CARGO_MANIFEST_DIR");
const GLOSSARY: &str = "docs/glossary.md";
/// A page for users links its first use of each of these to the glossary.
const JARGON: [&str; 3] = ["OPT", "residual", "settled"];
const FOR_DEVELOPERS: [&str; 3] =
    ["docs/developers/architecture.md", "docs/developers/development.md", "docs/developers/solver.md"];

fn path(name: impl AsRef<Path>) -> PathBuf {
    Path::new(ROOT).canonicalize().unwrap().join(name)
}

fn read(name: impl AsRef<Path>) -> String {
    std::fs::read_to_string(path(name)).unwrap()
}

/// The names of the README and of all pages in `docs`.
fn pages() -> Vec<String> {
    let files = ["docs", "docs/developers"].into_iter().flat_map(|folder| {
        path(folder).read_dir().unwrap().map(move |entry| format!("{folder}/{}", entry.unwrap().file_name().display()))
    });
    files.filter(|name| name.ends_with(".md")).chain(["README.md".into()]).collect()
}

/// A fenced block of code.
struct Block<'a> {
    /// The prose since the block before.
    before: &'a str,
    language: &'a str,
    text: &'a str,
}

impl Block<'_> {
    /// The name under which the page tells its reader to save it.
    fn file_name(&self) -> Option<&str> {
        let name = self.before.trim_end().strip_suffix("`:")?.rsplit('`').next()?;
        (name.contains('.') && !name.contains([' ', '/'])).then_some(name)
    }

    /// Whether it is one of the README's that build or test the project, or that another test runs.
    fn is_run_elsewhere(&self) -> bool {
        match self.language {
            "sh" if self.text.contains(" serve ") => read("tests/service/test_page.py").contains(r#""README.md""#),
            "sh" => {
                let scripts = read(".ci/run") + &read("tools/release");
                self.text.lines().all(|command| scripts.lines().any(|line| line.starts_with(command)))
            }
            "rust" => read("src/lib.rs").contains(r#"#[doc = include_str!("../README.md")]"#),
            "python" => read("python/tests/test_manual.py").contains(r#""README.md""#),
            _ => false,
        }
    }
}

fn blocks(page: &str) -> Vec<Block<'_>> {
    let segments = Vec::from_iter(page.split("```"));
    assert!(segments.len() % 2 == 1, "a block is not closed");
    let blocks = segments.chunks_exact(2).map(|pair| (pair[0], pair[1].split_once('\n').unwrap()));
    blocks.map(|(before, (language, text))| Block { before, language, text }).collect()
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

/// What a command prints, on standard output and standard error. It must succeed.
fn output_of(command: &str, folder: &Folder) -> String {
    let search_path = format!("{}:{}", folder.path("target/release").display(), std::env::var("PATH").unwrap());
    let ended = Command::new("bash")
        .args(["-o", "pipefail", "-c", &format!("exec 2>&1\n{command}")])
        .current_dir(folder.path(""))
        .env("PATH", search_path)
        .stdin(Stdio::null())
        .output()
        .unwrap();
    let printed = String::from_utf8_lossy(&ended.stdout).into_owned();
    assert!(ended.status.success(), "$ {command}ended with {}:\n{printed}", ended.status);
    printed
}

fn run_page(name: &str) {
    let (page, folder) = (read(name), Folder::new());
    symlink(path("datasets"), folder.path("datasets")).unwrap();
    std::fs::create_dir_all(folder.path("target/release")).unwrap();
    symlink(BINARY, folder.path("target/release/overground")).unwrap();

    // The last file that was saved, until a command has run after it.
    let mut unused = None;
    let blocks = blocks(&page);
    assert!(blocks.iter().any(|block| block.language == "console"), "{name} has no command");
    for block in &blocks {
        if block.language == "console" {
            for (command, wanted) in commands(block.text) {
                let printed = output_of(&command, &folder);
                assert!(printed == wanted, "{name}: $ {command}printed:\n{printed}\nbut the page has:\n{wanted}");
                unused = None;
            }
        } else if let Some(file) = block.file_name() {
            folder.write(file, block.text);
            unused = Some(file);
        } else {
            assert!(name == "README.md" && block.is_run_elsewhere(), "{name}: no test runs\n{}", block.text);
        }
    }
    assert_eq!(unused, None, "{name}: no command follows this file");
}

#[test]
fn the_readme_prints_what_it_says() {
    run_page("README.md");
}

#[test]
fn the_guide_prints_what_it_says() {
    run_page("docs/guide.md");
}

#[test]
fn the_recipes_print_what_they_say() {
    run_page("docs/recipes.md");
}

#[test]
fn the_page_on_the_paper_prints_what_it_says() {
    run_page("docs/developers/paper.md");
}

#[test]
fn the_page_on_debugging_prints_what_it_says() {
    run_page("docs/debugging.md");
}

/// What lies outside all pairs of a delimiter.
fn outside(text: &str, delimiter: &str) -> String {
    text.split(delimiter).step_by(2).collect()
}

/// The text of a page without its code, in runs. A run that is the text of a link comes with the link's target.
fn prose(page: &str) -> Vec<(String, Option<String>)> {
    let text = outside(&outside(page, "```"), "`");
    let (mut runs, mut rest) = (Vec::new(), text.as_str());
    while let Some((before, after)) = rest.split_once("](") {
        let (plain, label) = before.rsplit_once('[').expect("a link has a text");
        let (target, after) = after.split_once(')').expect("a link is closed");
        runs.extend([(plain.into(), None), (label.into(), Some(target.into()))]);
        rest = after;
    }
    runs.push((rest.into(), None));
    runs
}

/// The anchors that GitHub makes of a page's headings.
fn anchors(page: &str) -> BTreeSet<String> {
    let anchor = |heading: &str| {
        let words = heading.trim_start_matches('#').trim().to_lowercase().replace(' ', "-");
        words.chars().filter(|&letter| letter.is_alphanumeric() || letter == '-' || letter == '_').collect()
    };
    outside(page, "```").lines().filter(|line| line.starts_with('#')).map(anchor).collect()
}

/// The file that a link on a page leads to, and the anchor in it.
fn resolve<'a>(page: &str, target: &'a str) -> (PathBuf, Option<&'a str>) {
    let (file, anchor) = target.split_once('#').map_or((target, None), |(file, anchor)| (file, Some(anchor)));
    let file = if file.is_empty() { path(page) } else { path(page).with_file_name(file) };
    (file.canonicalize().unwrap_or(file), anchor)
}

fn relative_links(page: &str) -> impl Iterator<Item = String> {
    prose(&read(page)).into_iter().filter_map(|(_, target)| target).filter(|target| !target.contains("://"))
}

#[test]
fn every_link_leads_somewhere() {
    let mut broken = Vec::new();
    for page in pages() {
        for target in relative_links(&page) {
            let (file, anchor) = resolve(&page, &target);
            if !file.exists() || anchor.is_some_and(|anchor| !anchors(&read(file)).contains(anchor)) {
                broken.push(format!("{page}: {target}"));
            }
        }
    }
    assert!(broken.is_empty(), "{broken:#?}");
}

#[test]
fn the_readme_links_to_every_page() {
    let links = BTreeSet::from_iter(relative_links("README.md"));
    let missing = Vec::from_iter(pages().into_iter().filter(|page| page != "README.md" && !links.contains(page)));
    assert!(missing.is_empty(), "{missing:?}");
}

#[test]
fn jargon_is_linked_to_the_glossary_where_a_page_first_uses_it() {
    let mut unlinked = Vec::new();
    for page in pages().iter().filter(|&page| page != GLOSSARY && !FOR_DEVELOPERS.contains(&page.as_str())) {
        let runs = prose(&read(page));
        for term in JARGON {
            let is_term = |word: &str| word.strip_suffix('s').unwrap_or(word).eq_ignore_ascii_case(term);
            let first = runs.iter().find(|(text, _)| text.split(|letter: char| !letter.is_alphabetic()).any(is_term));
            let Some((_, target)) = first else { continue };
            let anchor = term.to_lowercase();
            if target.as_ref().is_none_or(|target| resolve(page, target) != (path(GLOSSARY), Some(&anchor))) {
                unlinked.push(format!("{page}: the first `{term}` must link to glossary.md#{anchor}"));
            }
        }
    }
    assert!(unlinked.is_empty(), "{unlinked:#?}");
}
