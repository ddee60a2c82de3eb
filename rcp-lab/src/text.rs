//! Figures, tables and progress for the terminal.

use indicatif::{ProgressBar, ProgressFinish, ProgressStyle};
pub use rcp_daemon::text::{millis, table};

/// A bar on stderr, if that is a terminal. It goes when it is dropped.
pub fn progress_bar(title: &str, len: u64) -> anyhow::Result<ProgressBar> {
    let style = ProgressStyle::with_template("{prefix} {bar:30} {percent}% {msg}")?;
    Ok(ProgressBar::new(len)
        .with_style(style)
        .with_prefix(title.to_owned())
        .with_finish(ProgressFinish::AndClear))
}
