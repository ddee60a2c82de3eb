//! A workload's results as tables, with a column for each run and one for processor sharing.

use crate::{
    results::{Summary, Workload},
    table::{Section, Table},
};

/// `runs` are labels, with the results of the same workload under each. There is at least one.
pub fn section(runs: &[(String, &Workload)]) -> Section {
    let first = runs[0].1;
    let table = |title: &str, cell: fn(&Summary) -> String| {
        let labels = runs.iter().map(|(label, _)| label.clone());
        let header = [title, "flows"]
            .map(str::to_owned)
            .into_iter()
            .chain(labels)
            .chain(["processor sharing".to_owned()]);
        let rows = first.rows().enumerate().map(|(row, class)| {
            let measured = runs.iter().filter_map(|(_, run)| run.rows().nth(row)).map(|class| {
                match class.unfinished {
                    0 => cell(&class.measured),
                    unfinished => format!("{} ({unfinished} unfinished)", cell(&class.measured)),
                }
            });
            [class.sizes.to_owned(), class.flows.to_string()]
                .into_iter()
                .chain(measured)
                .chain([cell(&class.processor_sharing)])
                .collect()
        });
        Table { header: header.collect(), rows: rows.collect() }
    };
    Section {
        title: format!("{}, at load {}", first.name, first.load),
        tables: vec![
            table("slowdown: mean / median / p99", |summary| {
                format!(
                    "{:.2} / {:.2} / {:.2}",
                    summary.slowdown_mean, summary.slowdown_median, summary.slowdown_p99
                )
            }),
            table("completion in ms: median / p99", |summary| {
                format!(
                    "{:.0} / {:.0}",
                    1e3 * summary.completion_median_s,
                    1e3 * summary.completion_p99_s
                )
            }),
        ],
    }
}
