//! The text of a file that users write: reading it in any Unicode encoding, and pointing at a line of it.

use std::{fmt::Display, fs::File, io::Read, ops::Range, path::Path};

use anyhow::{Context, Error, Result, anyhow, ensure};
use unicode_normalization::UnicodeNormalization;

/// Reads a file as UTF-8, or as UTF-16 if it starts like that. Errors call it `what`.
pub fn read(path: &Path, what: &str) -> Result<String> {
    read_up_to(path, what, 1)
}

/// The same for a file of up to so many MiB.
pub fn read_up_to(path: &Path, what: &str, most_mib: u64) -> Result<String> {
    read_text(path, what, most_mib, true)
}

/// The same, with U+FFFD for a letter that cannot be read.
pub(crate) fn read_loosely(path: &Path, what: &str, most_mib: u64) -> Result<String> {
    read_text(path, what, most_mib, false)
}

fn read_text(path: &Path, what: &str, most_mib: u64, is_strict: bool) -> Result<String> {
    let (name, most_bytes) = (path.display(), most_mib << 20);
    let mut bytes = Vec::new();
    File::open(path)
        .and_then(|file| file.take(most_bytes + 1).read_to_end(&mut bytes))
        .with_context(|| format!("cannot read the {what} {name}"))?;
    ensure!(
        bytes.len() as u64 <= most_bytes,
        "{name} is larger than {most_mib} MiB, the limit for a {what}"
    );

    let (encoding, text, faulty) = decode(&bytes);
    let is_refused = |c| c == '\0' || is_strict && faulty && c == char::REPLACEMENT_CHARACTER;
    if let Some(at) = text.find(is_refused) {
        let source = Source { path: &name.to_string(), text: &text };
        return Err(source
            .error(at..at, format_args!("this is not {encoding} text: save the file as UTF-8")));
    }
    let text = text.replace("\r\n", "\n").replace('\r', "\n");
    // What looks the same is the same: line endings, a pasted no-break space, a composed accent.
    Ok(if text.is_ascii() { text } else { text.replace('\u{a0}', " ").nfc().collect() })
}

/// The name of the encoding, the text without its byte order mark, and whether any bytes had to be replaced.
fn decode(bytes: &[u8]) -> (&'static str, String, bool) {
    let utf16 = |name, bytes: &[u8], unit: fn([u8; 2]) -> u16| {
        let (pairs, rest) = bytes.as_chunks();
        // Half a unit is as faulty as half a surrogate pair.
        let units: Vec<_> =
            pairs.iter().copied().map(unit).chain(rest.iter().map(|_| 0xd800)).collect();
        (name, String::from_utf16_lossy(&units), String::from_utf16(&units).is_err())
    };
    match bytes {
        [0xfe, 0xff, text @ ..] | text @ [0, 1..=127, ..] => {
            utf16("UTF-16BE", text, u16::from_be_bytes)
        }
        [0xff, 0xfe, text @ ..] | text @ [1..=127, 0, ..] => {
            utf16("UTF-16LE", text, u16::from_le_bytes)
        }
        [0xef, 0xbb, 0xbf, text @ ..] | text => {
            ("UTF-8", String::from_utf8_lossy(text).into_owned(), str::from_utf8(text).is_err())
        }
    }
}

/// A text, and where it is from.
pub struct Source<'a> {
    /// What errors call it.
    pub path: &'a str,
    /// Its content.
    pub text: &'a str,
}

impl Source<'_> {
    /// An error about this part of the text.
    pub fn error(&self, span: Range<usize>, message: impl Display) -> Error {
        let line = 1 + self.text.bytes().take(span.start).filter(|&byte| byte == b'\n').count();
        anyhow!("{}:{line}: {message}", self.path)
    }

    /// Reads lines of two numbers that are not negative, with spaces, a comma or a semicolon between.
    /// Empty lines, `#` comments and a first line of column titles are passed over.
    pub fn pairs<T>(
        &self,
        example: &str,
        mut read: impl FnMut(f64, f64) -> Result<T>,
    ) -> Result<Vec<T>> {
        let (mut items, mut at, mut may_be_title) = (Vec::new(), 0, true);
        for line in self.text.split_inclusive('\n') {
            let span = at..at + line.len();
            at = span.end;
            let content = line.split('#').next().unwrap_or_default();
            let words = content.split(|c: char| c.is_whitespace() || ",;\"%".contains(c));
            let words: Vec<_> = words.filter(|word| !word.is_empty()).collect();
            let number =
                |word: &&str| word.parse().ok().filter(|value| (0.0..1e18).contains(value));
            if words.is_empty()
                || std::mem::take(&mut may_be_title)
                    && !content.contains(|c: char| c.is_ascii_digit())
            {
                continue;
            }
            let Some(&[first, second]) =
                words.iter().map(number).collect::<Option<Vec<f64>>>().as_deref()
            else {
                return Err(self.error(span, format_args!("a line holds {example}")));
            };
            items.push(read(first, second).map_err(|error| self.error(span, error))?);
        }
        ensure!(!items.is_empty(), "{} is empty: each line holds {example}", self.path);
        Ok(items)
    }
}

/// The candidate that `word` is probably a misspelling of.
pub fn nearest<'a>(word: &str, candidates: impl Iterator<Item = &'a str>) -> Option<&'a str> {
    let word: String = word.chars().take(100).flat_map(char::to_lowercase).collect();
    let scored = candidates
        .map(|candidate| (strsim::jaro_winkler(&word, &candidate.to_lowercase()), candidate));
    scored
        .filter(|&(score, _)| score > 0.8)
        .max_by(|a, b| a.0.total_cmp(&b.0))
        .map(|(_, best)| best)
}
