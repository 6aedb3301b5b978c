//! `overground serve`.

use std::sync::Arc;

use super::args::ServeArguments;
use super::setup::is_standard_input;
use super::signals::Hangup;
use super::stops::Stops;
use super::{Exit, Fatal, LoadFunctions, Status, replies, run, say};
use crate::error::ErrorKind;
use crate::options::Warn;
use crate::pattern::Pattern;
use crate::run::Run;
use crate::service::{Service, Settings, Warnings};
use crate::session::Session;
use crate::syntax::encoding;

impl ServeArguments {
    fn token(&self) -> Result<Option<String>, Fatal> {
        let Some(path) = &self.token_file else { return Ok(None) };
        let token = encoding::read_file(path, ErrorKind::Options)?.trim().to_owned();
        if token.is_empty() || !token.bytes().all(|byte| byte.is_ascii_graphic()) {
            return Err(Fatal::Message(format!("{}: a token must be one word of ASCII", path.display())));
        }
        Ok(Some(token))
    }

    fn settings(&self, load: LoadFunctions, warnings: Warnings) -> Result<Settings, Fatal> {
        let program = self.run.program.clone();
        let compile = move || match program.files.iter().any(|file| is_standard_input(file)) {
            true => Err("the program has come from standard input, which cannot be read again".into()),
            false => {
                program.compile(load).map_err(|fatal| if let Fatal::Message(it) = fatal { it } else { String::new() })
            }
        };
        Ok(Settings {
            address: self.listen.clone(),
            token: self.token()?,
            exports: self.export.iter().map(|text| Pattern::parse(text)).collect::<Result<_, _>>()?,
            compile: Box::new(compile),
            log: Warn::new(say),
            warnings,
        })
    }
}

pub fn serve(mut arguments: ServeArguments, load: LoadFunctions, exit: Exit) -> Result<Status, Fatal> {
    let flags = &mut arguments.run;
    if flags.skip_unchanged || flags.input.keep_open || flags.clingo.outf.is_some() {
        return Err(Fatal::Message("`--skip-unchanged`, `--keep-open` and `--outf` are only for `run`".into()));
    }
    flags.take_number();
    flags.input.is_served = true;
    let (flags, stops) = (&arguments.run, Arc::new(Stops::default()));
    let Some((program, options, _)) = run::start(flags, (&stops, Hangup::Ignored), load, exit)? else {
        return Ok(Status::Answered);
    };
    let (warnings, warn) = (Warnings::default(), flags.program.warner());
    let (mut profiling, settings) = (flags.profiling.listen()?, arguments.settings(load, Arc::clone(&warnings))?);
    let service = Service::start(settings, profiling.sampled_metrics())?;
    let mut options = options.on_warning(move |warning| {
        warnings.lock().iter_mut().for_each(|all| all.push(warning.into()));
        warn(warning);
    });
    options.stores_events = true;
    let shots = flags.input.open(&flags.program)?;
    let mut run = Run::new(Session::new(&program, options)?, flags.profiling.complete(profiling)?);
    run.rate = flags.profiling.rate;
    *stops.handle.lock() = Some(run.stop_handle());

    let replies = (replies::json(flags), flags.profiling.stats);
    let end = service.run(&mut run, shots, replies, |address| say(&format!("listening on http://{address}")));
    run::status_of(end.and(run.close()), Ok(Status::Answered))
}
