//! network.json: the sites, by their names.

use std::collections::{BTreeSet, HashMap};

use anyhow::{Result, anyhow, ensure};
use rcp_common::steer::classes::Class;
use serde_json::{Map, Value};

use super::{Content, Flaw, megabits, plain};
use crate::{
    classes::{Kind, Spec},
    settings::source::{Source, nearest},
};

const MAX_SITES: usize = 10_000;
/// In the order of the ways.
const CAPS: [&str; 2] = ["uploadBandwidthMbps", "downloadBandwidthMbps"];
const KEYS: [&str; 8] = [CAPS[0], CAPS[1], "children", "virtual", "type", "id", "name", "aliases"];

/// Where each site is.
#[derive(Default)]
pub struct Network {
    names: HashMap<String, usize>,
    /// Its names in lower case, and its other ones.
    aliases: HashMap<String, usize>,
    ids: HashMap<String, usize>,
    ignored: BTreeSet<String>,
}

impl Network {
    /// Puts the sites into the `content`.
    pub fn read(source: &Source<'_>, content: &mut Content) -> Result<Self> {
        let path = source.path;
        let top: Value = serde_json::from_str(source.text)
            .map_err(|error| anyhow!("{path} is not JSON, for {error}: correct that"))?;
        let top = top.as_object().ok_or_else(|| {
            anyhow!(
                "{path} is not LibreQoS's network.json: write {{}}, or the sites by their names"
            )
        })?;
        let mut network = Self::default();
        network.add(source, top, (None, 0), content)?;
        content.ignored.extend(network.ignored.iter().map(|key| format!("the key {key}")));
        Ok(network)
    }

    /// Adds the sites beneath a parent, which has so many caps with those above it.
    fn add(
        &mut self,
        source: &Source<'_>,
        sites: &Map<String, Value>,
        (parent, caps): (Option<usize>, usize),
        content: &mut Content,
    ) -> Result<()> {
        let (path, depth) = (source.path, parent.map_or(0, |at| content.specs[at].depth + 1));
        for (name, site) in sites {
            let (mut name, at, levels) =
                (name.trim().to_owned(), content.specs.len(), Class::MAX_LEVELS - 1);
            ensure!(at < MAX_SITES, "{path} has more than the limit of {MAX_SITES} sites");
            ensure!(
                depth < levels,
                "{path} nests {name:?} deeper than the limit of {levels} sites"
            );
            let subject = format!("the site {name:?}");
            let mut report = |found: &str, fix: &str| {
                content.faults.push(Flaw::new(source, None, format!("{subject} {found}"), fix));
            };
            let Some(site) = site.as_object() else {
                report("is no object, so it is left out", "give it its keys within { }");
                continue;
            };
            let mut values = [&Value::Null; KEYS.len()];
            for (key, value) in site {
                match KEYS.iter().position(|known| plain(known) == plain(key)) {
                    Some(known) => values[known] = value,
                    None => _ = self.ignored.insert(key.clone()),
                }
            }
            let [up, down, children, is_virtual, kind, id, label, aliases] = values;
            let is_virtual = text(is_virtual).eq_ignore_ascii_case("true")
                || text(kind).eq_ignore_ascii_case("virtual");
            let mut cap = [(up, CAPS[0]), (down, CAPS[1])].map(|(value, key)| {
                let cap = megabits(&text(value), true).unwrap_or_else(|why| {
                    report(&format!("has no cap, since {why}"), &format!("correct its {key}"));
                    None
                });
                cap.filter(|_| !is_virtual)
            });
            // The subscriber has one too.
            if cap != [None; 2] && caps + 1 == Class::MAX_DEPTH {
                let found = format!("has no cap, since {caps} sites above it have one");
                report(&found, "make one of those `virtual`");
                cap = [None; 2];
            }
            if self.names.contains_key(&name) {
                let found = "is there twice, and that name stands for the first";
                report(found, "rename one, or give its subscribers a Parent Node ID");
                name = format!("{name} ({at})");
            }
            let is_empty = children.is_null() || children.as_array().is_some_and(Vec::is_empty);
            if !is_empty && !children.is_object() {
                report("has `children` that are left out", "give them by their names, within { }");
            }

            let others = aliases.as_array().into_iter().flatten().chain([label]).map(text);
            for alias in others.chain([name.clone()]).filter(|alias| !alias.is_empty()) {
                self.aliases.entry(alias.to_lowercase()).or_insert(at);
            }
            self.ids.extend(Some((text(id), at)).filter(|(id, _)| !id.is_empty()));
            self.names.insert(name.clone(), at);
            content.specs.push(Spec { name, kind: Kind::Site, depth, cap, ..Spec::default() });
            content.parents.push(parent);
            if let Some(children) = children.as_object() {
                let caps = caps + usize::from(cap != [None; 2]);
                self.add(source, children, (Some(at), caps), content)?;
            }
        }
        Ok(())
    }

    /// The site that has one of these `ids`, or else this `name`.
    pub fn find(&self, ids: [&str; 2], name: &str) -> Option<usize> {
        let by_id = ids.into_iter().find_map(|id| self.ids.get(id));
        let by_name = || self.names.get(name).or_else(|| self.aliases.get(&name.to_lowercase()));
        by_id.or_else(by_name).copied()
    }

    /// The site that an unknown name probably means.
    pub fn nearest(&self, name: &str) -> Option<&str> {
        let names: BTreeSet<_> = self.names.keys().map(String::as_str).collect();
        nearest(name, names.into_iter())
    }
}

fn text(value: &Value) -> String {
    match value {
        Value::Null => String::new(),
        Value::String(text) => text.trim().to_owned(),
        other => other.to_string(),
    }
}
