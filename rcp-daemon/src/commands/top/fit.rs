//! Fitting text to a terminal. Whatever is left out leaves a mark, and no figure loses a digit.

use ratatui::{
    buffer::Buffer,
    layout::{Constraint, Rect},
    style::Stylize,
    text::{Line, Span, Text},
    widgets::{Clear, Paragraph, Row, Table, Widget, Wrap},
};

/// A name is not shortened below this. It holds any IPv4 address with its port.
const LEAST_NAME: usize = 21;

fn width(text: &str) -> usize {
    Span::raw(text).width()
}

/// A text without its middle, if it is wider than `most`. Names differ at their ends.
pub fn shortened(text: &str, most: usize) -> String {
    if width(text) <= most {
        return text.to_owned();
    }
    let letters: Vec<_> = text.chars().collect();
    let keeping = |kept: usize| {
        let (start, end) = (&letters[..kept / 2], &letters[letters.len() - kept.div_ceil(2)..]);
        start.iter().chain(&['…']).chain(end).collect::<String>()
    };
    (0..letters.len()).rev().map(keeping).find(|text| width(text) <= most).unwrap_or_default()
}

/// A table for so many columns of a terminal. The `names` are shortened first. Then whole columns go from the
/// right, and a last one of `…` stands for them.
pub fn table(header: &[&str], rows: &[Vec<String>], names: &[usize], room: u16) -> Table<'static> {
    let widest =
        |at: usize| rows.iter().map(|row| width(&row[at])).fold(width(header[at]), usize::max);
    let mut widths: Vec<_> = (0..header.len()).map(widest).collect();
    let is_too_wide = |widths: &[usize]| {
        let mark = usize::from(widths.len() < header.len());
        widths.iter().sum::<usize>() + widths.len() + 2 * mark > usize::from(room) + 1
    };
    while is_too_wide(&widths) && !widths.is_empty() {
        let long = names.iter().copied().filter(|&at| widths.get(at) > Some(&LEAST_NAME));
        match long.max_by_key(|&at| widths[at]) {
            Some(at) => widths[at] -= 1,
            None => drop(widths.pop()),
        }
    }
    let mark = (widths.len() < header.len()).then_some("…");
    let row = |cells: Vec<&str>| {
        let cells = cells.into_iter().zip(&widths).map(|(cell, &most)| shortened(cell, most));
        Row::new(cells.chain(mark.map(str::to_owned)).collect::<Vec<_>>())
    };
    let lengths =
        widths.iter().copied().chain(mark.map(width)).map(|len| Constraint::Length(len as u16));
    Table::new(rows.iter().map(|cells| row(cells.iter().map(String::as_str).collect())), lengths)
        .header(row(header.to_vec()).bold())
}

/// Writes wrapped lines. If they do not fit, the last row holds the `rest` instead.
pub fn paragraph(text: Text<'_>, rest: &str, area: Rect, screen: &mut Buffer) {
    let paragraph = Paragraph::new(text).wrap(Wrap { trim: true });
    let mut trial = Buffer::empty(Rect::new(0, 0, area.width, area.height + 1));
    (&paragraph).render(trial.area, &mut trial);
    paragraph.render(area, screen);
    if (0..area.width).any(|x| trial[(x, area.height)].symbol() != " ") {
        last_row(rest, area, screen);
    }
}

/// Writes a remark over the last row of an area.
pub fn last_row(remark: &str, area: Rect, screen: &mut Buffer) {
    if let Some(row) = area.rows().next_back() {
        Clear.render(row, screen);
        Line::from(shortened(remark, row.width.into())).dim().render(row, screen);
    }
}
