//! `rcp-ctl lab households` on the counted clock: a guest for each household, on every core.

use std::{
    ffi::OsString,
    fs,
    io::{self, Write},
    process::Command,
    time::Duration,
};

use anyhow::{Context, Result, ensure};
use indicatif::{ProgressBar, ProgressFinish, ProgressStyle};

use super::{Cpu, Kernel, Machine, Qemu, image_for_run};
use crate::{arch::Arch, shell};

const COMMAND: [&str; 2] = ["lab", "households"];
/// With one of these it runs nothing, and needs no guest.
const IDLE_FLAGS: [&str; 5] = ["--list", "--print", "--from", "--help", "-h"];

/// rcp-ctl's, for the short selection or for `all`.
pub fn arguments(all: bool) -> Vec<OsString> {
    COMMAND.into_iter().chain(all.then_some("--all")).map(Into::into).collect()
}

pub(super) fn are_asked_for(args: &[OsString]) -> bool {
    args.starts_with(&arguments(false))
}

/// This machine's rcp-ctl checks the arguments first, and makes the tables and the report last.
pub(super) fn run(
    arch: Arch,
    series: &str,
    args: &[OsString],
    stdout: &mut dyn Write,
) -> Result<u8> {
    let binary = shell::release_binary()?;
    let here = |extra: &[OsString], stdout: &mut dyn Write| {
        let output = Command::new(&binary).args(args).args(extra).stderr(io::stderr()).output()?;
        // A reader that has gone is no reason to fail.
        let _ = stdout.write_all(&output.stdout);
        anyhow::Ok(output.status.code().unwrap_or(1) as u8)
    };
    let flags = args.iter().filter_map(|arg| arg.to_str()?.split('=').next());
    if flags.into_iter().any(|flag| IDLE_FLAGS.contains(&flag)) {
        return here(&[], stdout);
    }
    let mut runs = Vec::new();
    if let status @ 1.. = here(&["--parts".into()], &mut runs)? {
        return Ok(status);
    }
    // A line for each run, with its household's number.
    let runs = String::from_utf8(runs)?;
    let mut parts: Vec<usize> = runs.lines().flat_map(str::parse).collect();
    parts.dedup();

    let (qemu, kernel) = (Qemu::get(arch)?, Kernel::get(arch, series)?);
    let image = image_for_run(&kernel, args, "--part $PART")?;
    eprintln!("xtask: booting Linux {series} for {arch}, once for each household");
    let style =
        ProgressStyle::with_template("{bar:30} {pos} of {len} runs, {elapsed}: {wide_msg}")?;
    let bar = ProgressBar::new(runs.lines().count() as u64).with_style(style);
    let bar = bar.with_finish(ProgressFinish::AndClear);
    bar.enable_steady_tick(Duration::from_secs(1));
    let folder = tempfile::tempdir()?;
    let results = shell::on_every_core(parts, |part| {
        let (cpu, patience) = (Cpu::Counted, Duration::MAX);
        let machine =
            Machine { qemu: &qemu, kernel: &kernel, image: &image, cpus: 1, patience, cpu, part };
        let (path, mut log) = (folder.path().join(format!("{part}.json")), Log::new(&bar));
        let status = machine.run(&mut fs::File::create(&path)?, &mut log)?;
        ensure!(status == 0, "rcp-ctl ended with {status} in a guest");
        bar.inc(1);
        Ok(["--joining".into(), path.into()])
    });
    let results: Vec<[OsString; 2]> = results.into_iter().collect::<Result<_>>()?;
    bar.finish_and_clear();
    here(&results.concat(), stdout).context("cannot show the results")
}

/// Turns what a guest logs into progress. Each run starts with a line, and so ends with the next.
struct Log<'a> {
    bar: &'a ProgressBar,
    line: Vec<u8>,
    is_running: bool,
}

impl<'a> Log<'a> {
    fn new(bar: &'a ProgressBar) -> Self {
        Self { bar, line: Vec::new(), is_running: false }
    }
}

impl Write for Log<'_> {
    fn write(&mut self, bytes: &[u8]) -> io::Result<usize> {
        self.line.extend(bytes);
        while let Some(end) = self.line.iter().position(|&byte| byte == b'\n') {
            let line: Vec<_> = self.line.drain(..=end).collect();
            let line = String::from_utf8_lossy(&line).trim_end().to_owned();
            let starts_a_run = line.starts_with("running ");
            if !starts_a_run || self.bar.is_hidden() {
                self.bar.suspend(|| eprintln!("{line}"));
            }
            if starts_a_run {
                self.bar.inc(std::mem::replace(&mut self.is_running, true).into());
                self.bar.set_message(line);
            }
        }
        Ok(bytes.len())
    }

    fn flush(&mut self) -> io::Result<()> {
        Ok(())
    }
}
