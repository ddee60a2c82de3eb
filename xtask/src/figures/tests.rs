//! That the documents, their templates and the sources agree. Nothing is measured.

use std::collections::{BTreeMap, BTreeSet};

use regex_lite::Regex;

use super::{DOCUMENTS, INPUTS, Renderer, sources::SOURCES};
use crate::shell;

/// Whether a line of a document is this line of its template, with a number or a range for each placeholder.
fn is_filled_in(template: &str, line: &str) -> bool {
    const NUMBER: &str = r"-?\d[\d,]*(\.\d+)?";
    let mut pieces = template.split("{{");
    let mut pattern = regex_lite::escape(pieces.next().unwrap());
    for piece in pieces {
        let (placeholder, text) = piece.split_once("}}").expect("a placeholder ends on its line");
        let is_number = placeholder.contains("show");
        let value = if is_number { &format!("{NUMBER}( to {NUMBER})?|never") } else { ".+" };
        pattern += &format!("({value}){}", regex_lite::escape(text));
    }
    Regex::new(&format!("^{pattern}$")).unwrap().is_match(line)
}

#[test]
fn only_numbers_may_differ_from_the_template() {
    let template = "| Load (RCP) | {{ load | show(1) }}% | on {{ machine.cpu }} |";
    assert!(is_filled_in(template, "| Load (RCP) | 1,094.8 to 1,095.0% | on AMD EPYC |"));
    assert!(!is_filled_in(template, "| Load (RCP) | about 95% | on AMD EPYC |"));
    assert!(!is_filled_in(template, "| Load (BBR) | 95% | on AMD EPYC |"));
}

#[test]
fn each_document_is_its_template_apart_from_the_numbers() {
    for document in DOCUMENTS {
        let (template, text) = (document.template().unwrap(), document.text().unwrap());
        let is_printed = |line: &&str| !line.starts_with("{% ") && !line.starts_with("{#");
        let mut lines = document.split(&text).unwrap()[1].lines();
        let advice = format!(
            "change {} and {INPUTS}/{} alike, or the latter and run `cargo xtask figures --render`",
            document.path, document.template
        );
        for expected in template.lines().filter(is_printed) {
            let line = lines.next().unwrap_or("(the end)");
            assert!(is_filled_in(expected, line), "{advice}:\n{expected}\n{line}");
        }
        assert_eq!(lines.next(), None, "{advice}");
    }
}

#[test]
fn the_templates_compile_and_name_only_sources_that_exist() {
    for document in DOCUMENTS {
        let rendered = Renderer::new(BTreeMap::new()).render(&document.template().unwrap(), "");
        assert!(rendered.errors.is_empty(), "{}: {:#?}", document.template, rendered.errors);
    }
}

#[test]
fn each_scenario_belongs_to_a_source_and_each_source_has_its_scenario() {
    let commands: Vec<_> = SOURCES.iter().map(|source| source.method.to_string()).collect();
    let words = commands.iter().flat_map(|command| command.split([' ', ',']));
    let named: BTreeSet<_> = words.filter(|word| word.ends_with(".toml")).map(Into::into).collect();
    let files = shell::root().join(INPUTS).join("scenarios").read_dir().unwrap();
    assert_eq!(named, files.map(|file| file.unwrap().file_name()).collect());
}
