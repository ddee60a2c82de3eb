//! Compiling and checking the eBPF object.

use std::{
    fs,
    path::{Path, PathBuf},
    process::Command,
};

use anyhow::{Context, Result, ensure};

use crate::{btf, fingerprint, shell, toolchain::Toolchain};

const OBJECT: &str = "rcp-daemon/bpf/rcp.o";
const TARGET: &str = "bpfel-unknown-none";

/// Replaces the committed object with a fresh one.
pub fn update(tools: &Toolchain) -> Result<()> {
    let root = shell::root();
    fs::copy(compile(tools)?, root.join(OBJECT))?;
    let record = format!("{}\n{}\n", fingerprint::of_sources(root)?, tools.identity()?);
    fs::write(root.join(fingerprint::RECORD), record)?;
    eprintln!("xtask: wrote {OBJECT}");
    Ok(())
}

/// Runs clippy on the eBPF code.
pub fn lint(tools: &Toolchain) -> Result<()> {
    shell::run(cargo(tools, "clippy")?.args(["--", "-D", "warnings"]))
}

/// Checks the committed object against a fresh compile.
///
/// Other tools than the recorded ones give other bytes. The fresh object is then returned, for the
/// datapath tests to hold it to the same behaviour.
pub fn verify(tools: &Toolchain) -> Result<Option<PathBuf>> {
    let root = shell::root();
    let fresh = compile(tools)?;
    if same(tools, &fresh, &root.join(OBJECT))? {
        eprintln!("xtask: {OBJECT} matches a fresh compile");
        return Ok(None);
    }
    let record = fs::read_to_string(root.join(fingerprint::RECORD))?;
    ensure!(
        record.lines().nth(1) != Some(&tools.identity()?),
        "{OBJECT} differs from a fresh compile: run `cargo xtask build-ebpf` and commit the result"
    );
    eprintln!("xtask: {OBJECT} is from another toolchain; testing a fresh compile beside it");
    Ok(Some(fresh))
}

/// Whether two objects have the same bytes, but for the order that [`btf`] describes.
fn same(tools: &Toolchain, one: &Path, other: &Path) -> Result<bool> {
    let folder = tempfile::tempdir()?;
    let (types, rest) = (folder.path().join("types"), folder.path().join("rest"));
    let parts = |object| {
        let mut objcopy = Command::new(tools.llvm_bin.join("llvm-objcopy"));
        objcopy.arg(format!("--dump-section=.BTF={}", types.display()));
        shell::run(objcopy.arg("--remove-section=.BTF").arg(object).arg(&rest))?;
        anyhow::Ok((fs::read(&types)?, fs::read(&rest)?))
    };
    let (one, other) = (parts(one)?, parts(other)?);
    let meaning = |types| btf::meaning(types).context("an eBPF object's BTF is cut short");
    Ok(one.1 == other.1 && meaning(&one.0)? == meaning(&other.0)?)
}

fn compile(tools: &Toolchain) -> Result<PathBuf> {
    shell::run(&mut cargo(tools, "build")?)?;
    let folder = build_dir()?.join(TARGET).join("ebpf");
    let object = folder.join("rcp.o");
    let (linked, sources) = (folder.join("librcp_ebpf.so"), folder.join("BTF.ext"));
    let objcopy = |action: &str, more: &[&str]| {
        let mut objcopy = Command::new(tools.llvm_bin.join("llvm-objcopy"));
        objcopy.arg(format!("{action}=.BTF.ext={}", sources.display())).args(more);
        shell::run(objcopy.arg(&linked).arg(&object))
    };
    objcopy("--dump-section", &[])?;
    fs::write(&sources, without_lines(fs::read(&sources)?)?)?;
    // The loader needs BTF, not the DWARF that it was made from, nor what a linker needs to move it.
    objcopy("--update-section", &["--strip-debug", "--remove-section=.rel.BTF.ext"])?;
    Ok(object)
}

/// Cuts the source lines off a section `.BTF.ext`. aya copies all of them for each function, which takes a router
/// 8 MB. They only annotate the verifier's log, and `librcp_ebpf.so` keeps them for that.
fn without_lines(mut section: Vec<u8>) -> Result<Vec<u8>> {
    // Where its header has its own length, and the offsets and lengths of the lines and of the relocations.
    let [header, lines, lines_len, relocations, relocations_len] = [4, 16, 20, 24, 28];
    let word = |at: usize| anyhow::Ok(u32::from_le_bytes(section[at..at + 4].try_into()?));
    ensure!(
        word(relocations_len)? == 0,
        "the eBPF code has CO-RE relocations, which follow its lines"
    );
    section.truncate((word(header)? + word(lines)?) as usize);
    section[lines_len..][..4].fill(0);
    section.copy_within(lines..lines + 4, relocations);
    Ok(section)
}

/// Apart from the host's, since the compiler may be another.
fn build_dir() -> Result<PathBuf> {
    Ok(shell::target_dir()?.join("bpf"))
}

fn cargo(tools: &Toolchain, subcommand: &str) -> Result<Command> {
    let mut flags = vec![
        // The programs read no registers, so the object is the same for any little-endian machine.
        r#"--cfg=bpf_target_arch="x86_64""#.to_owned(),
        "-Ctarget-cpu=v3".to_owned(),
        "-Clink-arg=--btf".to_owned(),
        format!("-Clinker={}", tools.linker.display()),
    ];
    flags.extend(tools.rust.remappings(&build_dir()?)?);
    let mut command = tools.rust.cargo(subcommand, &flags)?;
    command
        // That would change the object's bytes.
        .env("CARGO_INCREMENTAL", "0")
        .args(["--locked", "--package", "rcp-ebpf", "--profile", "ebpf"])
        .args(["--target", TARGET, "-Zbuild-std=core", "--target-dir"])
        .arg(build_dir()?);
    Ok(command)
}
