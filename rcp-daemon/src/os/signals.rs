//! The signals that stop a command.

use std::{
    future, mem, ptr,
    sync::{Arc, atomic::AtomicBool},
};

use anyhow::Result;
use signal_hook::consts::{SIGHUP, SIGINT, SIGTERM};
use tokio::signal::unix::{Signal, SignalKind, signal};

/// Whether whoever started this process wants it to ignore a signal, as `nohup` does.
pub fn is_ignored(signal: i32) -> bool {
    // SAFETY: all zeros are a valid `sigaction`, and without a new action the call only fills in the old one.
    unsafe {
        let mut action: libc::sigaction = mem::zeroed();
        libc::sigaction(signal, ptr::null(), &mut action) == 0
            && action.sa_sigaction == libc::SIG_IGN
    }
}

/// A shell starts every background job of a script with SIGINT ignored, and scripts still stop those by it.
fn stops(signal: i32) -> bool {
    signal != SIGHUP || !is_ignored(signal)
}

/// A future that SIGINT, SIGTERM and SIGHUP complete, from now on, instead of ending the process.
/// Under `nohup`, SIGHUP stays ignored.
pub fn stop_signal() -> Result<impl Future<Output = ()>> {
    stop_signal_with(stops(SIGHUP))
}

/// The same for a daemon that may have another use for SIGHUP.
pub(crate) fn stop_signal_with(hangup: bool) -> Result<impl Future<Output = ()>> {
    let listen = |number| signal(SignalKind::from_raw(number));
    let (mut interrupt, mut terminate) = (listen(SIGINT)?, listen(SIGTERM)?);
    let mut hangup = hangup.then(|| listen(SIGHUP)).transpose()?;
    Ok(async move {
        tokio::select! {
            _ = interrupt.recv() => {}
            _ = terminate.recv() => {}
            () = next(&mut hangup) => {}
        }
    })
}

/// Waits for a signal, or for ever if there is none to wait for.
pub(crate) async fn next(signal: &mut Option<Signal>) {
    match signal {
        Some(signal) => drop(signal.recv().await),
        None => future::pending().await,
    }
}

/// A flag that those signals set instead of ending the process.
pub fn stop_flag() -> Result<Arc<AtomicBool>> {
    let stop = Arc::new(AtomicBool::new(false));
    for signal in [SIGINT, SIGTERM, SIGHUP].into_iter().filter(|&signal| stops(signal)) {
        signal_hook::flag::register(signal, Arc::clone(&stop))?;
    }
    Ok(stop)
}
