//! ShapedDevices.csv as a table: its header, and the cells of each row.

use anyhow::{Result, anyhow, ensure};
use csv::{ReaderBuilder, StringRecord};

use super::plain;
use crate::settings::source::Source;

/// The header is among so many first lines.
const MAX_TITLE_LINES: usize = 1000;
const MAX_ROWS: usize = 500_000;

/// The columns that rcp reads.
#[derive(Clone, Copy)]
pub enum Column {
    Id,
    Name,
    Parent,
    ParentId,
    AnchorId,
    Ipv4,
    Ipv6,
    MinUp,
    MinDown,
    MaxUp,
    MaxDown,
}

/// In that order.
const TITLES: [&str; 11] = [
    "Circuit ID",
    "Circuit Name",
    "Parent Node",
    "Parent Node ID",
    "Anchor Node ID",
    "IPv4",
    "IPv6",
    "Upload Min Mbps",
    "Download Min Mbps",
    "Upload Max Mbps",
    "Download Max Mbps",
];

impl Column {
    pub fn title(self) -> &'static str {
        TITLES[self as usize]
    }
}

/// Where each of them is.
#[derive(Clone, Copy)]
struct Layout([Option<usize>; TITLES.len()]);

impl Layout {
    fn of<'a>(header: impl Iterator<Item = &'a str>) -> Self {
        let bare = |title: &str| plain(title).trim_end_matches("mbps").to_owned();
        let header: Vec<_> = header.map(bare).collect();
        Self(TITLES.map(|title| header.iter().position(|own| *own == bare(title))))
    }

    fn has(&self, column: Column) -> bool {
        self.0[column as usize].is_some()
    }

    fn last(&self) -> usize {
        self.0.iter().flatten().copied().max().unwrap_or(0)
    }
}

pub struct Sheet<'a> {
    pub source: &'a Source<'a>,
    pub separator: u8,
    header: StringRecord,
    /// How many lines come before the rows.
    skipped: usize,
    layout: Layout,
    /// That of a row which lacks the header's two columns of IDs.
    older: Layout,
}

pub struct Row<'a> {
    pub line: usize,
    cells: &'a StringRecord,
    layout: Layout,
    /// Whether it has more cells than the header.
    pub is_long: bool,
    /// Whether a quote in it would have taken in the next row.
    pub has_open_quote: bool,
}

impl Row<'_> {
    pub fn get(&self, column: Column) -> &str {
        self.layout.0[column as usize].and_then(|at| self.cells.get(at)).unwrap_or("").trim()
    }

    /// Whether a number follows its last cell that is read, as it does when those have moved to the right.
    pub fn ends_late(&self) -> bool {
        self.cells
            .get(self.layout.last() + 1)
            .is_some_and(|cell| cell.trim().parse::<f64>().is_ok())
    }
}

fn reader(separator: u8) -> ReaderBuilder {
    let mut reader = ReaderBuilder::new();
    reader.has_headers(false).flexible(true).delimiter(separator);
    reader
}

impl<'a> Sheet<'a> {
    /// Finds the header: the first line with a column of circuits and one of their addresses.
    pub fn find(source: &'a Source<'a>) -> Result<Self> {
        let lines = source.text.lines().enumerate().take(MAX_TITLE_LINES);
        let lines = lines.filter(|(_, line)| plain(line).contains("circuitid"));
        let mut choices = lines.flat_map(|line| b",;\t|".map(|separator| (line, separator)));
        let sheet = choices.find_map(|((at, line), separator)| {
            let header = reader(separator).from_reader(line.as_bytes()).records().next()?.ok()?;
            let layout = Layout::of(header.iter());
            let ids = [Column::ParentId, Column::AnchorId].map(|column| layout.0[column as usize]);
            let others = header.iter().enumerate().filter(|(at, _)| !ids.contains(&Some(*at)));
            let older = Layout::of(others.map(|(_, title)| title));
            (layout.has(Column::Id) && (layout.has(Column::Ipv4) || layout.has(Column::Ipv6)))
                .then_some(Self { source, separator, header, skipped: at + 1, layout, older })
        });
        let sheet = sheet.ok_or_else(|| {
            anyhow!(
                "{} has no header with the columns Circuit ID and IPv4 or IPv6: give LibreQoS's ShapedDevices.csv, \
                 with its first line",
                source.path
            )
        })?;
        for column in [Column::MaxDown, Column::MaxUp] {
            let (path, line, title) = (source.path, sheet.skipped, column.title());
            ensure!(sheet.layout.has(column), "{path}:{line}: there is no column {title}: add it");
        }
        Ok(sheet)
    }

    /// The columns that are not read.
    pub fn ignored(&self, has_sites: bool) -> Vec<String> {
        let titles = self.header.iter().map(str::trim).enumerate();
        let unread =
            titles.filter(|(at, title)| !title.is_empty() && !self.layout.0.contains(&Some(*at)));
        let parents = (!has_sites && self.layout.has(Column::Parent))
            .then(|| format!("{}, as there are no sites", Column::Parent.title()));
        unread.map(|(_, title)| title.to_owned()).chain(parents).collect()
    }

    /// Hands over each row that is neither empty, a comment, nor the header again.
    pub fn read(&self, mut take: impl FnMut(Row<'_>) -> Result<()>) -> Result<()> {
        let (path, text) = (self.source.path, self.source.text);
        let ends = text.match_indices('\n').map(|(at, _)| at + 1).take(2 * MAX_ROWS);
        let starts: Vec<_> = [0].into_iter().chain(ends).collect();
        ensure!(starts.len() <= MAX_ROWS + 2, "{path} has more than the limit of {MAX_ROWS} rows");
        let rest = |line: usize| starts.get(line).map_or("", |&start| &text[start..]);
        let is_whole = |line| {
            let line = rest(line).bytes().take_while(|&byte| byte != b'\n');
            line.filter(|&byte| byte == self.separator).count() >= self.older.last()
        };
        let mut builder = reader(self.separator);
        let open = |builder: &mut ReaderBuilder, line| {
            (builder.comment(Some(b'#')).from_reader(rest(line).as_bytes()), line)
        };
        let ((mut records, mut first), mut cells) =
            (open(&mut builder, self.skipped), StringRecord::new());
        let is_passed = |line| rest(line).starts_with(['#', '\n']);
        while records.read_record(&mut cells)? {
            let read = cells.position().map_or(0, |start| start.line() as usize - 1);
            let line = (first + read..).find(|&line| !is_passed(line)).unwrap_or(first);
            let has_open_quote = cells.as_slice().contains('\n')
                && is_whole(line)
                && (line + 1..=line + cells.as_slice().matches('\n').count()).any(is_whole);
            if has_open_quote {
                (records, first) = open(&mut builder, line + 1);
            }
            let is_older = cells.len() + 2 <= self.header.len()
                && cells.get(self.layout.last()).is_none_or(|cell| cell.trim().is_empty());
            let row = Row {
                line: line + 1,
                cells: &cells,
                layout: if is_older { self.older } else { self.layout },
                is_long: cells.len() > self.header.len(),
                has_open_quote,
            };
            let start = cells.iter().map(str::trim).find(|cell| !cell.is_empty());
            if start.is_some_and(|cell| !cell.starts_with('#')) && cells != self.header {
                take(row)?;
            }
        }
        Ok(())
    }
}
