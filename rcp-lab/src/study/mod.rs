//! Answers from theory, and the papers' figures done again.

mod analysis;
mod dynamics;
mod finding;
mod kelly;
mod reproductions;
mod valluri;

pub use self::{analysis::Analysis, reproductions::Reproductions};
