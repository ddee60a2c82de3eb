//! The libraries' modules, read from their sources, and the types that other crates can name in them.

use std::{
    collections::{BTreeMap, BTreeSet},
    fs,
    path::Path,
};

use syn::{Attribute, Item, ItemMacro, UseTree, Visibility};

/// Macros that declare an exhaustive public type, whose name is the first word of their input.
const MACROS_OF_EXHAUSTIVE_TYPES: [&str; 2] = ["choice", "sockopt_impl"];
/// Macros that declare no exhaustive public type.
const OTHER_MACROS: [&str; 7] = [
    "bounded",
    "compile_error",
    "declare_keys",
    "key_flags",
    "proptest",
    "registry",
    "shared_integer",
];

/// What a name in a module stands for.
enum Meaning {
    Module,
    /// A struct whose fields are all public, or an enum, without `#[non_exhaustive]`.
    ExhaustiveType,
    /// The path of a `use`, as it is written.
    Import(Vec<String>),
}

struct Name {
    is_public: bool,
    meaning: Meaning,
}

/// Paths are written in full, as in `rcp_laws::units::Rate`.
#[derive(Default)]
pub struct Modules {
    /// The names in each module. An import of a function or a macro may share its name with a module.
    names: BTreeMap<String, Vec<(String, Name)>>,
}

impl Modules {
    /// Adds a crate, given its `lib.rs` and the folder of its other files.
    pub fn add_crate(&mut self, name: &str, source: &str, folder: &Path) {
        self.add_module(name, &syn::parse_file(source).unwrap().items, folder);
    }

    fn add_module(&mut self, module: &str, items: &[Item], folder: &Path) {
        self.names.entry(module.to_owned()).or_default();
        for item in items {
            match item {
                Item::Mod(child) => {
                    let (name, folder) =
                        (child.ident.to_string(), folder.join(child.ident.to_string()));
                    let items = match &child.content {
                        Some((_, items)) => items.clone(),
                        None => read_module(&folder),
                    };
                    self.add_module(&format!("{module}::{name}"), &items, &folder);
                    self.add(module, name, is_public(&child.vis), Meaning::Module);
                }
                Item::Struct(item)
                    if is_exhaustive(&item.attrs)
                        && item.fields.iter().all(|field| is_public(&field.vis)) =>
                {
                    self.add(
                        module,
                        item.ident.to_string(),
                        is_public(&item.vis),
                        Meaning::ExhaustiveType,
                    );
                }
                Item::Enum(item) if is_exhaustive(&item.attrs) => {
                    self.add(
                        module,
                        item.ident.to_string(),
                        is_public(&item.vis),
                        Meaning::ExhaustiveType,
                    );
                }
                Item::Use(item) => self.add_imports(module, &item.tree, &[], is_public(&item.vis)),
                Item::Macro(item) => {
                    if let Some(name) = exhaustive_type_declared_by(item) {
                        self.add(module, name, true, Meaning::ExhaustiveType);
                    }
                }
                _ => {}
            }
        }
    }

    fn add_imports(&mut self, module: &str, tree: &UseTree, prefix: &[String], is_public: bool) {
        let path = |last: &syn::Ident| [prefix, &[last.to_string()]].concat();
        match tree {
            UseTree::Path(tree) => {
                self.add_imports(module, &tree.tree, &path(&tree.ident), is_public)
            }
            UseTree::Group(group) => {
                group
                    .items
                    .iter()
                    .for_each(|tree| self.add_imports(module, tree, prefix, is_public));
            }
            UseTree::Name(name) => {
                let path = if name.ident == "self" { prefix.to_vec() } else { path(&name.ident) };
                self.add(module, path.last().unwrap().clone(), is_public, Meaning::Import(path));
            }
            UseTree::Rename(name) => {
                self.add(
                    module,
                    name.rename.to_string(),
                    is_public,
                    Meaning::Import(path(&name.ident)),
                );
            }
            UseTree::Glob(_) => assert!(!is_public, "{module} must name each item that it exports"),
        }
    }

    fn add(&mut self, module: &str, name: String, is_public: bool, meaning: Meaning) {
        self.names.get_mut(module).unwrap().push((name, Name { is_public, meaning }));
    }

    /// Where the module or the exhaustive type is defined that `path` names from within `module`.
    pub fn resolve(&self, module: &str, path: &[impl AsRef<str>]) -> Option<String> {
        let (first, rest) = path.split_first()?;
        let start = match first.as_ref() {
            "crate" => module.split("::").next()?.to_owned(),
            name if self.names.contains_key(name) => name.to_owned(),
            name => self.look_up(module, name)?,
        };
        rest.iter().try_fold(start, |module, name| self.look_up(&module, name.as_ref()))
    }

    fn look_up(&self, module: &str, name: &str) -> Option<String> {
        match name {
            "self" => return Some(module.to_owned()),
            "super" => return Some(module.rsplit_once("::")?.0.to_owned()),
            _ => {}
        }
        let meanings = || {
            let names = self.names.get(module).into_iter().flatten();
            names.filter(|(known, _)| known == name).map(|(_, known)| &known.meaning)
        };
        if meanings().any(|meaning| !matches!(meaning, Meaning::Import(_))) {
            return Some(format!("{module}::{name}"));
        }
        meanings().find_map(|meaning| match meaning {
            // `use log::log` names another crate.
            Meaning::Import(path) if path[0] != name || self.names.contains_key(name) => {
                self.resolve(module, path)
            }
            _ => None,
        })
    }

    /// Where each exhaustive type is defined that another crate can name through `module`.
    pub fn exhaustive_public_types(&self, module: &str) -> BTreeSet<String> {
        let public = self.names[module].iter().filter(|(_, name)| name.is_public);
        let targets = public.filter_map(|(name, known)| match &known.meaning {
            Meaning::Import(path) => self.resolve(module, path),
            _ => Some(format!("{module}::{name}")),
        });
        targets
            .flat_map(|target| {
                if self.names.contains_key(&target) {
                    self.exhaustive_public_types(&target)
                } else {
                    [target].into()
                }
            })
            .collect()
    }
}

/// The items of the module whose children are in `folder`.
fn read_module(folder: &Path) -> Vec<Item> {
    let source = fs::read_to_string(folder.with_extension("rs"))
        .or_else(|_| fs::read_to_string(folder.join("mod.rs")))
        .unwrap_or_else(|error| panic!("{}: {error}", folder.display()));
    syn::parse_file(&source).unwrap().items
}

fn is_public(visibility: &Visibility) -> bool {
    matches!(visibility, Visibility::Public(_))
}

fn is_exhaustive(attributes: &[Attribute]) -> bool {
    !attributes.iter().any(|attribute| attribute.path().is_ident("non_exhaustive"))
}

fn exhaustive_type_declared_by(item: &ItemMacro) -> Option<String> {
    let name = item.mac.path.segments.last()?.ident.to_string();
    if name == "macro_rules" || OTHER_MACROS.contains(&name.as_str()) {
        return None;
    }
    assert!(
        MACROS_OF_EXHAUSTIVE_TYPES.contains(&name.as_str()),
        "say in {} whether `{name}!` declares an exhaustive public type",
        file!()
    );
    let head = |input: syn::parse::ParseStream<'_>| {
        let (attributes, name) =
            (input.call(Attribute::parse_outer)?, input.parse::<syn::Ident>()?);
        input.parse::<proc_macro2::TokenStream>()?;
        Ok(is_exhaustive(&attributes).then(|| name.to_string()))
    };
    item.mac.parse_body_with(head).unwrap()
}
