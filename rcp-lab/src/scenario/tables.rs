//! What the readers of a scenario's tables share.

use std::ops::Deref;

use anyhow::Result;

use crate::keys::{Checker, Field};

/// A [`Checker`] that knows a scenario's tables too.
pub(super) struct Tables<'a>(pub Checker<'a>);

impl<'a> Deref for Tables<'a> {
    type Target = Checker<'a>;

    fn deref(&self) -> &Checker<'a> {
        &self.0
    }
}

impl Tables<'_> {
    /// Fails at the first key that is there though its condition says that it must not be.
    pub(super) fn refuse_misplaced(&self, keys: &[(&Option<Field>, bool, &str)]) -> Result<()> {
        for &(field, is_misplaced, fault) in keys {
            if let Some(field) = field.as_ref().filter(|_| is_misplaced) {
                return Err(self.source.error(field.span(), fault));
            }
        }
        Ok(())
    }
}
