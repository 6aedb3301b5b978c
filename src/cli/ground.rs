//! `overground ground`.

use std::io::{self, Write};
use std::path::Path;

use super::args::GroundArguments;
use super::{Fatal, LoadFunctions, Output, Status, print, say_error};
use crate::formats::Format;
use crate::options::words::FORMATS;
use crate::session::Session;

pub fn ground(arguments: &GroundArguments, load: LoadFunctions, output: &Output) -> Result<Status, Fatal> {
    let program = arguments.program.compile(load)?;
    arguments.input.check_against(&program)?;
    if program.0.incmode.as_ref().is_some_and(|incmode| incmode.most.is_none()) {
        return Err(Fatal::Message(
            "without solving, `#include <incmode>` has no last step; give one with `-c imax=N`".into(),
        ));
    }
    let format = arguments.format;
    let shots = arguments.input.open(&arguments.program)?;
    let mut session = Session::new(&program, arguments.input.apply(arguments.grounding.options(&arguments.program)))?;
    if let Some(folder) = &arguments.out {
        std::fs::create_dir_all(folder).map_err(Fatal::file("create", folder))?;
    }
    let extension = FORMATS.iter().find(|(_, known)| *known == format).map_or("", |(name, _)| name);
    let mut status = Status::Answered;
    let mut shots = session.resume(shots)?;
    for number in 1.. {
        let step = || session.next_step().filter(|_| status == Status::Answered);
        let Some(shot) = (if program.has_steps() { step() } else { shots.next() }) else { break };
        let path = arguments.out.as_ref().map(|folder| folder.join(format!("{number}.{extension}")));
        match (session.ground_in_chunks(&shot, format), path) {
            (Ok(chunks), Some(path)) => save(&path, &chunks).map_err(Fatal::file("write", &path))?,
            (Ok(chunks), None) => {
                if matches!(format, Format::Text | Format::Opt) {
                    print(output, format!("% shot {number}\n").as_bytes())?;
                }
                for chunk in &chunks {
                    print(output, chunk.as_bytes())?;
                }
            }
            (Err(error), _) if error.ends_input => return Err(error.into()),
            (Err(error), path) => {
                // What an earlier call left under this name would pass for this shot's program.
                if let Some(path) = path {
                    let _ = std::fs::remove_file(path);
                }
                say_error(&format!("shot {number}: {error}"));
                status = Status::Incomplete;
            }
        }
    }
    session.end_before_exit();
    Ok(status)
}

fn save(path: &Path, chunks: &[String]) -> io::Result<()> {
    let mut file = std::fs::File::create(path)?;
    for chunk in chunks {
        file.write_all(chunk.as_bytes())?;
    }
    Ok(())
}
