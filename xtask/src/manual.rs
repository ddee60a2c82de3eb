//! The manual's links lead somewhere, and an operator can finish it.

use std::{
    fs,
    path::{Path, PathBuf},
};

use regex_lite::Regex;
use walkdir::WalkDir;

use crate::shell;

/// Of the README and the top level of docs/.
const MAX_WORDS: usize = 22_000;

fn pages(depth: usize) -> Vec<PathBuf> {
    let all = WalkDir::new(shell::root().join("docs")).max_depth(depth).into_iter();
    let all = all.map(|entry| entry.unwrap().into_path());
    let all = all.filter(|path| path.extension().is_some_and(|ending| ending == "md"));
    all.chain([shell::root().join("README.md")]).collect()
}

fn has_anchor(page: &Path, anchor: &str) -> bool {
    let slug = |title: &str| {
        let is_kept = |letter: &char| letter.is_alphanumeric() || " -_".contains(*letter);
        title.trim().to_lowercase().chars().filter(is_kept).collect::<String>().replace(' ', "-")
    };
    let text = fs::read_to_string(page).unwrap();
    text.lines()
        .filter_map(|line| line.strip_prefix('#'))
        .any(|title| slug(title).trim_start_matches('-') == anchor)
}

#[test]
fn every_link_has_its_file_and_its_heading() {
    let (link, mut broken) = (Regex::new(r"\]\(([^):#\s]*)(?:#([^)\s]*))?\)").unwrap(), Vec::new());
    for page in pages(2).into_iter().chain([shell::root().join("CONTRIBUTING.md")]) {
        for found in link.captures_iter(&fs::read_to_string(&page).unwrap()) {
            let target =
                if found[1].is_empty() { page.clone() } else { page.with_file_name(&found[1]) };
            if !target.exists()
                || found.get(2).is_some_and(|anchor| !has_anchor(&target, anchor.as_str()))
            {
                broken.push(format!("{}: {}", page.display(), &found[0]));
            }
        }
    }
    assert!(broken.is_empty(), "{broken:#?}");
}

#[test]
fn the_operators_pages_stay_short() {
    let words = |page| fs::read_to_string(page).unwrap().split_whitespace().count();
    let words: usize = pages(1).iter().map(words).sum();
    assert!(words <= MAX_WORDS, "{words} words");
}
