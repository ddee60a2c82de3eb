//! The tarball with the static binary, which is unpacked at the top of a machine.

use std::{
    fs,
    path::{Path, PathBuf},
};

use anyhow::{Result, ensure};

use super::{Installed, VERSION, data, lay_out, script, tar};
use crate::{arch::Arch, shell};

/// What a small router's flash can spare for the binary.
const MAX_BINARY_BYTES: u64 = 3_000_000;
/// All outside `usr` is for OpenWrt. Nothing here is an operator's to edit, so an upgrade may overwrite it.
const FILES: [Installed; 8] = [
    script("packaging/openwrt/init", "etc/init.d/rcp"),
    data("packaging/openwrt/hotplug", "etc/hotplug.d/iface/90-rcp"),
    data("packaging/openwrt/keep", "lib/upgrade/keep.d/rcp"),
    data("packaging/rcp-router.service", "usr/lib/systemd/system/rcp-router.service"),
    data("packaging/rcp-host.service", "usr/lib/systemd/system/rcp-host.service"),
    data("packaging/router.toml", "usr/share/rcp/router.toml"),
    data("docs/installing.md", "usr/share/doc/rcp/installing.md"),
    data("LICENSE-MIT", "usr/share/doc/rcp/copyright"),
];

/// Packs a static binary into `folder`.
pub fn build(arch: Arch, binary: &Path, folder: &Path) -> Result<PathBuf> {
    let root = tempfile::tempdir_in(folder)?;
    lay_out(root.path(), binary, shell::root(), &FILES)?;
    let tarball = folder.join(format!("rcp_{VERSION}_{arch}.tar.gz"));
    // It holds no folders, which would replace the modes of a machine's own, or its links.
    shell::run(tar(&tarball, root.path()).arg("usr/bin/rcp-ctl").args(FILES.map(|file| file.to)))?;
    Ok(tarball)
}

/// Fails if a static binary has grown too large.
pub fn check_size(arch: Arch, binary: &Path) -> Result<()> {
    let bytes = fs::metadata(binary)?.len();
    eprintln!("xtask: the static binary for {arch} has {bytes} bytes");
    ensure!(
        bytes <= MAX_BINARY_BYTES,
        "the static binary for {arch} is over {MAX_BINARY_BYTES} bytes"
    );
    Ok(())
}
