//! `rcp-ctl set`: change a running router's settings.

use anyhow::Result;

pub use crate::status::Change;
use crate::status::{Waiting, socket};

/// Returns once the change holds, or has been refused.
pub fn run(change: &Change) -> Result<()> {
    socket::ask_to_change(change)?;
    // A misspelt name looks like an interface that is yet to come.
    socket::ask_all().iter().flat_map(|status| &status.waiting).for_each(Waiting::log);
    Ok(())
}
