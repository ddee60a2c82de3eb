//! Refuses to embed an eBPF object that is older than its sources.

use std::{fs, io, path::Path};

#[path = "bpf/fingerprint.rs"]
mod fingerprint;

fn main() -> io::Result<()> {
    let root = Path::new("..");
    // A packaged crate has the object but not its sources.
    if !root.join("rcp-ebpf").is_dir() {
        return Ok(());
    }
    for path in fingerprint::SOURCES.into_iter().chain([fingerprint::RECORD]) {
        println!("cargo::rerun-if-changed={}", root.join(path).display());
    }
    let record = fs::read_to_string(root.join(fingerprint::RECORD)).unwrap_or_default();
    if record.lines().next() != Some(&fingerprint::of_sources(root)?) {
        println!(
            "cargo::error=the eBPF object is older than rcp-ebpf or rcp-common: \
             run `cargo xtask build-ebpf` and commit the result"
        );
    }
    Ok(())
}
