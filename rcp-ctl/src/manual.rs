//! Shell completions and man pages, from the command line's own definition.

use std::{fs, path::Path};

use anyhow::{Context, Result};
use clap::Command;
use clap_complete::Shell;
use rcp_daemon::output;

/// Prints a shell's completions.
pub fn completions(shell: Shell, mut command: Command) -> Result<()> {
    let mut script = Vec::new();
    clap_complete::generate(shell, &mut command, "rcp-ctl", &mut script);
    output::print(&String::from_utf8(script)?, false)
}

/// Writes a page for each command.
pub fn pages(folder: &Path, command: Command) -> Result<()> {
    fs::create_dir_all(folder)
        .and_then(|()| clap_mangen::generate_to(command, folder))
        .with_context(|| format!("cannot write man pages into {}", folder.display()))
}
