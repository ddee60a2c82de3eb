//! Counting the tests that did not simply pass or fail, from what they print.

use std::{
    collections::BTreeSet,
    fmt,
    io::{self, BufRead, BufReader, Read, Write},
    process::Command,
    sync::{Mutex, MutexGuard, PoisonError},
};

use anyhow::{Context, Result, ensure};

use crate::shell;

/// The words that `tests/live/timed/verdict.rs` and `tests/privileges.rs` put before a test's name.
const RETRIED: &str = "RETRIED ";
const NO_VERDICT: &str = "NO VERDICT ";
const ALLOWED: &str = "ALLOWED ";
const SKIPPED: &str = "SKIPPED ";
const KINDS: [&str; 4] = [RETRIED, NO_VERDICT, ALLOWED, SKIPPED];

/// What the tests of one run have said. Several threads may add to it.
#[derive(Default)]
pub struct Tally(Mutex<Vec<Event>>);

struct Event {
    kind: &'static str,
    test: String,
    detail: String,
}

impl Tally {
    /// Runs tests, which must pass, and shows their output as it comes.
    pub fn run(&self, tests: Command) -> Result<()> {
        self.relay(tests, &mut io::stdout())
    }

    /// Runs tests, which must pass, and shows their output at their end, in one piece.
    pub fn run_aside(&self, tests: Command) -> Result<()> {
        let mut output = Vec::new();
        let result = self.relay(tests, &mut output);
        io::stdout().write_all(&output)?;
        result
    }

    fn relay(&self, mut tests: Command, output: &mut dyn Write) -> Result<()> {
        let ((reader, writer), name) = (io::pipe()?, shell::describe(&tests));
        let child = tests.stdout(writer.try_clone()?).stderr(writer).spawn();
        let mut child = child.with_context(|| format!("cannot run `{name}`"))?;
        // It holds the pipe open.
        drop(tests);
        self.read(reader, output)?;
        let status = child.wait()?;
        ensure!(status.success(), "`{name}` failed ({status})");
        Ok(())
    }

    /// Takes in what tests have printed, and copies it to `output`.
    pub fn read(&self, printed: impl Read, output: &mut dyn Write) -> Result<()> {
        for line in BufReader::new(printed).split(b'\n') {
            let line = String::from_utf8_lossy(&line?).into_owned();
            // A reader that has gone is no reason to stop.
            let _ = writeln!(output, "{line}");
            for kind in KINDS {
                // The harness may have begun the line.
                let said = line.split_once(kind).and_then(|(_, rest)| rest.split_once(": "));
                if let Some((test, detail)) = said {
                    self.events().push(Event { kind, test: test.into(), detail: detail.into() });
                }
            }
        }
        Ok(())
    }

    /// Prints the counts, and fails if the run has, or if a test had no verdict.
    pub fn conclude(&self, run: Result<()>) -> Result<()> {
        eprintln!("{self}");
        run?;
        ensure!(self.count(NO_VERDICT) == 0, "a test had no verdict: try a quieter machine");
        Ok(())
    }

    fn events(&self) -> MutexGuard<'_, Vec<Event>> {
        self.0.lock().unwrap_or_else(PoisonError::into_inner)
    }

    /// Of tests, however often each has said it.
    fn count(&self, kind: &str) -> usize {
        let events = self.events();
        let tests = events.iter().filter(|event| event.kind == kind).map(|event| &event.test);
        tests.collect::<BTreeSet<_>>().len()
    }
}

impl fmt::Display for Tally {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        for Event { kind, test, detail } in self.events().iter() {
            writeln!(f, "xtask: {}{test}: {detail}", kind.to_lowercase())?;
        }
        let [retried, undecided, allowed, skipped] = KINDS.map(|kind| self.count(kind));
        write!(f, "xtask: tests retried: {retried}; without a verdict: {undecided}; ")?;
        write!(f, "within the allowance for stalls: {allowed}; skipped: {skipped}")
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn tally_of(script: &str) -> (Tally, Result<()>) {
        let (tally, mut command) = (Tally::default(), Command::new("sh"));
        command.args(["-c", script]);
        let result = tally.relay(command, &mut io::sink());
        (tally, result)
    }

    #[test]
    fn each_test_counts_once_on_either_stream_and_in_a_run_that_fails() {
        let (tally, result) = tally_of(
            "printf 'test a::b ... '; echo 'RETRIED a::b: try 1: x' >&2; echo 'RETRIED a::b: try 2: x'
             echo 'RETRIED a::c: try 1: x'; echo 'NO VERDICT a::c: try 2: x' >&2; exit 101",
        );
        assert!(result.is_err());
        let summary = tally.to_string();
        assert!(summary.contains("tests retried: 2; without a verdict: 1; "), "{summary}");
        assert!(summary.starts_with("xtask: retried a::b: try 1: x\n"), "{summary}");
    }

    #[test]
    fn a_retry_passes_and_the_lack_of_a_verdict_does_not() {
        for (script, passes) in [("echo 'RETRIED a: x'", true), ("echo 'NO VERDICT a: x'", false)] {
            let (tally, result) = tally_of(script);
            assert_eq!(tally.conclude(result).is_ok(), passes);
        }
    }
}
