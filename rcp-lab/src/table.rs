//! Tables of text, which the terminal and the reports share.

use std::fmt;

use rcp_laws::Rate;

use crate::text::table;

/// Cells of text. The first column holds names.
pub struct Table {
    pub(crate) header: Vec<String>,
    pub(crate) rows: Vec<Vec<String>>,
}

impl Table {
    /// A table whose rows are as long as its header.
    pub fn new<const N: usize>(header: [&str; N], rows: impl Iterator<Item = [String; N]>) -> Self {
        Self { header: header.map(str::to_owned).into(), rows: rows.map(Vec::from).collect() }
    }

    /// This table without the columns whose every cell is a dash.
    pub(crate) fn without_empty_columns(mut self) -> Self {
        for column in (0..self.header.len()).rev() {
            if self.rows.iter().all(|row| row[column] == "-") {
                self.header.remove(column);
                self.rows.iter_mut().for_each(|row| drop(row.remove(column)));
            }
        }
        self
    }

    /// Whether it has no row.
    pub fn is_empty(&self) -> bool {
        self.rows.is_empty()
    }
}

/// Tables under a heading.
pub struct Section {
    /// The heading.
    pub title: String,
    /// The tables.
    pub tables: Vec<Table>,
}

pub(crate) fn rate(bps: f64) -> String {
    Rate::from_bps(bps).to_string()
}

/// Writes sections for the terminal.
pub fn write_sections(f: &mut fmt::Formatter<'_>, sections: &[Section]) -> fmt::Result {
    for section in sections {
        writeln!(f, "{}\n", section.title)?;
        for Table { header, rows } in &section.tables {
            table(header, rows).lines().try_for_each(|line| writeln!(f, "  {line}"))?;
            writeln!(f)?;
        }
    }
    Ok(())
}
