//! Finding QEMU, or unpacking it.

use std::{env, path::PathBuf, process::Command};

use anyhow::{Context, Result};

use crate::{packages, shell};

const PROGRAM: &str = "qemu-system-x86_64";

/// The system's QEMU, or else the folder of one in the cache. Installing it would take root, and may
/// conflict with another release of its tools.
pub struct Qemu(Option<PathBuf>);

impl Qemu {
    /// Makes sure of one.
    pub fn get() -> Result<Self> {
        if shell::which(PROGRAM).is_some() {
            return Ok(Self(None));
        }
        let folder = shell::cache()?.join("qemu");
        let qemu = Self(Some(folder.clone()));
        if shell::output(qemu.command()?.arg("--version")).is_none() {
            let missing = packages::plan(&[], &["qemu-system-x86"]);
            packages::unpack(&missing.with_context(|| format!("install {PROGRAM}"))?, &folder)?;
        }
        Ok(qemu)
    }

    /// A command that starts it.
    pub fn command(&self) -> Result<Command> {
        let Some(folder) = &self.0 else { return Ok(Command::new(PROGRAM)) };
        let libraries =
            ["usr/lib/x86_64-linux-gnu", "lib/x86_64-linux-gnu"].map(|part| folder.join(part));
        let mut command = Command::new(folder.join("usr/bin").join(PROGRAM));
        command.env("QEMU_MODULE_DIR", libraries[0].join("qemu"));
        command.env("LD_LIBRARY_PATH", env::join_paths(libraries)?);
        for firmware in ["usr/share/qemu", "usr/share/seabios"] {
            command.arg("-L").arg(folder.join(firmware));
        }
        Ok(command)
    }
}
