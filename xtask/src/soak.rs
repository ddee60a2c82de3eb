//! `cargo xtask soak`: the long run in `tests/live/soak`.

use std::{
    os::unix::process::CommandExt,
    path::{self, PathBuf},
};

use anyhow::{Context, Result, ensure};

use crate::{
    packages, shell,
    suites::{self, Suites},
};

const TEST: &str = "soak::nothing_grows_and_no_transfer_fails";

/// Soaks `binary`, or else a release build. It returns only if that cannot start.
pub fn run(minutes: u32, binary: Option<PathBuf>) -> Result<()> {
    packages::ensure(packages::LAB)?;
    let binary = binary.map_or_else(shell::release_binary, |binary| Ok(path::absolute(binary)?))?;
    ensure!(binary.is_file(), "no file {}: give --binary an rcp-ctl", binary.display());
    let mut soak = suites::as_root(&Suites::build()?.kernel.live)?;
    soak.args([TEST, "--exact", "--ignored", "--nocapture", "--test-threads=1"]);
    soak.env("RCP_SOAK_BINARY", binary);
    soak.env("RCP_SOAK_SECONDS", (u64::from(minutes) * 60).to_string());
    // The test takes this process's place, so it gets Ctrl-C, and the prompt waits until it has cleaned up.
    Err(soak.exec()).context("cannot start the soak")
}
