//! Each form in which users get rcp, outside the checkout. `cargo xtask test shipped` packs them first.

use std::{
    env, fs,
    path::{Path, PathBuf},
    process::Command,
};

use tempfile::TempDir;

use crate::support::stdout;

/// Returns from the test unless all is packed, and else gives that.
macro_rules! shipped {
    () => {{
        needs_root!();
        match super::Shipped::find() {
            Some(shipped) => shipped,
            None => return crate::privileges::announce_skip("run `cargo xtask test shipped`"),
        }
    }};
}

mod cluster;
mod forms;
mod pod;
mod small_box;
mod static_binary;

struct Shipped {
    folder: PathBuf,
    /// Where they are unpacked.
    scratch: TempDir,
}

impl Shipped {
    fn find() -> Option<Self> {
        let folder = env::var_os("RCP_TEST_SHIPPED")?.into();
        Some(Self { folder, scratch: tempfile::tempdir().unwrap() })
    }

    /// The one whose name ends so.
    fn file(&self, ending: &str) -> PathBuf {
        let mut paths = fs::read_dir(&self.folder).unwrap().map(|entry| entry.unwrap().path());
        paths.find(|path| path.to_str().unwrap().ends_with(ending)).unwrap()
    }

    fn new_folder(&self) -> PathBuf {
        tempfile::tempdir_in(&self.scratch).unwrap().keep()
    }

    fn unpack_tarball(&self, top: &Path) -> PathBuf {
        stdout(Command::new("tar").arg("-C").arg(top).arg("-xzf").arg(self.file(".tar.gz")));
        top.join("usr/bin/rcp-ctl")
    }

    fn binary_of_tarball(&self) -> String {
        self.unpack_tarball(&self.new_folder()).display().to_string()
    }

    fn binary_of_deb(&self) -> String {
        let top = self.new_folder();
        stdout(Command::new("dpkg-deb").arg("--extract").arg(self.file(".deb")).arg(&top));
        top.join("usr/bin/rcp-ctl").display().to_string()
    }

    fn binary_of_cargo(&self) -> String {
        let copy = self.new_folder().join("rcp-ctl");
        stdout(Command::new("cp").arg(self.folder.join("cargo/bin/rcp-ctl")).arg(&copy));
        copy.display().to_string()
    }
}
