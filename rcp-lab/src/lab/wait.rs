//! Waiting for the lab's programs.

use std::{
    sync::atomic::{AtomicBool, Ordering::Relaxed},
    thread,
    time::{Duration, Instant},
};

use anyhow::{Result, ensure};

use crate::Interrupted;

/// For a program to get ready or to end.
const PATIENCE: Duration = Duration::from_secs(60);

pub fn wait_until(
    stop: &AtomicBool,
    what: &str,
    mut done: impl FnMut() -> Result<bool>,
) -> Result<()> {
    let deadline = Instant::now() + PATIENCE;
    loop {
        ensure!(!stop.load(Relaxed), Interrupted);
        if done()? {
            return Ok(());
        }
        ensure!(
            Instant::now() < deadline,
            "waited {PATIENCE:?} for {what}: is the machine overloaded?"
        );
        thread::sleep(Duration::from_millis(10));
    }
}
