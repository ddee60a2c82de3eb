//! Each layer of the crate imports only the layers that `lib.rs` declares before it.
#![cfg(test)]

use std::{fs, path::Path};

use proc_macro2::{TokenStream, TokenTree};

/// The names at the crate's root that some code uses, in a module so many levels below the root.
fn roots(code: TokenStream, depth: usize) -> Vec<String> {
    let tokens: Vec<_> = code.into_iter().collect();
    let is = |at: usize, word| tokens.get(at).is_some_and(|token| token.to_string() == word);
    let mut found = Vec::new();
    for (at, token) in tokens.iter().enumerate() {
        let supers = (at..).step_by(3).take_while(|&at| is(at, "super")).count();
        let steps = if is(at, "crate") { 1 } else { supers };
        if let TokenTree::Group(group) = token {
            let is_module = at >= 2 && is(at - 2, "mod");
            found.extend(roots(group.stream(), depth + usize::from(is_module)));
        } else if (is(at, "crate") || supers == depth) && is(at + 3 * steps - 1, ":") {
            found.extend(match &tokens[at + 3 * steps] {
                TokenTree::Group(list) => heads(list.stream()),
                name => vec![name.to_string()],
            });
        }
    }
    found
}

/// The first word of each path in a list.
fn heads(list: TokenStream) -> Vec<String> {
    let words: Vec<_> = list.into_iter().map(|token| token.to_string()).collect();
    words.split(|word| word == ",").filter_map(|path| path.first().cloned()).collect()
}

/// Fails if a module, or one within it, uses a name at the root that is not `allowed`.
fn check(module: &Path, depth: usize, allowed: &[&str]) {
    let mut files = [module.with_extension("rs"), module.join("mod.rs")].into_iter();
    let file = files.find(|file| file.exists()).unwrap();
    for root in roots(fs::read_to_string(&file).unwrap().parse().unwrap(), depth) {
        let file = file.display();
        assert!(
            allowed.contains(&&*root),
            "{file} uses crate::{root}, which is none of {allowed:?}"
        );
    }
    for child in fs::read_dir(module).into_iter().flatten() {
        let child = child.unwrap().path().with_extension("");
        if !child.ends_with("mod") {
            check(&child, depth + 1, allowed);
        }
    }
}

#[test]
fn no_layer_imports_a_later_one() {
    let source = Path::new(env!("CARGO_MANIFEST_DIR")).join("src");
    let declared = include_str!("../src/lib.rs")
        .lines()
        .filter_map(|line| line.trim_start_matches("pub ").strip_prefix("mod ")?.strip_suffix(';'));
    let layers: Vec<_> = declared.collect();
    assert!(layers.starts_with(&["base"]), "{layers:?}");
    for (at, layer) in layers.iter().enumerate() {
        check(&source.join(layer), 1, &layers[..=at]);
    }
}

#[test]
fn every_way_to_the_root_is_seen() {
    let code = "
        use crate::{a::{x, y}, b};
        use super::{sibling, other};
        pub(crate) fn f() { format!(\"{}\", crate::c::x); super::super::d::x() }
        mod tests { use super::super::sibling; use super::super::super::e; }";
    assert_eq!(roots(code.parse().unwrap(), 2), ["a", "b", "c", "d", "e"]);
}
