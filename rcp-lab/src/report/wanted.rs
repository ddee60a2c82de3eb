//! Whether a command writes a report, and where.

use std::path::Path;

use anyhow::Result;
use rcp_daemon::output::note;

use super::{Page, ReportFile};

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
