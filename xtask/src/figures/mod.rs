//! `cargo xtask figures`: measures what `docs/research/figures.md` says, and writes the page.
//!
//! Each of the [`sources`] gives JSON, which [`results`] keeps in the build folder. The templates in
//! `xtask/figures` pick their numbers from that, so a template can be mended without a new measurement.

mod filters;
mod measure;
mod page;
mod results;
mod sources;

use std::{fs, path::Path, time::Instant};

use anyhow::{Context, Result, ensure};

use self::{
    page::Renderer,
    results::Results,
    sources::{PLOT, SOURCES, Source},
};
use crate::shell;

/// Holds the templates, and the folder `scenarios`.
const INPUTS: &str = "xtask/figures";

/// A file with figures.
struct Document {
    path: &'static str,
    template: &'static str,
    /// The lines between which the template's text goes, if that is not the whole file.
    between: Option<[&'static str; 2]>,
}

const DOCUMENTS: [Document; 2] = [
    Document { path: "docs/research/figures.md", template: "figures.md.jinja", between: None },
    Document {
        path: "README.md",
        template: "headline.md.jinja",
        between: Some([
            "<!-- `cargo xtask figures` writes this from xtask/figures/headline.md.jinja. -->\n",
            "<!-- End of what it writes. -->\n",
        ]),
    },
];

/// Measures the sources with these names, or else all, and writes the documents.
pub fn run(names: &[String]) -> Result<()> {
    let (chosen, results) = (sources::choose(names)?, Results::open()?);
    let mut failures = Vec::new();
    for (place, source) in chosen.iter().enumerate() {
        let minutes = chosen[place..].iter().map(|source| source.seconds).sum::<u32>().div_ceil(60);
        eprintln!("xtask: measuring {}; about {minutes} min to go", source.name);
        let start = Instant::now();
        match measure::run(source, &results) {
            Ok(()) => eprintln!("xtask: {} took {} s", source.name, start.elapsed().as_secs()),
            Err(error) => {
                let failure = format!("{} failed: {error:#}", source.name);
                eprintln!("xtask: {failure}");
                failures.push(failure);
            }
        }
    }
    if !failures.is_empty() {
        failures.push("a source that failed keeps its earlier result: run it by its name".into());
    }
    failures.extend(render().err().map(|error| format!("{error:#}")));
    ensure!(failures.is_empty(), "{}", failures.join("\nerror: "));
    Ok(())
}

/// Writes the documents from the results that are kept.
pub fn render() -> Result<()> {
    let results = Results::open()?;
    let (renderer, mut errors) = (Renderer::new(results.load()?), Vec::new());
    for document in DOCUMENTS {
        let (path, text) = (document.path, document.text()?);
        let [before, present, after] = document.split(&text)?;
        let rendered = renderer.render(&document.template()?, present);
        for note in rendered.notes {
            eprintln!("xtask: {path}: {note}");
        }
        let place = |error| format!("{INPUTS}/{}:{error}", document.template);
        errors.extend(rendered.errors.into_iter().map(place));
        shell::write(&shell::root().join(path), [before, &rendered.text, after].concat(), 0o644)?;
    }
    if let Some(plot) = results.plot()? {
        shell::write(&shell::root().join("docs").join(PLOT), plot, 0o644)?;
    }
    ensure!(errors.is_empty(), "{}", errors.join("\nerror: "));
    Ok(())
}

/// Prints each source, with its time and what it runs.
pub fn list() -> Result<()> {
    let measured = Results::open()?.load()?;
    for Source { name, seconds, method } in SOURCES {
        let state = if measured.contains_key(*name) { "measured" } else { "" };
        println!("{name:<19} {seconds:>4} s  {state:<8}  {method}");
    }
    Ok(())
}

impl Document {
    fn text(&self) -> Result<String> {
        read(&shell::root().join(self.path))
    }

    fn template(&self) -> Result<String> {
        read(&shell::root().join(INPUTS).join(self.template))
    }

    /// Its text before the template's, the template's, and the rest.
    fn split<'a>(&self, text: &'a str) -> Result<[&'a str; 3]> {
        let Some([first, last]) = self.between else { return Ok(["", text, ""]) };
        let lacks = |line: &str| format!("{} has lost the line {}", self.path, line.trim_end());
        let start = text.find(first).with_context(|| lacks(first))? + first.len();
        let (before, rest) = text.split_at(start);
        let (within, after) = rest.split_at(rest.find(last).with_context(|| lacks(last))?);
        Ok([before, within, after])
    }
}

fn read(path: &Path) -> Result<String> {
    fs::read_to_string(path).with_context(|| format!("cannot read {}", path.display()))
}

#[cfg(test)]
mod tests;
