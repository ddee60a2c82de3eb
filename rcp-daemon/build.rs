//! Compresses the eBPF object. It refuses one that is older than its sources, and a system without eBPF.

use std::{
    env,
    fs::{self, File},
    io,
    path::Path,
};

use flate2::{Compression, write::DeflateEncoder};

#[path = "bpf/fingerprint.rs"]
mod fingerprint;

const OBJECT: &str = "bpf/rcp.o";

fn main() -> io::Result<()> {
    if env::var("CARGO_CFG_TARGET_OS").is_ok_and(|system| system != "linux") {
        println!("cargo::error=rcp needs Linux: it does its work in that kernel's eBPF");
    }
    println!("cargo::rerun-if-changed={OBJECT}");
    let packed = Path::new(&env::var_os("OUT_DIR").unwrap_or_default()).join("rcp.o.deflated");
    let mut packed = DeflateEncoder::new(File::create(packed)?, Compression::best());
    io::copy(&mut File::open(OBJECT)?, &mut packed)?;
    packed.finish()?;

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
