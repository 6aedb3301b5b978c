//! DLV's protocol, over pipes.

use std::process::Command;

use crate::process::{BINARY, Folder, Running};

fn run(client: &mut Running, commands: &[&str]) -> Vec<String> {
    commands.iter().for_each(|command| client.send(command));
    std::iter::repeat_with(|| client.line()).take_while(|line| line != "<END>").collect()
}

#[test]
#[cfg(unix)]
fn thinkengine_finds_it_by_name_and_waits_for_each_end() {
    let folder = Folder::with_program(
        "act(left) v act(right).\n:- act(X), wall(X).\n:~ act(left). [3@2]\n:~ act(right), far. [9@1]\nodd(1/0).",
    );
    std::os::unix::fs::symlink(BINARY, folder.path("Incremental_DLV2.exe")).unwrap();
    let mut client =
        Running::new(Command::new(folder.path("Incremental_DLV2.exe")).args(["--filter=act/1,seen/2", "--stdin"]));
    let load = |name: &str, more: &str| format!("<load path=\"{}\"{more}/>", folder.path(name).display());
    client.send(&load("p.lp", " background=\"true\""));
    let mut shot = |facts: &str| {
        folder.write("R&D <1>.asp", facts);
        run(&mut client, &[&load("R&D <1>.asp", ""), "<run/>"])
    };
    assert_eq!(shot("wall(right). seen(1,\"s\"). hidden."), ["{act(left), seen(1,\"s\")}", "COST 3@2"]);
    assert_eq!(shot("far."), ["{act(right)}", "COST 0@2 9@1"]);
    assert_eq!(shot("wall(left;right)."), ["INCOHERENT"]);
    client.send("<exit/>");
    assert_eq!(client.wait(), (0, String::new(), String::new()));
}

#[test]
fn rules_add_up_and_facts_last_for_one_run() {
    let folder = Folder::with_program("b(X) :- a(X). a(1).");
    folder.write("more.lp", "c(X) :- b(X).");
    folder.write("facts", "a(2).");
    folder.write("unsafe.lp", "d(X).");
    let mut client = folder.start("dlv --isd -t");
    assert_eq!(
        run(&mut client, &["<load path=\"p.lp\"/>", "<load path=\"facts\" permanently=\"true\"/>", "<run />"]),
        ["{a(1), a(2), b(1), b(2)}"]
    );
    assert_eq!(run(&mut client, &["<run/>"]), ["{}"]);
    assert_eq!(
        run(
            &mut client,
            &[
                "<load path=\"more.lp\"/>",
                "<load path=\"facts\" background=\"true\"/>",
                "<forget type=\"r\"/>",
                "<run/>"
            ]
        ),
        ["{a(2), b(2), c(2)}"]
    );
    for bad in ["<load path=\"absent\"/>", "<load path=\"unsafe.lp\"/>"] {
        assert_eq!(run(&mut client, &[bad, "<run/>"]), [""; 0]);
    }
    let ground = [
        "<ground run_mode=\"updateonly\"/>",
        "<ground run_mode=\"store\" store_path=\"stored\"/>",
        "<nonsense/>",
        "<ground run_mode=\"solve\"/>",
    ];
    assert_eq!(run(&mut client, &ground), ["{a(2), b(2), c(2)}"]);
    assert_eq!(folder.read("stored"), "#show.\n#show a(2).\n#show b(2).\n#show c(2).\n");
    assert_eq!(run(&mut client, &["<reset/>", "<ground/>", "<run/>"]), ["#show.", "{}"]);
    let (status, _, errors) = client.finish();
    assert!(
        status == 1
            && ["cannot read absent", "unsafe.lp:1:3", "<nonsense/>"].iter().all(|cause| errors.contains(cause)),
        "{errors}"
    );
}
