//! Building the tests, and the commands that run them.

use std::{
    path::{Path, PathBuf},
    process::Command,
};

use anyhow::{Context, Result};
use serde_json::Value;

use crate::{arch::Arch, musl::Musl, shell};

/// The variables that tests read.
const PASSED_ON: &str = "RCP_TEST_NO_SKIP,RCP_TEST_OBJECT,RCP_TEST_WORKLOADS,\
    RCP_TEST_CAPTURES,RCP_TEST_TRACES,RCP_TEST_FRAMES,RCP_TEST_SHIPPED,RUST_TEST_NOCAPTURE,\
    RCP_TEST_SEED,RCP_TEST_SET_UPS,RCP_TEST_FIGURES,RCP_SOAK_BINARY,RCP_SOAK_SECONDS";
/// It names the file that the live tests add their figures to.
pub const FIGURES: &str = "RCP_TEST_FIGURES";
/// Cargo's, for a build that says what it has made.
const FLAGS: [&str; 3] = ["--locked", "--message-format", "json-render-diagnostics"];
/// So each test's time shows, and a suite takes one core.
pub const IN_TURN: &str = "--test-threads=1";
/// How the names of the live tests start that run on the counted clock.
pub const COUNTED: &str = "counted::";
const DATAPATH: &str = "datapath";
const LIVE: &str = "live";
const SERVICE: &str = "service";

/// The programs that hold the tests which need a kernel, for one processor.
pub struct KernelSuites {
    pub arch: Arch,
    /// The eBPF programs in test runs.
    pub datapath: PathBuf,
    /// The binary on real packets.
    pub live: PathBuf,
    /// The rcp-ctl that those run.
    pub binary: PathBuf,
}

impl KernelSuites {
    /// Builds them, for another processor than this machine's as static programs.
    pub fn build(arch: Arch) -> Result<Self> {
        if arch.is_native() {
            return Ok(Suites::build()?.kernel);
        }
        eprintln!("xtask: building the tests for {arch}");
        let musl = Musl::set_up(arch)?;
        let mut suites = Vec::new();
        for name in [DATAPATH, LIVE] {
            let mut cargo = musl.cargo("rustc")?;
            // Guests get no symbols, and without them the build takes less.
            cargo.env("CARGO_PROFILE_DEV_DEBUG", "false");
            cargo.args(["--package", "rcp-ctl", "--profile", "test", "--test", name]).args(FLAGS);
            // A panic aborts there, so each test takes a process of its own.
            suites.extend(built_by(cargo.args(["--", "-Zpanic-abort-tests"]))?);
        }
        Self::take(&mut suites, arch, musl.binary("debug")?)
    }

    fn take(suites: &mut Vec<Suite>, arch: Arch, binary: PathBuf) -> Result<Self> {
        Ok(Self { arch, datapath: take(suites, DATAPATH)?, live: take(suites, LIVE)?, binary })
    }
}

/// The programs that hold the workspace's tests.
pub struct Suites {
    pub kernel: KernelSuites,
    /// The Debian package under systemd.
    pub service: PathBuf,
    /// The suites that take no root.
    others: Vec<Suite>,
}

struct Suite {
    name: String,
    program: PathBuf,
    /// Its package's folder.
    folder: PathBuf,
}

impl Suite {
    /// The one that a message of cargo's tells of, if any.
    fn from_message(message: Value) -> Option<Self> {
        (message["profile"]["test"] == true).then_some(())?;
        Some(Self {
            name: message["target"]["name"].as_str()?.to_owned(),
            program: message["executable"].as_str()?.into(),
            folder: Path::new(message["manifest_path"].as_str()?).parent()?.to_owned(),
        })
    }
}

impl Suites {
    /// Builds every test.
    pub fn build() -> Result<Self> {
        let mut others = build(&[])?;
        let kernel = KernelSuites::take(&mut others, Arch::native()?, binary()?)?;
        Ok(Self { kernel, service: take(&mut others, SERVICE)?, others })
    }

    /// The names and commands of all tests that take no root, the doctests too.
    pub fn unprivileged(&self) -> impl Iterator<Item = (String, Command)> {
        let programs = self.others.iter().map(|Suite { name, program, folder }| {
            let mut command = Command::new(program);
            command.arg(IN_TURN).current_dir(folder).env("CARGO_MANIFEST_DIR", folder);
            let package = folder.file_name().unwrap_or_default().display();
            (format!("the tests {name} of {package}"), command)
        });
        let mut doctests = shell::cargo();
        doctests.args([
            "test",
            "--locked",
            "--workspace",
            "--no-fail-fast",
            "--doc",
            "--",
            IN_TURN,
        ]);
        programs.chain([("the doctests".to_owned(), doctests)])
    }
}

/// Builds only [`Suites::service`], and the binary.
pub fn build_service() -> Result<PathBuf> {
    take(&mut build(&["--test", SERVICE])?, SERVICE)
}

/// The rcp-ctl that is built with the tests.
pub fn binary() -> Result<PathBuf> {
    Ok(shell::target_dir()?.join("debug/rcp-ctl"))
}

/// Builds only [`KernelSuites::live`], and the binary.
pub fn build_live() -> Result<PathBuf> {
    take(&mut build(&["--test", LIVE])?, LIVE)
}

fn build(selection: &[&str]) -> Result<Vec<Suite>> {
    built_by(shell::cargo().args(["test", "--workspace", "--no-run"]).args(FLAGS).args(selection))
}

fn built_by(cargo: &mut Command) -> Result<Vec<Suite>> {
    let messages = shell::bytes(cargo)?;
    let messages = serde_json::Deserializer::from_slice(&messages).into_iter::<Value>();
    let mut suites: Vec<_> = messages.flatten().filter_map(Suite::from_message).collect();
    suites.sort_by(|one, other| one.program.cmp(&other.program));
    Ok(suites)
}

fn take(suites: &mut Vec<Suite>, name: &str) -> Result<PathBuf> {
    let place = suites.iter().position(|suite| suite.name == name);
    let program = place.map(|place| suites.remove(place).program);
    program.with_context(|| format!("cargo built no test {name}"))
}

/// A suite's program as root, with no test allowed to skip for want of that.
pub fn as_root(suite: &Path) -> Result<Command> {
    let mut command = Command::new(suite);
    if !shell::is_root_or_can_sudo()? {
        command = Command::new("sudo");
        command.arg(format!("--preserve-env={PASSED_ON}")).arg(suite);
    }
    command.arg(IN_TURN).env("RCP_TEST_NO_SKIP", "1").current_dir(shell::root());
    Ok(command)
}

/// The tests whose names contain `filter`, built as the user and run as root, with what they print.
pub fn matching(filter: &str) -> Result<Command> {
    let mut command = shell::cargo();
    command.args(["test", "--locked", "--workspace"]).env("RCP_TEST_NO_SKIP", "1");
    if !shell::is_root_or_can_sudo()? {
        let runner = format!(r#"["sudo", "--preserve-env={PASSED_ON}"]"#);
        command.args(["--config", &format!("target.'cfg(unix)'.runner = {runner}")]);
    }
    command.args([filter, "--", "--show-output", IN_TURN, "--skip", COUNTED]);
    Ok(command)
}
