//! Errors whose advice follows from what the kernel said.

use std::io;

use anyhow::{Error, Result, anyhow};

/// For a failed system call.
pub trait Advise<T> {
    /// Says what failed and why, and then the fix that stands beside this errno, if one does.
    fn advise(self, what: &str, fixes: &[(i32, &str)]) -> Result<T>;
}

impl<T, E: Into<Error>> Advise<T> for Result<T, E> {
    fn advise(self, what: &str, fixes: &[(i32, &str)]) -> Result<T> {
        self.map_err(|error| {
            let error: Error = error.into();
            let errno = error.downcast_ref().and_then(io::Error::raw_os_error);
            match fixes.iter().find(|&&(known, _)| Some(known) == errno) {
                Some((_, fix)) => anyhow!("{what}: {error:#}; {fix}"),
                None => error.context(what.to_owned()),
            }
        })
    }
}

/// All that a tool has complained of, on one line. Its first line may be a mere warning.
pub fn complaint(stderr: &[u8]) -> String {
    let text = String::from_utf8_lossy(stderr);
    let lines: Vec<_> = text.lines().map(str::trim).filter(|line| !line.is_empty()).collect();
    lines.join(" / ")
}
