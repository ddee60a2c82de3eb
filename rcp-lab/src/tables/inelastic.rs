//! Calls and streams as a table.

use crate::{
    results::Results,
    table::{Section, Table},
    text::millis,
};

/// A column for each of the `runs`, under its label, if they have calls or streams.
pub fn section(runs: &[Results], label: fn(&Results) -> String) -> Option<Section> {
    let columns: Vec<_> = runs.iter().map(figures).collect();
    let row = |(index, (title, _)): (usize, &(String, String))| {
        let cells = columns.iter().map(|column| column[index].1.clone());
        [title.clone()].into_iter().chain(cells).collect()
    };
    let rows: Vec<_> = columns.first()?.iter().enumerate().map(row).collect();
    let header = [String::new()].into_iter().chain(runs.iter().map(label)).collect();
    (!rows.is_empty()).then(|| Section {
        title: "Calls and streams, from their first packets on".to_owned(),
        tables: vec![Table { header, rows }],
    })
}

/// Each with its title.
fn figures(run: &Results) -> Vec<(String, String)> {
    let loss = |name, share: f64| (format!("{name}: loss"), format!("{:.1}%", 100.0 * share));
    let mut figures = Vec::new();
    for calls in &run.calls {
        let delays = [
            ("median", calls.delay_median_s),
            ("p95", calls.delay_p95_s),
            ("p99", calls.delay_p99_s),
        ];
        figures.extend(delays.map(|(which, delay)| {
            (format!("{}: {which} added delay", calls.name), delay.map_or("-".to_owned(), millis))
        }));
        figures.push(loss(&calls.name, calls.loss));
    }
    figures.extend(run.streams.iter().map(|streams| loss(&streams.name, streams.loss)));
    figures
}
