//! Runs an external solver once, and reads what it prints.
//!
//! It understands clasp and clingo (`Answer:` and a line of atoms) and WASP and DLV (`{a, b}`).

use std::io::{BufRead, BufReader, Read, Write};
use std::process::{Child, Command, Stdio};
use std::time::{Duration, Instant};

use crossbeam_channel::{Sender, select};
use overground_dataflows::handoff::Literal;

use crate::solver::problem::Interrupt;
use crate::syntax::excerpt;

/// Atom `n` is shown as `a(n)`, so that users' strings never pass through the solver's output.
pub(in crate::solver) fn name(atom: Literal) -> String {
    format!("a({atom})")
}

/// What a solver said.
pub(in crate::solver) enum Said {
    Model(Vec<Literal>),
    Unsatisfiable,
    Optimum,
    Nonsense(String),
}

/// All that a solver said, and whether it ran to its end.
pub(in crate::solver) type Transcript = (Vec<Said>, bool);

/// Kills the solver, and whatever it started, when it goes out of scope.
struct Running(Child);

impl Drop for Running {
    fn drop(&mut self) {
        #[cfg(unix)]
        if matches!(self.0.try_wait(), Ok(None)) {
            let _ = nix::sys::signal::killpg(
                nix::unistd::Pid::from_raw(self.0.id() as i32),
                nix::sys::signal::Signal::SIGKILL,
            );
        }
        let _ = self.0.kill();
        let _ = self.0.wait();
    }
}

fn read_output(output: impl Read, longest_line: u64, said: &Sender<Said>) -> Option<()> {
    let (mut output, mut bytes, mut announced) = (BufReader::new(output), Vec::new(), false);
    loop {
        bytes.clear();
        output.by_ref().take(longest_line).read_until(b'\n', &mut bytes).ok().filter(|&length| length > 0)?;
        let line = String::from_utf8_lossy(&bytes);
        let braced = line.trim().strip_prefix('{').and_then(|rest| rest.strip_suffix('}'));
        let atoms = if std::mem::replace(&mut announced, line.starts_with("Answer:")) { Some(&*line) } else { braced };
        let atom = |word: &str| word.strip_prefix("a(")?.strip_suffix(')')?.parse().ok();
        let message = match (atoms, line.trim()) {
            (Some(atoms), line) => {
                let words = atoms.split([',', ' ', '\r', '\n']).filter(|word| !word.is_empty());
                words.map(atom).collect::<Option<_>>().map_or_else(|| Said::Nonsense(excerpt(line)), Said::Model)
            }
            (_, "UNSATISFIABLE" | "INCOHERENT") => Said::Unsatisfiable,
            (_, "OPTIMUM FOUND" | "OPTIMUM") => Said::Optimum,
            _ => continue,
        };
        said.send(message).ok()?;
    }
}

/// The error says what became of the solver, as the end of a sentence about it.
pub(in crate::solver) fn run(
    command: &[String],
    input: String,
    atoms: Literal,
    timeout: Duration,
    interrupt: &Interrupt,
) -> Result<Transcript, String> {
    let (wake, woken) = crossbeam_channel::bounded(1);
    let Some(_armed) = interrupt.arm(move || _ = wake.try_send(())) else { return Ok((Vec::new(), false)) };
    let mut builder = Command::new(&command[0]);
    builder.args(&command[1..]).stdin(Stdio::piped()).stdout(Stdio::piped()).stderr(Stdio::piped());
    #[cfg(unix)]
    std::os::unix::process::CommandExt::process_group(&mut builder, 0);
    let mut running = Running(builder.spawn().map_err(|cause| format!("could not be started: {cause}"))?);
    let (Some(mut stdin), Some(stdout), Some(mut stderr)) =
        (running.0.stdin.take(), running.0.stdout.take(), running.0.stderr.take())
    else {
        return Err("has no pipes".into());
    };
    let ((say, said), (complain, complaint)) = (crossbeam_channel::bounded(16), crossbeam_channel::bounded(1));
    std::thread::spawn(move || stdin.write_all(input.as_bytes()));
    std::thread::spawn(move || read_output(stdout, 4096 + 16 * atoms as u64, &say));
    std::thread::spawn(move || {
        let mut start = Vec::new();
        let _ = stderr.by_ref().take(1024).read_to_end(&mut start);
        let _ = complain.send(excerpt(&String::from_utf8_lossy(&start)));
        std::io::copy(&mut stderr, &mut std::io::sink())
    });

    let (started, mut transcript) = (Instant::now(), Vec::new());
    let hung =
        || format!("did not finish within {}; `--solver-timeout` sets that", humantime::format_duration(timeout));
    loop {
        let left = timeout.checked_sub(started.elapsed()).ok_or_else(hung)?;
        select! {
            recv(said) -> message => match message {
                Ok(Said::Nonsense(line)) => return Err(format!("printed an answer that is not of this program: `{line}`")),
                Ok(message) => transcript.push(message),
                Err(_) => break,
            },
            recv(woken) -> _ => return Ok((transcript, false)),
            default(left) => {}
        }
        if matches!(transcript.last(), Some(Said::Model(_))) {
            interrupt.note_answer();
        }
    }
    let status = loop {
        match running.0.try_wait().map_err(|cause| format!("was lost: {cause}"))? {
            Some(status) => break status,
            None if started.elapsed() > timeout => return Err(hung()),
            None if woken.recv_timeout(Duration::from_micros(200)).is_ok() => return Ok((transcript, false)),
            None => {}
        }
    };
    // clasp and WASP exit with 10, 20 or 30 to say what they found.
    if !matches!(status.code(), Some(0 | 10 | 20 | 30)) || transcript.is_empty() {
        let complaint = complaint.recv_timeout(Duration::from_millis(100)).unwrap_or_default();
        return Err(format!(
            "ended ({status}) without a result{}{complaint}",
            if complaint.is_empty() { "" } else { ": " }
        ));
    }
    Ok((transcript, true))
}
