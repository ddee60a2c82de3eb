//! The processors that rcp is packaged for.

use std::{env, fmt};

use anyhow::{Context, Result};
use clap::ValueEnum;

/// One, by Debian's name.
#[derive(Clone, Copy, PartialEq, ValueEnum)]
pub enum Arch {
    #[value(alias = "x86_64", alias = "x86-64")]
    Amd64,
    #[value(alias = "aarch64")]
    Arm64,
}

impl Arch {
    /// This machine's.
    pub fn native() -> Result<Self> {
        let found = Self::value_variants().iter().copied().find(|arch| arch.is_native());
        found.with_context(|| format!("this takes amd64 or arm64, not {}", env::consts::ARCH))
    }

    /// The one that was asked for, or else this machine's.
    pub fn or_native(asked: Option<Self>) -> Result<Self> {
        asked.map_or_else(Self::native, Ok)
    }

    pub fn is_native(self) -> bool {
        self.cpu() == env::consts::ARCH
    }

    pub fn other(self) -> Self {
        match self {
            Self::Amd64 => Self::Arm64,
            Self::Arm64 => Self::Amd64,
        }
    }

    /// What compilers and QEMU call it.
    pub fn cpu(self) -> &'static str {
        match self {
            Self::Amd64 => "x86_64",
            Self::Arm64 => "aarch64",
        }
    }

    /// The name of something in the cache that differs between processors.
    pub fn own(self, name: &str) -> String {
        if self.is_native() { name.to_owned() } else { format!("{name}-{self}") }
    }
}

impl fmt::Display for Arch {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(match self {
            Self::Amd64 => "amd64",
            Self::Arm64 => "arm64",
        })
    }
}
