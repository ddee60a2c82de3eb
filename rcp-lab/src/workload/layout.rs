//! The layouts that other simulators keep their files of sizes in.

use anyhow::Result;
use rcp_daemon::source::Source;

/// A file of sizes, brought to two numbers on each line.
pub struct Columns {
    /// Each line is where it was, so that errors point at the right one.
    pub text: String,
    /// The mean size that Homa's files start with, and where it is.
    pub mean: Option<(f64, usize)>,
}

impl Columns {
    /// Reads two columns, Homa's layout, or that of ns-2 and pFabric, which has a column of ones in the middle.
    ///
    /// The last two hold bytes in some files and packets in others, so they are refused unless it `has_unit`.
    pub fn of(source: &Source<'_>, has_unit: bool) -> Result<Self> {
        let lines: Vec<_> =
            source.text.split_inclusive('\n').map(|line| (line, numbers(line))).collect();
        let unchanged = || Self { text: source.text.to_owned(), mean: None };
        let mut rows = lines.iter().enumerate().filter(|(_, (_, numbers))| !numbers.is_empty());
        let Some((first, (_, numbers))) = rows.next() else { return Ok(unchanged()) };
        let start = lines[..first].iter().map(|(line, _)| line.len()).sum();
        let (mean, sign) = match numbers[..] {
            [mean] if rows.next().is_some_and(|(_, (_, next))| next.len() == 2) => {
                (Some((mean, start)), "this file starts with its mean, as Homa's do")
            }
            [_, 1.0, _] => (None, "this file has three columns, as pFabric's do"),
            _ => return Ok(unchanged()),
        };
        if !has_unit {
            let message = format!(
                "{sign}, and those count in packets or in bytes: beside `sizes`, set `size_unit` to a packet's \
                 payload, such as 1460, or to 1 for bytes"
            );
            return Err(source.error(start..start, message));
        }
        let rewritten =
            lines.iter().enumerate().map(|(at, (line, numbers))| match (mean, &numbers[..]) {
                (Some(_), _) if at == first => "\n".to_owned(),
                (None, [size, 1.0, share]) => format!("{size} {share}\n"),
                _ => (*line).to_owned(),
            });
        Ok(Self { text: rewritten.collect(), mean })
    }
}

/// Those of a line, or none if it holds anything else.
fn numbers(line: &str) -> Vec<f64> {
    let content = line.split('#').next().unwrap_or_default();
    let words = content.split(|c: char| c.is_whitespace() || ",;\"%".contains(c));
    words
        .filter(|word| !word.is_empty())
        .map(str::parse)
        .collect::<Result<_, _>>()
        .unwrap_or_default()
}
