//! `cargo xtask fuzz`: the targets of `fuzz/` under libFuzzer, with a stable compiler.

use std::{fs, process::Command};

use anyhow::{Context, Result};

use crate::{packages, shell};

/// Each target, and the folders that hold its first inputs.
const TARGETS: [(&str, &[&str]); 3] =
    [("config", &["tests/configs"]), ("scenario", &["rcp-lab/scenarios"]), ("header", &[])];

const COVERAGE: &str = "-Cpasses=sancov-module -Cdebug-assertions -Coverflow-checks \
    -Cllvm-args=-sanitizer-coverage-level=3 -Cllvm-args=-sanitizer-coverage-inline-8bit-counters \
    -Cllvm-args=-sanitizer-coverage-pc-table -Cllvm-args=-sanitizer-coverage-trace-compares";

/// Runs each target for so long. What they find is kept for the next time.
pub fn run(seconds: u32) -> Result<()> {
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
    for (target, seeds) in TARGETS {
        let corpus = folder.join("corpus").join(target);
        fs::create_dir_all(&corpus)?;
        eprintln!("xtask: fuzzing {target} for {seconds} s");
        shell::run(
            Command::new(folder.join(&host).join("debug").join(target))
                .current_dir(&folder)
                .args([&format!("-max_total_time={seconds}"), "-timeout=10", "-verbosity=0"])
                .args(["-print_final_stats=1", "-print_funcs=0"])
                .arg(corpus)
                .args(seeds.iter().map(|seeds| shell::root().join(seeds))),
        )
        .with_context(|| format!("the input that failed is in {}", folder.display()))?;
    }
    Ok(())
}
