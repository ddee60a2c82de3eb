//! Refuses a system without eBPF, and an eBPF object that is older than its sources.

use std::{env, fs, io, path::Path};

#[path = "bpf/fingerprint.rs"]
mod fingerprint;

fn main() -> io::Result<()> {
    if env::var("CARGO_CFG_TARGET_OS").is_ok_and(|system| system != "linux") {
        println!("cargo::error=rcp needs Linux: it does its work in that kernel's eBPF");
    }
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
