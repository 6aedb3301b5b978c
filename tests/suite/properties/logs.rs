//! Logs that are appended to, rotated and mishandled while their run is killed. Each row counts once, or is reported.

use std::collections::BTreeMap;
use std::time::Duration;

use serde_json::Value;

use super::seeds;
use crate::follower::{Follower, PATIENCE};
use crate::process::{Folder, atoms, gzip};

/// What else happens to the logs of a seed.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
enum Mishap {
    None,
    /// The link to their folder is repointed.
    Links,
    /// They are copied and truncated in the middle of lines.
    CutLines,
    /// Their columns change places, in a new file or within one.
    Headers,
    /// New files cannot be opened for a while, and some rotated ones for good.
    Denials,
}

/// The words that report a line which was cut.
const CUT: &str = "in the middle of";
/// The words that report a file which a restart cannot find.
const LOST: &str = "cannot be read";

/// Writes logs as a logger and logrotate would.
struct Writer<'a> {
    folder: &'a Folder,
    random: fastrand::Rng,
    mishap: Mishap,
    logs: &'a [&'a str],
    rotations: Vec<usize>,
    /// How far out of order a row may be.
    disorder: i64,
    time: i64,
    is_swapped: bool,
    has_swapped: bool,
    /// By row: the words that report it, if a mishap may keep it from counting.
    excuses: Vec<Vec<String>>,
    /// The first row of the live file, and the number of its folder.
    first_row: usize,
    folders: usize,
}

impl Writer<'_> {
    fn header(&self) -> &'static str {
        if self.is_swapped { "v,at\n" } else { "at,v\n" }
    }

    /// Gives the line of one more row, whose value is its number.
    fn line(&mut self, time: i64) -> String {
        let row = self.excuses.len();
        let passed = (self.mishap == Mishap::Links).then(|| format!("/d{}/a.log", self.folders));
        self.excuses.push(Vec::from_iter(passed));
        if self.is_swapped { format!("{row},{time}\n") } else { format!("{time},{row}\n") }
    }

    fn append(&mut self, log: usize) {
        self.time += self.random.i64(0..7);
        if self.mishap == Mishap::Headers && self.excuses.len() > self.first_row && self.random.u8(..30) == 0 {
            self.swap();
            self.folder.append(self.logs[log], self.header());
        }
        let time = self.time - self.random.i64(0..=self.disorder);
        let line = self.line(time);
        let (start, rest) = line.split_at(self.random.usize(..line.len()));
        self.folder.append(self.logs[log], start);
        self.pause();
        if self.mishap == Mishap::CutLines && !start.is_empty() && self.random.u8(..12) == 0 {
            self.excuses.last_mut().unwrap().push(CUT.into());
            self.rotate(log, true);
        }
        self.folder.append(self.logs[log], rest);
    }

    fn swap(&mut self) {
        (self.is_swapped, self.has_swapped) = (!self.is_swapped, true);
    }

    fn pause(&mut self) {
        if self.random.u8(..4) == 0 {
            std::thread::sleep(Duration::from_micros(self.random.u64(..3000)));
        }
    }

    fn repoint(&mut self) {
        self.folders += 1;
        self.folder.write(&format!("d{}/a.log", self.folders), self.header());
        self.folder.point("live", &format!("d{}", self.folders));
    }

    /// Gives each rotated file the next number, and perhaps packs the second.
    fn shift(&mut self, log: usize) {
        let (folder, name) = (self.folder, self.logs[log]);
        self.rotations[log] += 1;
        for (number, end) in (1..self.rotations[log]).rev().flat_map(|number| [(number, ""), (number, ".gz")]) {
            let _ = std::fs::rename(
                folder.path(&format!("{name}.{number}{end}")),
                folder.path(&format!("{name}.{}{end}", number + 1)),
            );
        }
        let second = folder.path(&format!("{name}.2"));
        if let Ok(bytes) = std::fs::read(&second)
            && self.random.bool()
        {
            let packed = format!("{name}.2.gz");
            folder.write(&packed, gzip(bytes));
            let file = std::fs::File::options().write(true).open(folder.path(&packed)).unwrap();
            file.set_modified(second.metadata().unwrap().modified().unwrap()).unwrap();
            std::fs::remove_file(second).unwrap();
        }
    }

    fn rotate(&mut self, log: usize, is_in_line: bool) {
        self.shift(log);
        let (folder, name) = (self.folder, self.logs[log]);
        let first = format!("{name}.1");
        if self.mishap == Mishap::CutLines || (self.mishap != Mishap::Denials && self.random.bool()) {
            std::fs::copy(folder.path(name), folder.path(&first)).unwrap();
        } else {
            folder.rename(name, &first);
        }
        self.pause();
        if self.mishap == Mishap::Headers && self.random.bool() {
            self.swap();
        }
        let has_header = !is_in_line && (self.has_swapped || self.random.bool());
        folder.write(name, if has_header { self.header() } else { "" });
        if self.mishap == Mishap::Denials {
            folder.permit(name, 0o200);
            self.pause();
            folder.permit(name, 0o644);
            if self.random.u8(..4) == 0 {
                folder.permit(&first, 0o200);
                let size = folder.path(&first).metadata().unwrap().len();
                for excuses in &mut self.excuses[self.first_row..] {
                    excuses.extend([format!("that file is left out ({size} bytes"), LOST.into()]);
                }
            }
        }
        self.first_row = self.excuses.len();
    }
}

