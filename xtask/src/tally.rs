//! Running the steps of a check, and telling at its end where the time went and what was skipped.

use std::{
    fmt,
    io::{self, Write},
    process::Command,
    sync::{Mutex, MutexGuard, PoisonError},
    time::{Duration, Instant},
};

use anyhow::{Context, Result, ensure};

use crate::shell;

/// `tests/privileges.rs` puts this before a test's name.
const SKIPPED: &str = "SKIPPED ";
/// The summary names so many of the slowest tests, and the steps that took at least so long.
const SLOWEST_TESTS: usize = 15;
const NOTABLE_TIME: Duration = Duration::from_secs(1);

/// What the steps of one run have said. Several threads may add to it.
pub struct Tally {
    start: Instant,
    records: Mutex<Records>,
}

#[derive(Default)]
struct Records {
    steps: Vec<(Duration, String)>,
    tests: Vec<(Duration, String)>,
    failures: Vec<String>,
    skips: Vec<String>,
}

impl Tally {
    pub fn new() -> Self {
        Self { start: Instant::now(), records: Mutex::default() }
    }

    /// Does and times a step.
    pub fn step<T>(&self, name: &str, work: impl FnOnce() -> Result<T>) -> Result<T> {
        let start = Instant::now();
        eprintln!("xtask: {name}");
        let result = work().with_context(|| name.to_owned());
        self.records().steps.push((start.elapsed(), name.to_owned()));
        result
    }

    /// Runs tests, which must pass.
    pub fn run(&self, mut tests: Command) -> Result<()> {
        let ((mut reader, writer), name) = (io::pipe()?, shell::describe(&tests));
        let child = tests.stdout(writer.try_clone()?).stderr(writer).spawn();
        let mut child = child.with_context(|| format!("cannot run `{name}`"))?;
        // It holds the pipe open.
        drop(tests);
        io::copy(&mut reader, &mut self.listener())?;
        let status = child.wait()?;
        ensure!(status.success(), "`{name}` failed ({status})");
        Ok(())
    }

    /// What to write the output of tests to, as it comes. They are to run one at a time.
    pub fn listener(&self) -> Listener<'_> {
        Listener { tally: self, output: Vec::new(), read: 0, since: Instant::now(), test: None }
    }

    /// Prints the summary, and passes the run's result on.
    pub fn conclude(&self, run: Result<()>) -> Result<()> {
        eprintln!("{self}");
        run
    }

    fn records(&self) -> MutexGuard<'_, Records> {
        self.records.lock().unwrap_or_else(PoisonError::into_inner)
    }
}

/// It shows the output in one piece when it is dropped, with each test's time.
pub struct Listener<'a> {
    tally: &'a Tally,
    output: Vec<u8>,
    /// Where the line starts that is not yet whole.
    read: usize,
    /// When the last test ended.
    since: Instant,
    /// The test that has begun its line.
    test: Option<String>,
}

impl Listener<'_> {
    /// Takes in a line, and returns what to add to it.
    fn hear(&mut self, line: &str) -> Option<String> {
        let mut records = self.tally.records();
        records.skips.extend(line.split_once(SKIPPED).map(|(_, skip)| skip.to_owned()));
        let begun = line.strip_prefix("test ").and_then(|rest| rest.split_once(" ... "));
        if line.starts_with("running ") {
            self.since = Instant::now();
        } else if let Some((test, _)) = begun {
            self.test = Some(test.to_owned());
        }
        // What a test prints comes between its name and its verdict.
        let verdict = begun.map_or(line, |(_, verdict)| verdict);
        let test = self.test.take_if(|_| matches!(verdict, "ok" | "FAILED"))?;
        let time = std::mem::replace(&mut self.since, Instant::now()).elapsed();
        records.failures.extend((verdict != "ok").then(|| test.clone()));
        records.tests.push((time, test));
        (time >= NOTABLE_TIME).then(|| format!(" ({} s)", time.as_secs()))
    }
}

impl Write for Listener<'_> {
    fn write(&mut self, bytes: &[u8]) -> io::Result<usize> {
        for piece in bytes.split_inclusive(|&byte| byte == b'\n') {
            let ending = piece.strip_suffix(b"\n");
            self.output.extend(ending.unwrap_or(piece));
            if ending.is_some() {
                let line = String::from_utf8_lossy(&self.output[self.read..]).into_owned();
                let addition = self.hear(&line).unwrap_or_default();
                writeln!(self.output, "{addition}")?;
                self.read = self.output.len();
            }
        }
        Ok(bytes.len())
    }

    fn flush(&mut self) -> io::Result<()> {
        Ok(())
    }
}

impl Drop for Listener<'_> {
    fn drop(&mut self) {
        print!("{}", String::from_utf8_lossy(&self.output));
    }
}

impl fmt::Display for Tally {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let Records { steps, tests, failures, skips } = &mut *self.records();
        let (failed, skipped) = (failures.len(), skips.len());
        let passed = tests.len().saturating_sub(failed + skipped);
        for (title, times, most) in [
            ("the steps, of which several run at once", steps, usize::MAX),
            ("the slowest tests", tests, SLOWEST_TESTS),
        ] {
            writeln!(f, "xtask: {title}:")?;
            times.sort_by(|one, other| other.cmp(one));
            for (time, name) in times.iter().take(most).filter(|(time, _)| *time >= NOTABLE_TIME) {
                writeln!(f, "{:6} s  {name}", time.as_secs())?;
            }
        }
        skips.iter().try_for_each(|skip| writeln!(f, "xtask: skipped {skip}"))?;
        failures.iter().try_for_each(|test| writeln!(f, "xtask: failed {test}"))?;
        writeln!(f, "xtask: {} s in all", self.start.elapsed().as_secs())?;
        write!(f, "xtask: {passed} passed, {failed} failed, {skipped} skipped")
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn each_test_counts_once_whatever_it_prints_and_on_either_stream() {
        let (tally, mut command) = (Tally::new(), Command::new("sh"));
        let script = "printf 'test a ... ok\\ntest b ... '; echo 'SKIPPED b: no data' >&2
            printf 'ok\\ntest c ... ignored\\ntest d ... 5 ms\\nFAILED\\nok\\n'; exit 101";
        command.args(["-c", script]);
        assert!(tally.step("all", || tally.run(command)).is_err());
        let summary = tally.to_string();
        assert!(summary.contains("xtask: skipped b: no data\nxtask: failed d\n"), "{summary}");
        assert!(summary.ends_with("\nxtask: 1 passed, 1 failed, 1 skipped"), "{summary}");
    }
}
