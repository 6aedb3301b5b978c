//! DLV's protocol over TCP, on a loopback port that the test's own server chooses.

use std::io::{BufRead, BufReader, Read, Write};
use std::net::{Shutdown, TcpStream};

use crate::process::{Folder, Running};

fn start(folder: &Folder) -> (Running, String) {
    let mut server = folder.start("dlv --mode=1 --port 0 --no-facts");
    let mut line = String::new();
    BufReader::new(server.child.stderr.as_mut().unwrap()).read_line(&mut line).unwrap();
    let address = line.trim().strip_prefix("listening on ").unwrap().to_owned();
    assert!(address.starts_with("127.0.0.1:"));
    (server, address)
}

fn converse(address: &str, commands: &str) -> String {
    let mut stream = TcpStream::connect(address).unwrap();
    stream.write_all(commands.as_bytes()).unwrap();
    stream.shutdown(Shutdown::Write).unwrap();
    let mut output = String::new();
    stream.read_to_string(&mut output).unwrap();
    output
}

#[test]
fn each_connection_has_its_own_session_and_a_stalled_one_harms_none() {
    let folder = Folder::with_program("b :- a. a.");
    let (_server, address) = start(&folder);
    let mut stalled = TcpStream::connect(&address).unwrap();
    stalled.write_all(b"<load path=\"p.lp\"/>\n<ru").unwrap();
    assert_eq!(converse(&address, "<run/>\n<load path=\"p.lp\"/>\n<run/>\n"), "{}\n<END>\n{b}\n<END>\n");
    assert!(converse(&address, &"x".repeat((64 << 10) + 1)).contains("64 KiB"));
}

#[cfg(unix)]
#[test]
fn a_client_stays_in_the_folder_and_runs_only_what_is_allowed() {
    let (folder, outside) = (Folder::with_program("a."), Folder::with_program("secret."));
    std::os::unix::fs::symlink(outside.path(""), folder.path("link")).unwrap();
    folder.write("include.lp", "#include \"link/p.lp\".");
    let (_server, address) = start(&folder);
    for (command, cause) in [
        (format!(r#"<load path="{}"/>"#, outside.path("p.lp").display()), "not inside"),
        (r#"<load path="link/p.lp"/>"#.into(), "not inside"),
        (r#"<load path="include.lp"/>"#.into(), "#include"),
        (r#"<ground run_mode="store" store_path="link/new/"/>"#.into(), "not inside"),
        (r#"<ground run_mode="store" store_path="new/../link/x"/>"#.into(), "not inside"),
        (r#"<ground run_mode="solve" solve_with="touch ran"/>"#.into(), "--allow-solver"),
    ] {
        let output = converse(&address, &command);
        assert!(output.starts_with("ERROR: ") && output.contains(cause), "{command}: {output}");
    }
    assert!(!folder.path("ran").exists() && std::fs::read_dir(outside.path("")).unwrap().count() == 1);
}

#[test]
fn the_server_replaces_only_what_it_has_stored() {
    let folder = Folder::with_program("a.");
    let (_server, address) = start(&folder);
    let store = |path| {
        converse(&address, &format!("<load path=\"p.lp\"/>\n<ground run_mode=\"store\" store_path=\"{path}\"/>\n"))
    };
    assert!(store("p.lp").contains("only what it has stored") && folder.read("p.lp") == "a.");
    assert!(!store("out").contains("ERROR") && !store("./out").contains("ERROR"));
    folder.write("out", "now the user's");
    assert!(store("out").contains("only what it has stored") && folder.read("out") == "now the user's");
}

#[test]
fn the_memory_limit_refuses_a_run() {
    let script = "<load path=\"p.lp\"/>\n<run/>\n";
    let (status, _, errors) = Folder::with_program("n(0). n(X+1) :- n(X).").run("dlv --max-memory 60M", script);
    assert!(status == 1 && errors.contains("limit of 60 MB"), "{errors}");
}

#[test]
fn a_folder_gets_a_file_for_each_shot() {
    let folder = Folder::with_program("a.");
    let script = "<load path=\"p.lp\"/>\n<ground run_mode=\"store\" store_path=\"out/\"/>\n".repeat(2);
    let (status, _, errors) =
        folder.run("dlv --output=1 --incremental-simpl-desimpl --mode=0 --istats --time --filter=a/0.", &script);
    assert_eq!(status, 0, "{errors}");
    assert!(folder.read("out/shot.0").contains("#show a.") && folder.path("out/shot.1").exists());
}