/// What the runs have replied, by shot, and all that they have said.
#[derive(Default)]
struct Heard {
    shots: BTreeMap<u64, Vec<usize>>,
    said: String,
}

impl Heard {
    fn note(&mut self, reply: &Value) {
        self.said.extend(reply["error"].as_str().map(|error| format!("{error}\n")));
        let rows = Vec::from_iter(atoms(reply).into_iter().map(|atom| atom[2..atom.len() - 1].parse().expect(atom)));
        let earlier = self.shots.insert(reply["shot"].as_u64().unwrap(), rows.clone());
        assert!(earlier.is_none_or(|earlier| earlier == rows && reply["repeated"] == true), "{reply}");
    }

    fn kill(&mut self, run: Follower) {
        let (said, replies) = run.kill();
        self.said += &said;
        replies.iter().for_each(|reply| self.note(reply));
    }

    fn count(&self, row: usize) -> usize {
        self.shots.values().flatten().filter(|&&other| other == row).count()
    }
}

fn count_each_row_once(seed: u64, mishap: Mishap) {
    let folder = Folder::with_program("");
    let mut random = fastrand::Rng::with_seed(seed);
    // A mishap delays its log, which would make the rows of a second one overtake it.
    let logs = &["live/a.log", "live/b.log"][..if mishap == Mishap::None { random.usize(1..=2) } else { 1 }];
    let (ordering, disorder) =
        [("", 0), ("--tick 20ms", 0), ("--lateness 30ms", 30), ("--tick 20ms --lateness 30ms", 30)][seed as usize % 4];
    let sources = logs.iter().map(|log| format!("--records {log} --fact m(v) --time at ")).collect::<String>();
    let flags = format!("{sources} {ordering} --state kept --sync 1s");
    let mut writer = Writer {
        folder: &folder,
        random,
        mishap,
        logs,
        rotations: vec![0; 2],
        disorder,
        time: 1000,
        is_swapped: false,
        has_swapped: false,
        excuses: Vec::new(),
        first_row: 0,
        folders: 0,
    };
    writer.repoint();
    for log in logs {
        folder.write(log, "at,v\n");
    }
    // A run knows of rotations from its first stored shot on.
    for time in [0, 500] {
        logs.iter().for_each(|log| folder.append(log, writer.line(time)));
    }
    let (mut heard, mut run) = (Heard::default(), Some(Follower::start(&folder, &flags)));
    heard.note(&run.as_ref().unwrap().replies.recv_timeout(PATIENCE).unwrap());
    for _ in 0..400 {
        let log = writer.random.usize(..logs.len());
        match (writer.random.u8(..100), run.take()) {
            (0..3, Some(killed)) => heard.kill(killed),
            (0..15, None) => run = Some(Follower::start(&folder, &flags)),
            (choice, same) => {
                match choice {
                    ..92 => writer.append(log),
                    98.. if mishap == Mishap::Links => writer.repoint(),
                    _ => writer.rotate(log, false),
                }
                run = same;
            }
        }
    }
    let (run, last) = (run.unwrap_or_else(|| Follower::start(&folder, &flags)), writer.excuses.len());
    folder.append(logs[0], writer.line(writer.time + 100) + &writer.line(writer.time + 200));
    while heard.count(last) == 0
        && let Ok(reply) = run.replies.recv_timeout(PATIENCE)
    {
        heard.note(&reply);
    }
    heard.kill(run);
    // Words that name no file excuse one line or file each time that they are said.
    let mut unspent = BTreeMap::from([CUT, LOST].map(|words| (words, heard.said.matches(words).count())));
    let mut last_lost = None;
    let mut is_reported = |row: usize| {
        let excuses = &writer.excuses[row];
        excuses.iter().any(|words| match unspent.get_mut(words.as_str()) {
            None => heard.said.contains(words),
            Some(_) if words == LOST && last_lost.replace(excuses) == Some(excuses) => true,
            Some(count) => count.checked_sub(1).map(|fewer| *count = fewer).is_some(),
        })
    };
    let wrong =
        Vec::from_iter((0..=last).filter(|&row| heard.count(row) > 1 || (heard.count(row) == 0 && !is_reported(row))));
    let context = format!("seed {seed}, {mishap:?}: {}", heard.said);
    let counts = Vec::from_iter(wrong.iter().map(|&row| heard.count(row)));
    assert!(wrong.is_empty(), "the rows {wrong:?} have counted {counts:?} times; {context}");
    let expected: &[&str] = match mishap {
        Mishap::None => &[],
        Mishap::Links => &["is not read"],
        Mishap::CutLines => &[CUT, "no copy beside it", "missing field"],
        Mishap::Headers => &["is a new header"],
        // Packing makes a file readable again, which may be too late for its rows.
        Mishap::Denials => &["that file is left out", LOST, ".gz:"],
    };
    // A run may start between the two steps of a rotation.
    let is_expected = |line: &str| expected.iter().chain(&["is not there yet"]).any(|words| line.contains(words));
    assert_eq!(heard.said.lines().find(|line| !is_expected(line)), None, "{context}");
}

#[test]
fn each_row_counts_once_through_rotations_truncations_and_kills() {
    seeds(12).for_each(|seed| count_each_row_once(seed, Mishap::None));
}

#[test]
fn each_row_counts_once_or_is_reported_through_mishaps() {
    for mishap in [Mishap::Links, Mishap::CutLines, Mishap::Headers, Mishap::Denials] {
        seeds(4).for_each(|seed| count_each_row_once(seed, mishap));
    }
}
