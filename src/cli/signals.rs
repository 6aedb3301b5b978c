//! The signals that stop a run: SIGINT, SIGTERM and SIGHUP.

#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Hangup {
    Stops,
    /// It is left to another handler.
    Ignored,
}

/// Calls `handler`, on a thread of its own, at each of them. A SIGHUP that is ignored, as under `nohup`,
/// stays so. An ignored SIGINT does not, as a shell ignores that for each command in the background.
#[cfg(unix)]
#[allow(unsafe_code, reason = "there is no safe way to ask whether a signal is ignored")]
pub fn on_stop(hangup: Hangup, handler: impl FnMut() + Send + 'static) -> Result<(), ctrlc::Error> {
    use nix::sys::signal::{SigHandler, Signal, signal};
    // SAFETY: to ignore a signal runs no code of ours, and the handler that comes back is only looked at.
    let ignore_hangups = || unsafe { signal(Signal::SIGHUP, SigHandler::SigIgn) };
    let was_ignored = matches!(ignore_hangups(), Ok(SigHandler::SigIgn));
    ctrlc::set_handler(handler)?;
    if was_ignored || hangup == Hangup::Ignored {
        let _ = ignore_hangups();
    }
    Ok(())
}

#[cfg(not(unix))]
pub fn on_stop(_: Hangup, handler: impl FnMut() + Send + 'static) -> Result<(), ctrlc::Error> {
    ctrlc::set_handler(handler)
}
