//! Questions to the user, on stderr. A script may pipe in the answers.

use std::{
    fs,
    io::{self, BufRead, IsTerminal, Read, Write},
    path::Path,
};

use anyhow::{Context, Error, Result, anyhow, ensure};

use super::file::Known;
use crate::base::{output::note, text::printable};

/// What the Debian package copies to /etc/rcp.
const EXAMPLE: &str = "/usr/share/rcp/router.toml";
const MAX_ANSWER_BYTES: u64 = 1 << 10;

/// None if the input has ended.
fn answer(question: &str) -> Result<Option<String>> {
    let _ = write!(io::stderr(), "{question} ");
    let mut line = Vec::new();
    let read = io::stdin().lock().take(MAX_ANSWER_BYTES).read_until(b'\n', &mut line);
    // Nothing has echoed the end of the line.
    if !io::stdin().is_terminal() || line.is_empty() {
        note("");
    }
    let has_ended = read.context("cannot read the answer")? == 0;
    Ok((!has_ended).then(|| String::from_utf8_lossy(&line).trim().to_owned()))
}

/// Asks until a user at a terminal gets it right. `instead` is how to do without the question.
pub fn for_value<T>(
    question: &str,
    instead: &str,
    read: impl Fn(&str) -> Result<T>,
) -> Result<Known<T>> {
    loop {
        let answer =
            answer(question)?.with_context(|| format!("there was no answer: {instead}"))?;
        match read(&answer) {
            Ok(value) => return Ok(Known::new(value, "your answer")),
            Err(error) if io::stdin().is_terminal() => note(printable(&format!("{error:#}"))),
            Err(error) => return Err(error),
        }
    }
}

/// Fails unless a user at a terminal agrees.
pub fn to_replace(path: &Path) -> Result<()> {
    let is_example = matches!([path, Path::new(EXAMPLE)].map(fs::read), [Ok(own), Ok(example)] if own == example);
    let path = path.display();
    let (state, choices, default) = if is_example {
        ("is the package's example, unchanged", "Y/n", "y")
    } else {
        ("exists", "y/N", "n")
    };
    let asked = io::stdin()
        .is_terminal()
        .then(|| answer(&format!("{path} {state}. Replace it? [{choices}]")));
    let answer = asked.transpose()?.flatten();
    let answer =
        answer.map(|text| if text.is_empty() { default.to_owned() } else { text.to_lowercase() });
    ensure!(
        matches!(answer.as_deref(), Some("y" | "yes")),
        "{path} exists, and stays as it is: give --force to replace it, or another --output"
    );
    Ok(())
}

/// An error in SQM's file, with the flag that does without that value.
pub fn or_give(error: &Error, flag: &str) -> Error {
    anyhow!("{error:#}; or give {flag}")
}
