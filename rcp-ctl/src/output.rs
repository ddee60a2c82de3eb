//! Results on stdout, and notes on stderr. Neither panics if its reader has gone.

use std::{
    fmt::Display,
    io::{self, Write},
    path::Path,
};

use anyhow::{Context, Result};
use rcp_lab::{Page, ReportFile};
use serde::Serialize;

/// Prints a result as JSON or as text.
pub fn print<T: Serialize + Display>(result: &T, json: bool) -> Result<()> {
    let text = if json { serde_json::to_string_pretty(result)? } else { result.to_string() };
    match writeln!(io::stdout(), "{}", text.trim_end()) {
        Err(error) if error.kind() == io::ErrorKind::BrokenPipe => Ok(()),
        written => written.context("cannot write the result"),
    }
}

/// The report that a command is to write, if any.
pub struct Report(Option<ReportFile>);

impl Report {
    /// The one that was `given`, or else `rcp-NAME.html` unless the result is JSON. One that cannot
    /// be written is found out now, not after the run.
    pub fn prepare(given: Option<&Path>, json: bool, name: Option<&str>) -> Result<Self> {
        let by_default = || name.filter(|_| !json).map(|name| format!("rcp-{name}.html").into());
        Ok(Self(
            given.map(Path::to_owned).or_else(by_default).map(ReportFile::prepare).transpose()?,
        ))
    }

    /// Makes the page, writes it and says where.
    pub fn write(self, page: impl FnOnce() -> Result<Page>) -> Result<()> {
        if let Some(file) = self.0 {
            note(format_args!("\nReport: {}", file.write(&page()?)?.display()));
        }
        Ok(())
    }
}

/// Prints a line for the user.
pub fn note(line: impl Display) {
    let _ = writeln!(io::stderr(), "{line}");
}
