//! Filling in a template, section by section.

use std::collections::BTreeMap;

use minijinja::{Environment, Error, ErrorKind};
use serde_json::Value;

use super::{filters, sources::is_source};

const HEADINGS: [&str; 2] = ["## ", "### "];

/// Fills in templates from the sources' results.
pub struct Renderer {
    engine: Environment<'static>,
    results: BTreeMap<String, Value>,
}

/// A document's new text. A section that could not be filled in has its old text, and a note or an error.
#[derive(Default)]
pub struct Rendered {
    pub text: String,
    /// The sections that wait for a source.
    pub notes: Vec<String>,
    /// Each starts with its line in the template.
    pub errors: Vec<String>,
}

enum Unfilled {
    /// These sources have no result.
    Waits(Vec<String>),
    Broken(Error),
}

impl Renderer {
    /// `results` are by their sources' names.
    pub fn new(results: BTreeMap<String, Value>) -> Self {
        Self { engine: filters::engine(), results }
    }

    /// What a document that now has the text `present` becomes.
    pub fn render(&self, template: &str, present: &str) -> Rendered {
        let (present, mut rendered, mut lines_before) = (sections(present), Rendered::default(), 0);
        for section in sections(template) {
            let title = heading(section).unwrap_or("the top");
            let old = present.iter().find(|old| heading(old) == heading(section));
            let fate = if old.is_some() { "keeps its text" } else { "is left out" };
            match self.fill(section) {
                Ok(text) => rendered.text += &text,
                Err(unfilled) => {
                    rendered.text += old.unwrap_or(&"");
                    rendered.tell(unfilled, &format!("{title} {fate}"), section, lines_before);
                }
            }
            lines_before += section.lines().count();
        }
        rendered
    }

    fn fill(&self, section: &str) -> Result<String, Unfilled> {
        let template = self.engine.template_from_str(section).map_err(Unfilled::Broken)?;
        let mut missing = Vec::from_iter(template.undeclared_variables(false));
        missing.retain(|name| !self.results.contains_key(name) && !filters::is_scale(name));
        missing.sort();
        // A filter would take a misspelt scale for one that is left out.
        if let Some(name) = missing.iter().find(|name| !is_source(name)) {
            let cause = format!("{name} is no source or scale, and this section has not set it");
            return Err(Unfilled::Broken(Error::new(ErrorKind::UndefinedError, cause)));
        }
        if !missing.is_empty() {
            return Err(Unfilled::Waits(missing));
        }
        template.render(&self.results).map_err(Unfilled::Broken)
    }
}

impl Rendered {
    fn tell(&mut self, unfilled: Unfilled, outcome: &str, section: &str, lines_before: usize) {
        match unfilled {
            Unfilled::Waits(sources) => {
                self.notes.push(format!("{outcome}, for want of {}", sources.join(" ")));
            }
            Unfilled::Broken(error) => {
                let line = lines_before + error.line().unwrap_or(1);
                let words = error.range().and_then(|range| section.get(range));
                let words = words.map(|words| format!("at `{words}`: ")).unwrap_or_default();
                let cause = error.detail().map_or(error.kind().to_string(), str::to_owned);
                self.errors.push(format!("{line}: {words}{cause}; {outcome}"));
            }
        }
    }
}

/// A text, cut before each heading.
fn sections(text: &str) -> Vec<&str> {
    let line_starts = text.match_indices('\n').map(|(at, _)| at + 1);
    let cuts = line_starts.filter(|&at| heading(&text[at..]).is_some());
    let cuts: Vec<_> = [0].into_iter().chain(cuts).chain([text.len()]).collect();
    cuts.windows(2).map(|ends| &text[ends[0]..ends[1]]).collect()
}

fn heading(section: &str) -> Option<&str> {
    section.lines().next().filter(|line| HEADINGS.iter().any(|start| line.starts_with(start)))
}

#[cfg(test)]
mod tests {
    use serde_json::json;

    use super::*;

    const TEMPLATE: &str = "# Top\n## A\n{% set n = bench.n %}\n{{ n | show }}\n\
                            ### B\n{{ laws.n | show }} {{ bench.n | show }}\n";
    const PRESENT: &str = "# Old top\n## A\n1\n### B\n2 3\n## Gone\n";

    fn render(results: Value, present: &str) -> Rendered {
        Renderer::new(serde_json::from_value(results).unwrap()).render(TEMPLATE, present)
    }

    #[test]
    fn with_every_result_nothing_of_the_old_text_stays() {
        let rendered = render(json!({ "bench": { "n": 7 }, "laws": { "n": 8 } }), PRESENT);
        assert_eq!(rendered.text, "# Top\n## A\n7\n### B\n8 7\n");
        assert!(rendered.notes.is_empty() && rendered.errors.is_empty());
    }

    #[test]
    fn a_section_that_lacks_a_source_keeps_its_text_and_says_so() {
        let rendered = render(json!({ "bench": { "n": 7 } }), PRESENT);
        assert_eq!(rendered.text, "# Top\n## A\n7\n### B\n2 3\n");
        assert_eq!(rendered.notes, ["### B keeps its text, for want of laws"]);
        assert_eq!(render(json!({}), "").notes[1], "### B is left out, for want of bench laws");
    }

    #[test]
    fn a_misspelt_name_is_an_error_even_before_anything_is_measured() {
        let rendered = Renderer::new(BTreeMap::new()).render("{{ bench.n | show(1, kilo) }}", "");
        assert!(rendered.errors[0].contains("kilo is no source or scale"), "{:?}", rendered.errors);
    }

    #[test]
    fn a_wrong_path_is_told_by_its_line_and_costs_only_its_section() {
        let rendered = render(json!({ "bench": { "n": 7 }, "laws": { "m": 8 } }), PRESENT);
        assert_eq!(rendered.text, "# Top\n## A\n7\n### B\n2 3\n");
        let [error] = &rendered.errors[..] else { panic!("{:?}", rendered.errors) };
        assert!(error.starts_with("6: ") && error.ends_with("### B keeps its text"), "{error}");
    }
}
