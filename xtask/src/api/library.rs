//! rustdoc's JSON of all library crates, joined as if each were a module of one crate.

use std::{
    collections::{BTreeMap, HashMap},
    fs,
    path::Path,
};

use anyhow::{Context, Result, ensure};
use serde_json::{Map, Value, json};

use crate::released;

/// The id of the module that holds the crates.
const ROOT: u64 = 0;
/// The number of the crate that a document describes, and one for all others.
const OWN: u64 = 0;
const FOREIGN: u64 = 1;

pub struct Library {
    document: Value,
    /// The id at each public path, which has its kind before it, as in `struct rcp_laws::Rate`.
    pub public: BTreeMap<String, u64>,
}

impl Library {
    /// Of the crates whose JSON is in a folder.
    pub fn join(folder: &Path) -> Result<Self> {
        let files = released::CRATES.map(|name| folder.join(name.replace('-', "_") + ".json"));
        let mut joiner = Joiner::default();
        for file in files.iter().filter(|file| file.exists()) {
            let crate_ = serde_json::from_slice(&fs::read(file)?)?;
            joiner
                .add(crate_)
                .with_context(|| format!("{} has an unknown form", file.display()))?;
        }
        ensure!(!joiner.crates.is_empty(), "rustdoc has written nothing to {}", folder.display());
        let mut library = Self { document: joiner.finish(), public: BTreeMap::new() };
        let mut public = BTreeMap::new();
        library.list(library.item(&ROOT.into()), "", &mut public)?;
        library.public = public;
        Ok(library)
    }

    pub fn write(&self, file: &Path) -> Result<()> {
        Ok(fs::write(file, serde_json::to_vec(&self.document)?)?)
    }

    /// Null if it is not the library's own.
    pub fn item(&self, id: &Value) -> &Value {
        &self.document["index"][id.to_string()]
    }

    /// Where an item is defined, whether it is the library's own or not.
    pub fn definition(&self, id: &Value) -> Vec<&str> {
        list(&self.document["paths"][id.to_string()]["path"]).filter_map(Value::as_str).collect()
    }

    fn list(&self, module: &Value, prefix: &str, public: &mut BTreeMap<String, u64>) -> Result<()> {
        let items = list(&module["inner"]["module"]["items"]).map(|id| self.item(id));
        for item in items.filter(|item| item["visibility"] == "public") {
            let named = item["inner"].get("use").unwrap_or(item);
            ensure!(named["is_glob"] != true, "{prefix} must name each item that it exports");
            let (name, id) = (named["name"].as_str().unwrap_or_default(), &named["id"]);
            let (kind, _) = inner(self.item(id));
            public.extend(id.as_u64().map(|id| (format!("{kind} {prefix}{name}"), id)));
            self.list(self.item(id), &format!("{prefix}{name}::"), public)?;
        }
        Ok(())
    }
}

/// The elements of an array, and none of anything else.
pub fn list(array: &Value) -> impl Iterator<Item = &Value> {
    array.as_array().into_iter().flatten()
}

/// An item's kind, and what only that kind has.
pub fn inner(item: &Value) -> (&str, &Value) {
    let only = item["inner"].as_object().and_then(|inner| inner.iter().next());
    only.map_or(("foreign", &Value::Null), |(kind, inner)| (kind, inner))
}

/// Each crate numbers the items in its own way. They are matched by where they are defined.
#[derive(Default)]
struct Joiner {
    /// The last crate's document, without its items.
    frame: Value,
    index: Map<String, Value>,
    paths: Map<String, Value>,
    /// The new id for each kind and place of definition.
    defined: HashMap<String, u64>,
    crates: Vec<u64>,
    last_id: u64,
}

impl Joiner {
    /// A crate comes after those that it depends on.
    fn add(&mut self, mut document: Value) -> Option<()> {
        let (mut ids, first) = (HashMap::new(), self.last_id + 1);
        for (id, summary) in document["paths"].take().as_object_mut()? {
            let (id, is_own): (u64, _) = (id.parse().ok()?, summary["crate_id"] == OWN);
            let place = format!("{} {}", summary["kind"], summary["path"]);
            let new = self.defined.get(&place).copied().filter(|_| !is_own).unwrap_or(first + id);
            summary["crate_id"] = if is_own { OWN } else { FOREIGN }.into();
            self.paths.entry(new.to_string()).or_insert(summary.take());
            self.defined.insert(place, new);
            ids.insert(id, new);
        }
        let mut renumber = |id| {
            let new = ids.get(&id).copied().unwrap_or(first + id);
            self.last_id = self.last_id.max(new);
            new
        };
        for item in document["index"].take().as_object_mut()?.values_mut() {
            // In these, every number is an id.
            for key in ["id", "inner", "visibility", "links"] {
                change_numbers(&mut item[key], &mut renumber);
            }
            item["attrs"].as_array_mut()?.retain(|one| one["other"] != "#[doc(hidden)]");
            if let Some(module) = item["inner"].get_mut("module") {
                module["is_crate"] = false.into();
            }
            self.index.entry(item["id"].to_string()).or_insert(item.take());
        }
        self.crates.push(renumber(document["root"].as_u64()?));
        self.last_id = ids.into_values().fold(self.last_id, u64::max);
        self.frame = document;
        Some(())
    }

    fn finish(mut self) -> Value {
        let root = json!({
            "id": ROOT, "crate_id": OWN, "name": "rcp", "visibility": "public", "links": {}, "attrs": [],
            "inner": { "module": { "is_crate": true, "is_stripped": false, "items": self.crates } },
        });
        self.index.insert(ROOT.to_string(), root);
        self.frame["root"] = ROOT.into();
        self.frame["index"] = self.index.into();
        self.frame["paths"] = self.paths.into();
        self.frame
    }
}

fn change_numbers(value: &mut Value, change: &mut impl FnMut(u64) -> u64) {
    match value {
        Value::Array(all) => all.iter_mut().for_each(|one| change_numbers(one, change)),
        Value::Object(all) => all.values_mut().for_each(|one| change_numbers(one, change)),
        _ => {
            if let Some(number) = value.as_u64() {
                *value = change(number).into();
            }
        }
    }
}
