//! `cargo xtask fuzz`: the targets of `fuzz/` under libFuzzer, with a stable compiler.

use std::{fs, path::PathBuf, process::Command};

use anyhow::{Context, Result, ensure};

use crate::{packages, shell};

/// First inputs that are kept outside `fuzz/seeds`, because others use them too.
const SHARED_SEEDS: [(&str, &str); 2] =
    [("config", "tests/configs"), ("scenario", "rcp-lab/scenarios")];

const COVERAGE: &str = "-Cpasses=sancov-module -Cdebug-assertions -Coverflow-checks \
    -Cllvm-args=-sanitizer-coverage-level=3 -Cllvm-args=-sanitizer-coverage-inline-8bit-counters \
    -Cllvm-args=-sanitizer-coverage-pc-table -Cllvm-args=-sanitizer-coverage-trace-compares";

/// The name of each Rust file in `fuzz/`.
fn targets() -> Result<Vec<String>> {
    let mut targets = Vec::new();
    for entry in fs::read_dir(shell::root().join("fuzz"))? {
        targets.extend(entry?.file_name().to_string_lossy().strip_suffix(".rs").map(str::to_owned));
    }
    targets.sort_unstable();
    Ok(targets)
}

fn seeds(target: &str) -> impl Iterator<Item = PathBuf> {
    let shared = SHARED_SEEDS.into_iter().filter(move |&(name, _)| name == target);
    let own = shell::root().join("fuzz/seeds").join(target);
    shared.map(|(_, folder)| shell::root().join(folder)).chain(own.exists().then_some(own))
}

/// Runs each target, or `only` one, for so long. What they find is kept for the next time.
pub fn run(only: Option<&str>, seconds: u32) -> Result<()> {
    let mut targets = targets()?;
    let known = targets.join(", ");
    targets.retain(|target| only.is_none_or(|only| only == target));
    ensure!(!targets.is_empty(), "there is no such fuzz target: give one of {known}");
    packages::ensure(packages::FUZZ)?;
    let folder = shell::target_dir()?.join("fuzz");
    // Naming the target keeps the flags away from build scripts.
    let host = shell::output(Command::new("rustc").args(["--print", "host-tuple"]));
    let host = host.context("cannot run rustc")?;
    shell::run(
        shell::cargo()
            .args(["build", "--locked", "--package", "rcp-fuzz", "--target", &host, "--target-dir"])
            .arg(&folder)
            .env("RUSTFLAGS", COVERAGE),
    )?;
    for target in &targets {
        let corpus = folder.join("corpus").join(target);
        fs::create_dir_all(&corpus)?;
        eprintln!("xtask: fuzzing {target} for {seconds} s");
        shell::run(
            Command::new(folder.join(&host).join("debug").join(target))
                .current_dir(&folder)
                .args([&format!("-max_total_time={seconds}"), "-timeout=10", "-verbosity=0"])
                .args(["-print_final_stats=1", "-print_funcs=0"])
                .arg(corpus)
                .args(seeds(target)),
        )
        .with_context(|| format!("the input that failed is in {}", folder.display()))?;
    }
    Ok(())
}
