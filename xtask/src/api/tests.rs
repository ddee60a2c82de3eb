//! That changes are noticed, in two small crates of which one re-exports the other's items.

use super::*;

const LOWER: &str = "
    mod inner { pub struct Rate { pub bps: u64, pub(crate) private: u8 } }
    pub use inner::Rate;
    impl Rate { pub fn scale(&self, by: f64) -> Self { loop {} } }
    impl From<u64> for Rate { fn from(_: u64) -> Self { loop {} } }
    #[doc(hidden)] pub enum Hidden { One(u8), Two }
    pub const LIMIT: Option<u16> = None;";
const UPPER: &str = "
    pub use rcp_common::Rate;
    pub use std::time::Duration;
    pub struct Moved(pub Rate);";

fn library(lower: &str, upper: &str) -> Library {
    let folder = tempfile::tempdir().unwrap();
    let run = |program: &str, flags: &str| {
        let mut command = Command::new(program);
        command.args(["--edition=2024", "--crate-type=lib", "--out-dir=."]);
        command.args(flags.split_whitespace()).env("RUSTC_BOOTSTRAP", "1");
        shell::run(command.current_dir(&folder)).unwrap();
    };
    fs::write(folder.path().join("rcp_common.rs"), lower).unwrap();
    fs::write(folder.path().join("rcp_laws.rs"), upper).unwrap();
    run("rustc", "rcp_common.rs --emit=metadata --cap-lints=allow");
    run("rustdoc", &format!("rcp_common.rs {RUSTDOC_FLAGS}"));
    run("rustdoc", &format!("rcp_laws.rs {RUSTDOC_FLAGS} --extern=rcp_common=librcp_common.rmeta"));
    Library::join(folder.path()).unwrap()
}

#[test]
fn a_changed_type_and_a_lost_path_are_noticed() {
    let release = library(LOWER, UPPER);
    for (was, is, noticed) in [
        ("pub bps: u64", "pub bps: u32", "rcp_common::Rate::bps\n"),
        ("by: f64", "by: f32", "rcp_common::Rate::scale()\n"),
        ("&self", "&mut self", "rcp_common::Rate::scale()\n"),
        ("One(u8)", "One(i8)", "rcp_common::Hidden::One::0\n"),
        ("Option<u16>", "Option<u32>", "rcp_common::LIMIT\n"),
        ("impl From<u64>", "#[cfg(false)] impl From<u64>", "core::convert::From"),
        ("pub use rcp_common", "use rcp_common", "struct rcp_laws::Rate is gone"),
        ("pub use std", "use std", "rcp_laws::Duration is gone"),
    ] {
        let current = library(&LOWER.replace(was, is), &UPPER.replace(was, is));
        let changed = signatures::changed(&release, &current);
        assert!(matches!(&changed[..], [one] if one.contains(noticed)), "{is}: {changed:?}");
    }
}

#[test]
fn an_item_may_move_to_another_crate_but_no_new_type_may_be_exhaustive() {
    let lower = LOWER.replace("inner", "renamed").replace("by: f64) -> Self", "_: f64) -> Rate");
    let lower = lower
        + "pub struct Moved(pub Rate);
           pub struct Open { pub field: u8 }
           pub struct Closed(pub u8, u8);
           pub enum Fixed { Variant }
           #[non_exhaustive] pub enum Growing { Variant }
           mod private { pub enum Unreachable { Variant } }";
    let upper = UPPER.replace("struct Moved(pub Rate)", "use rcp_common::Moved");
    let (release, current) = (library(LOWER, UPPER), library(&lower, &upper));
    assert_eq!(signatures::changed(&release, &current), [""; 0]);
    let new = signatures::new_exhaustive_types(&release, &current);
    assert_eq!(new, ["enum rcp_common::Fixed", "struct rcp_common::Open"]);
}
