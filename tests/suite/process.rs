//! Runs the binary in a folder of its own.

use std::io::{BufRead, BufReader, Read, Write};
use std::path::PathBuf;
use std::process::{Child, ChildStdout, Command, Stdio};

use serde_json::Value;

pub const BINARY: &str = env!("CARGO_BIN_EXE_overground");

pub struct Folder(tempfile::TempDir);

/// The exit status, standard output and standard error.
pub type Ended = (i32, String, String);

impl Folder {
    pub fn new() -> Self {
        Self(tempfile::tempdir().unwrap())
    }

    /// A folder with `p.lp` in it.
    pub fn with_program(program: &str) -> Self {
        let folder = Self::new();
        folder.write("p.lp", program);
        folder
    }

    pub fn path(&self, name: &str) -> PathBuf {
        self.0.path().join(name)
    }

    pub fn write(&self, name: &str, content: impl AsRef<[u8]>) {
        std::fs::create_dir_all(self.path(name).parent().unwrap()).unwrap();
        std::fs::write(self.path(name), content).unwrap();
    }

    pub fn append(&self, name: &str, content: impl AsRef<[u8]>) {
        let mut file = std::fs::File::options().append(true).create(true).open(self.path(name)).unwrap();
        file.write_all(content.as_ref()).unwrap();
    }

    pub fn rename(&self, from: &str, to: &str) {
        std::fs::rename(self.path(from), self.path(to)).unwrap();
    }

    /// Runs `p.lp` with these flags.
    pub fn outcome(&self, flags: &str, input: &str) -> Outcome {
        let (status, output, mut said) = self.run(&format!("run p.lp --format json {flags}"), input);
        let replies = replies(output);
        let errors = Vec::from_iter(replies.iter().filter_map(|reply| reply["error"].as_str()));
        said += &errors.join("\n");
        let shown = Vec::from_iter(replies.iter().filter(|reply| !atoms(reply).is_empty()));
        Outcome {
            status,
            shots: replies.len(),
            atoms: Vec::from_iter(shown.iter().flat_map(|reply| atoms(reply))).join(" "),
            times: shown.iter().filter_map(|reply| reply["time"].as_i64()).collect(),
            refused: errors.len(),
            said,
        }
    }

    pub fn read(&self, name: &str) -> String {
        std::fs::read_to_string(self.path(name)).unwrap()
    }

    pub fn command(&self, arguments: &str) -> Command {
        let mut command = Command::new(BINARY);
        command.args(shlex::split(arguments).unwrap()).current_dir(self.0.path());
        command
    }

    pub fn start(&self, arguments: &str) -> Running {
        Running::new(&mut self.command(arguments))
    }

    pub fn run(&self, arguments: &str, input: &str) -> Ended {
        let mut running = self.start(arguments);
        let mut pipe = running.child.stdin.take().unwrap();
        std::thread::scope(|scope| {
            // A wrong call ends before it reads, and a right one may have to write before it reads on.
            scope.spawn(move || pipe.write_all(input.as_bytes()));
            running.wait()
        })
    }
}

/// What a whole run has given.
#[derive(Debug)]
pub struct Outcome {
    pub status: i32,
    pub shots: usize,
    /// Those of all replies, and the times of the replies that have some.
    pub atoms: String,
    pub times: Vec<i64>,
    pub refused: usize,
    /// The warnings and the errors.
    pub said: String,
}

impl Outcome {
    /// It must have said each of `words`, and without any it must have said nothing.
    #[track_caller]
    pub fn check(&self, atoms: &str, refused: usize, words: &[&str]) {
        assert_eq!((&*self.atoms, self.refused), (atoms, refused), "{self:?}");
        assert!(
            words.iter().all(|word| self.said.contains(word)) && words.is_empty() == self.said.is_empty(),
            "{self:?}"
        );
    }
}

pub fn atoms(reply: &Value) -> Vec<&str> {
    reply["answers"][0]["atoms"].as_array().into_iter().flatten().filter_map(Value::as_str).collect()
}

pub fn gzip(bytes: impl AsRef<[u8]>) -> Vec<u8> {
    let mut packed = Vec::new();
    flate2::read::GzEncoder::new(bytes.as_ref(), flate2::Compression::fast()).read_to_end(&mut packed).unwrap();
    packed
}

pub fn replies(output: impl AsRef<[u8]>) -> Vec<Value> {
    output.as_ref().lines().map(|line| serde_json::from_str(&line.unwrap()).unwrap()).collect()
}

/// It is killed when a test fails.
pub struct Running {
    pub child: Child,
    pub output: Option<BufReader<ChildStdout>>,
}

impl Running {
    pub fn new(command: &mut Command) -> Self {
        let mut child = command.stdin(Stdio::piped()).stdout(Stdio::piped()).stderr(Stdio::piped()).spawn().unwrap();
        Self { output: child.stdout.take().map(BufReader::new), child }
    }

    pub fn send(&mut self, line: &str) {
        self.child.stdin.as_mut().unwrap().write_all(format!("{line}\n").as_bytes()).unwrap();
    }

    pub fn line(&mut self) -> String {
        let mut line = String::new();
        assert!(
            self.output.as_mut().unwrap().read_line(&mut line).unwrap() > 0,
            "the output ended: {:?}",
            self.finish()
        );
        line.trim_end().to_owned()
    }

    pub fn shot(&mut self, line: &str) -> Value {
        self.send(line);
        serde_json::from_str(&self.line()).unwrap()
    }

    pub fn signal(&self, name: &str) {
        assert!(
            Command::new("sh").args(["-c", &format!("kill -{name} {}", self.child.id())]).status().unwrap().success()
        );
    }

    /// Closes its input, and waits for its end.
    pub fn finish(&mut self) -> Ended {
        drop(self.child.stdin.take());
        self.wait()
    }

    pub fn wait(&mut self) -> Ended {
        let (mut output, mut errors) = (String::new(), String::new());
        self.output.iter_mut().for_each(|pipe| _ = pipe.read_to_string(&mut output).unwrap());
        self.child.stderr.iter_mut().for_each(|pipe| _ = pipe.read_to_string(&mut errors).unwrap());
        (self.child.wait().unwrap().code().unwrap_or(-1), output, errors)
    }
}

impl Drop for Running {
    fn drop(&mut self) {
        let _ = self.child.kill();
        let _ = self.child.wait();
    }
}
