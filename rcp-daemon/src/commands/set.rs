//! `rcp-ctl set`: change a running router's settings.

use anyhow::Result;

pub use crate::api::Change;
use crate::api::{Waiting, socket};

/// Returns once the change holds, or has been refused.
pub fn run(change: &Change) -> Result<()> {
    socket::ask_to_change(change)?;
    if let Ok(status) = socket::ask_router() {
        // A misspelt name looks like an interface that is yet to come.
        status.waiting.iter().for_each(Waiting::log);
        status.warnings.iter().for_each(|warning| tracing::warn!("{warning}"));
    }
    Ok(())
}
