//! Reading what users write: files, keys and flags.

#[doc(hidden)]
pub mod flags;
pub mod keys;
pub mod source;
