//! Results on stdout, and notes on stderr. Neither panics if its reader has gone.

use std::{
    fmt::Display,
    io::{self, Write},
};

use anyhow::{Context, Result};
use serde::Serialize;

/// Prints a result as JSON or as text.
pub fn print<T: Serialize + Display>(result: &T, json: bool) -> Result<()> {
    let text = if json { serde_json::to_string_pretty(result)? } else { result.to_string() };
    match writeln!(io::stdout(), "{}", text.trim_end()) {
        Err(error) if error.kind() == io::ErrorKind::BrokenPipe => Ok(()),
        written => written.context("cannot write the result"),
    }
}

/// Prints a line for the user.
pub fn note(line: impl Display) {
    let _ = writeln!(io::stderr(), "{line}");
}
