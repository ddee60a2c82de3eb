//! A new public type is `#[non_exhaustive]` or has a private field, so that a later release can add to it.

use std::{collections::BTreeSet, fs, path::Path};

use crate::modules::Modules;

const LIBRARIES: [&str; 5] = ["rcp_common", "rcp_laws", "rcp_daemon", "rcp_lab", "rcp_ctl"];
/// The paths of the exhaustive types that were released, and so must stay exhaustive.
const RELEASED: &str = include_str!("exhaustive.txt");

#[test]
fn the_only_exhaustive_public_types_are_the_released_ones() {
    let (workspace, mut modules) =
        (Path::new(env!("CARGO_MANIFEST_DIR")).join(".."), Modules::default());
    for name in LIBRARIES {
        let folder = workspace.join(name.replace('_', "-")).join("src");
        modules.add_crate(name, &fs::read_to_string(folder.join("lib.rs")).unwrap(), &folder);
    }
    let definition = |path: &str| {
        let definition = modules.resolve("", &path.split("::").collect::<Vec<_>>());
        definition.unwrap_or_else(|| panic!("{path} was released as an exhaustive type"))
    };
    let released: BTreeSet<_> = RELEASED.lines().map(definition).collect();
    let public: BTreeSet<_> =
        LIBRARIES.iter().flat_map(|name| modules.exhaustive_public_types(name)).collect();

    let new: Vec<_> = public.difference(&released).collect();
    assert!(new.is_empty(), "mark these #[non_exhaustive], or give them a private field: {new:#?}");
    assert_eq!(public, released);
}

#[test]
fn an_exhaustive_type_is_found_by_any_public_path_and_by_no_other() {
    let source = r#"
        pub struct Open { pub field: u8 }
        pub struct Unit;
        pub struct Closed { pub field: u8, other: u8 }
        #[non_exhaustive] pub enum Growing { Variant }
        pub(crate) enum Internal { Variant }
        mod private {
            pub enum Exported { Variant }
            pub enum Unreachable { Variant }
            pub mod inner { #[repr(C)] pub struct Shared(pub u8); }
            choice! { /** A choice. */ Chosen, "a choice": One = "one", Two = "two", }
        }
        pub mod public { pub use super::private::{Chosen, Exported as Renamed, inner}; }
    "#;
    let mut modules = Modules::default();
    modules.add_crate("lib", source, Path::new(""));
    let expected =
        ["Open", "Unit", "private::Chosen", "private::Exported", "private::inner::Shared"];
    assert_eq!(
        modules.exhaustive_public_types("lib"),
        expected.map(|name| format!("lib::{name}")).into()
    );
}
