//! A hash of the eBPF object's sources. `cargo xtask build-ebpf` records it; `build.rs` checks it.

use std::{fs, io, path::Path};

use sha2::{Digest, Sha256};

/// What the object is compiled from, relative to the workspace.
pub const SOURCES: [&str; 4] =
    ["rcp-common/Cargo.toml", "rcp-common/src", "rcp-ebpf/Cargo.toml", "rcp-ebpf/src"];

/// The record: this hash on the first line, the toolchain on the second.
pub const RECORD: &str = "rcp-daemon/bpf/rcp.origin";

/// Hashes the sources under the workspace `root`.
pub fn of_sources(root: &Path) -> io::Result<String> {
    let mut hash = Sha256::new();
    for source in SOURCES {
        add(&mut hash, &root.join(source))?;
    }
    Ok(format!("{:x}", hash.finalize()))
}

fn add(hash: &mut Sha256, path: &Path) -> io::Result<()> {
    if path.is_dir() {
        let mut entries = fs::read_dir(path)?.collect::<io::Result<Vec<_>>>()?;
        entries.sort_by_key(fs::DirEntry::file_name);
        return entries.iter().try_for_each(|entry| add(hash, &entry.path()));
    }
    // Neither an editor's stray files nor a checkout's line endings change the object.
    if path.is_file() && path.extension().is_some_and(|kind| kind == "rs" || kind == "toml") {
        hash.update(fs::read_to_string(path)?.replace("\r\n", "\n"));
    }
    Ok(())
}
