//! What cargo-semver-checks does not see: the types of fields, parameters, results and constants, the traits that
//! a type implements, and the items of other projects that are re-exported.
//!
//! Types are compared as they are written, but for their paths. So an alias differs from what it stands for.

use std::collections::{BTreeMap, BTreeSet, HashMap};

use serde_json::{Value, json};

use super::library::{Library, inner, list};

/// The parts of an item that say what type it has.
const TYPED: [&str; 4] = ["type", "sig", "generics", "bounds"];
/// Stands for a type that other crates cannot name.
const PRIVATE: &str = "(private)";

/// Describes each signature of a release that is gone or different.
pub fn changed(release: &Library, current: &Library) -> Vec<String> {
    // An item goes by its first released path, wherever it has moved.
    let (mut old_names, mut new_names) = (HashMap::new(), HashMap::new());
    for (path, &id) in &release.public {
        let name = *old_names.entry(id).or_insert(path.as_str());
        new_names.extend(current.public.get(path).map(|&id| (id, name)));
    }
    let (old, new) = (Reader::read(release, old_names), Reader::read(current, new_names));
    let gone = release.public.keys().filter(|path| !current.public.contains_key(*path));
    let differing = old.iter().filter_map(|(name, was)| match new.get(name) {
        None => Some(format!("{name} is gone")),
        Some(is) => (is != was).then(|| format!("{name}\n    was {was}\n    is  {is}")),
    });
    let all: BTreeSet<_> = gone.map(|path| format!("{path} is gone")).chain(differing).collect();
    Vec::from_iter(all)
}

/// The public types that are new, and to which no later release could add a field or a variant.
pub fn new_exhaustive_types<'a>(release: &Library, current: &'a Library) -> Vec<&'a str> {
    let is_exhaustive = |library: &Library, id: u64| {
        let item = library.item(&id.into());
        let is_open = match inner(item) {
            ("struct", own) => members(own).all(|id| library.item(id)["visibility"] == "public"),
            (kind, _) => kind == "enum",
        };
        is_open && !list(&item["attrs"]).any(|one| one == "non_exhaustive")
    };
    let released = release.public.iter().filter(|&(_, &id)| is_exhaustive(release, id));
    let released: BTreeSet<_> = released.filter_map(|(path, _)| current.public.get(path)).collect();
    let new = current.public.iter().filter(|(_, id)| !released.contains(id));
    new.filter(|&(_, &id)| is_exhaustive(current, id)).map(|(path, _)| path.as_str()).collect()
}

/// The ids of the fields, the variants or the trait's items.
fn members(inner: &Value) -> impl Iterator<Item = &Value> {
    let kind = &inner["kind"];
    let fields = [&kind["plain"]["fields"], &kind["struct"]["fields"], &kind["tuple"]];
    fields.into_iter().chain(["fields", "variants", "items"].map(|key| &inner[key])).flat_map(list)
}

struct Reader<'a> {
    library: &'a Library,
    names: HashMap<u64, &'a str>,
    signatures: BTreeMap<String, Value>,
}

impl<'a> Reader<'a> {
    /// The signatures of the items that have these names, and of all that belongs to them.
    fn read(library: &'a Library, names: HashMap<u64, &'a str>) -> BTreeMap<String, Value> {
        let mut reader = Self { library, names: names.clone(), signatures: BTreeMap::new() };
        for (id, name) in names.into_iter().filter(|(_, name)| !name.starts_with("module ")) {
            reader.add(name, library.item(&id.into()), &name.into());
        }
        reader.signatures
    }

    /// `Self` stands for `this`.
    fn add(&mut self, name: &str, item: &Value, this: &Value) {
        let (kind, own) = inner(item);
        let signature = match kind {
            "struct_field" => own.clone(),
            _ => json!([TYPED.map(|key| &own[key]), own["header"]["is_async"]]),
        };
        self.signatures.insert(name.to_owned(), self.plain(&signature, this));
        self.add_members(name, own, this, |one| {
            matches!(kind, "enum" | "variant" | "trait") || one["visibility"] == "public"
        });
        for id in list(&own["impls"]).chain(list(&own["implementations"])) {
            let (_, block) = inner(self.library.item(id));
            if block["trait"].is_null() {
                self.add_members(name, block, this, |one| one["visibility"] == "public");
            } else if block["blanket_impl"].is_null() && block["is_synthetic"] == false {
                let [trait_, this] = ["trait", "for"].map(|key| self.plain(&block[key], this));
                let name = format!("impl {trait_} for {this}");
                if !name.contains(PRIVATE) {
                    self.add_members(&name, block, &this, |one| inner(one).0 == "assoc_type");
                    self.signatures.insert(name, self.plain(&block["generics"], &this));
                }
            }
        }
    }

    fn add_members(
        &mut self,
        owner: &str,
        own: &Value,
        this: &Value,
        wanted: impl Fn(&Value) -> bool,
    ) {
        let library = self.library;
        for member in members(own).map(|id| library.item(id)).filter(|member| wanted(member)) {
            let call = if inner(member).0 == "function" { "()" } else { "" };
            let name = member["name"].as_str().unwrap_or_default();
            self.add(&format!("{owner}::{name}{call}"), member, this);
        }
    }

    /// With names in place of ids, and without the names of parameters and all that is empty.
    fn plain(&self, value: &Value, this: &Value) -> Value {
        let is_said =
            |value: &Value| ![json!(null), json!(false), json!([]), json!({})].contains(value);
        match value {
            _ if value["generic"] == "Self" => this.clone(),
            _ if value["resolved_path"].is_object() => self.plain(&value["resolved_path"], this),
            _ if value["id"].is_number() => match self.plain(&value["args"], this) {
                args if is_said(&args) => json!([self.name(&value["id"]), args]),
                _ => self.name(&value["id"]).into(),
            },
            Value::Array(all) => {
                all.iter().map(|one| self.plain(one, this)).filter(is_said).collect()
            }
            Value::Object(all) => {
                let parts = all.iter().map(|(key, part)| match &**key {
                    "inputs" if part[0].is_array() => {
                        (key, list(part).map(|input| self.plain(&input[1], this)).collect())
                    }
                    _ => (key, self.plain(part, this)),
                });
                // The unit type is an empty tuple.
                parts.filter(|(key, part)| is_said(part) || *key == "tuple").collect()
            }
            _ => value.clone(),
        }
    }

    fn name(&self, id: &Value) -> String {
        let definition = self.library.definition(id);
        match id.as_u64().and_then(|id| self.names.get(&id)) {
            Some(&name) => name.to_owned(),
            None if self.library.item(id).is_null() => definition.join("::"),
            None => format!("{PRIVATE} {}", definition.last().unwrap_or(&"")),
        }
    }
}
