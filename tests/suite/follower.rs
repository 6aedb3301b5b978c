//! A run under `--follow`, whose replies are waited for.

use std::io::BufRead;
use std::os::unix::fs::PermissionsExt;
use std::os::unix::process::CommandExt;
use std::process::Command;
use std::sync::mpsc::{Receiver, channel};
use std::time::Duration;

use serde_json::Value;

use crate::process::{BINARY, Folder, Running, atoms};

/// Only a test that has failed waits this long.
pub const PATIENCE: Duration = Duration::from_secs(60);

pub struct Follower {
    pub running: Running,
    pub replies: Receiver<Value>,
    warnings: Receiver<String>,
    said: String,
}

impl Folder {
    pub fn permit(&self, name: &str, mode: u32) {
        std::fs::set_permissions(self.path(name), std::fs::Permissions::from_mode(mode)).unwrap();
    }

    pub fn point(&self, link: &str, target: &str) {
        std::os::unix::fs::symlink(target, self.path("new-link")).unwrap();
        self.rename("new-link", link);
    }

    /// As `command`, but never as root, whom no rights stop. Root runs a copy that another user can reach.
    pub fn command_of_user(&self, arguments: &str) -> Command {
        if !nix::unistd::geteuid().is_root() {
            return self.command(arguments);
        }
        let copy = self.path("overground");
        if !copy.exists() && std::fs::hard_link(BINARY, &copy).is_err() {
            assert!(Command::new("cp").arg(BINARY).arg(&copy).status().unwrap().success());
        }
        self.permit("", 0o777);
        let mut command = Command::new(copy);
        command.args(shlex::split(arguments).unwrap()).current_dir(self.path("")).uid(65534).gid(65534);
        command
    }
}

impl Follower {
    pub fn start(folder: &Folder, flags: &str) -> Self {
        Self::new(&mut folder.command_of_user(&format!("run p.lp --format json --follow {flags}")))
    }

    pub fn new(command: &mut Command) -> Self {
        let mut running = Running::new(command);
        let ((sender, replies), output) = (channel(), running.output.take().unwrap());
        // A kill may cut the last line short.
        let mut parsed = output.lines().map_while(|line| serde_json::from_str(&line.ok()?).ok());
        std::thread::spawn(move || parsed.try_for_each(|reply| sender.send(reply)));
        let ((sender, warnings), errors) = (channel(), std::io::BufReader::new(running.child.stderr.take().unwrap()));
        std::thread::spawn(move || errors.lines().map_while(Result::ok).try_for_each(|line| sender.send(line + "\n")));
        Self { running, replies, warnings, said: String::new() }
    }

    /// The next reply that is not repeated must have these atoms, or an error that starts so.
    #[track_caller]
    pub fn expect(&self, wanted: &str) {
        let mut replies = std::iter::from_fn(|| self.replies.recv_timeout(PATIENCE).ok());
        let reply = replies.find(|reply| reply["repeated"] != true).expect(wanted);
        assert!(
            atoms(&reply).join(" ") == wanted || reply["error"].as_str().is_some_and(|error| error.starts_with(wanted)),
            "{reply}"
        );
    }

    #[track_caller]
    pub fn expect_warning(&mut self, words: &str) {
        while !self.said.contains(words) {
            self.said += &self.warnings.recv_timeout(PATIENCE).unwrap_or_else(|_| panic!("{words}: {}", self.said));
        }
    }

    /// Returns what it has said.
    pub fn stop(mut self) -> String {
        self.running.signal("TERM");
        let status = self.running.child.wait().unwrap();
        self.said.extend(self.warnings.iter());
        assert!(status.code().is_some_and(|code| code < 2), "{status}: {}", self.said);
        self.said
    }

    /// Returns what it has said, and the replies that have not been taken. It must not have ended by itself.
    pub fn kill(mut self) -> (String, Vec<Value>) {
        self.running.child.kill().unwrap();
        let status = self.running.child.wait().unwrap();
        self.said.extend(self.warnings.iter());
        assert!(status.code().is_none(), "{status}: {}", self.said);
        (self.said, self.replies.iter().collect())
    }
}
