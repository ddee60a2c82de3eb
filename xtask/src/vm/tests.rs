//! The kernel's tests in guests. Each guest has one CPU on the counted clock, so the tests do the same
//! however busy this machine is.

use std::{
    collections::BTreeMap, env, fs, io::Write, ops::Range, path::Path, process::Command,
    time::Duration,
};

use anyhow::{Context, Result, ensure};

use super::{Cpu, Image, KERNELS, Kernel, LAB_TOOLS, Machine, Packed, Qemu, quote};
use crate::{
    packages, shell,
    shipped::{self, Shipped},
    suites::{COUNTED, FIGURES, KernelSuites},
    tally::Tally,
};

/// What the tests run beside the lab's tools.
const TOOLS: [&str; 2] = ["ethtool", "wg"];
/// What those of rates and queues run beside these.
const COUNTED_TOOLS: [&str; 5] = ["ss", "iperf3", "ping", "curl", "bash"];
/// nginx and iperf3 look their users up.
const USERS: [(&str, &str); 2] = [
    ("/etc/passwd", "root:x:0:0::/:/bin/sh\nnobody:x:65534:65534::/:/bin/sh\n"),
    ("/etc/group", "root:x:0:\nnogroup:x:65534:\n"),
];
/// These variables name folders of public data.
const DATA: [&str; 2] = ["RCP_TEST_CAPTURES", "RCP_TEST_TRACES"];
const SEED: &str = "RCP_TEST_SEED";
/// A guest that takes this long hangs.
const PATIENCE: Duration = Duration::from_secs(1800);

/// Some of a suite's tests: those whose names contain one of these.
#[derive(Clone, Copy)]
pub enum Tests<'a> {
    Datapath(&'a [&'a str]),
    Live(&'a [&'a str]),
}

/// Guests that boot one image, and each run a part of the tests.
pub struct Guests {
    qemu: Qemu,
    kernel: Kernel,
    image: Packed,
    names: Vec<String>,
}

impl Guests {
    /// One for each of the `parts`, on a kernel of this series.
    pub fn on(
        series: &str,
        suites: &KernelSuites,
        shipped: Option<&Shipped>,
        parts: &[&[Tests<'_>]],
    ) -> Result<Self> {
        let part = |tests: &&[Tests<'_>]| {
            let (mut names, mut commands) = (Vec::new(), Vec::new());
            for tests in *tests {
                let (suite, kind, filters) = match *tests {
                    Tests::Datapath(filters) => (&suites.datapath, "datapath", filters),
                    Tests::Live(filters) => (&suites.live, "live", filters),
                };
                let words = filters.iter().map(quote).collect::<Result<Vec<_>>>()?.join(" ");
                commands.push(format!("{} --include-ignored {words}", quote(suite)?));
                names.push([&[kind], filters].concat().join(" "));
            }
            Ok((
                format!("{}, on Linux {series} for {}", names.join(" and "), suites.arch),
                commands,
            ))
        };
        let parts = parts.iter().map(part).collect::<Result<_>>()?;
        Self::new(series, suites, parts, |image| {
            image.copy_program(&suites.datapath)?;
            shipped.map_or(Ok(()), |shipped| image.copy_as(&shipped.tarball, "/shipped/rcp.tar.gz"))
        })
    }

    /// One for each module of the tests of rates and queues whose names contain `filter`. The
    /// slow ones are marked as ignored, and run if `all` are to.
    pub fn counted(suites: &KernelSuites, filter: &str, all: bool) -> Result<Self> {
        let list = |flags: &[&str]| {
            let names =
                shell::bytes(Command::new(&suites.live).arg("--list").args(flags).arg(filter))?;
            let names = String::from_utf8(names)?;
            let names = names.lines().filter_map(|line| line.strip_suffix(": test"));
            anyhow::Ok(Vec::from_iter(
                names.filter(|name| name.starts_with(COUNTED)).map(str::to_owned),
            ))
        };
        let (mut modules, slow) = (BTreeMap::<_, Vec<_>>::new(), list(&["--ignored"])?);
        for name in list(&[])?.into_iter().filter(|name| all || !slow.contains(name)) {
            let module = name.rsplit_once("::").unwrap_or_default().0;
            modules.entry(module.to_owned()).or_default().push(name);
        }
        let live = quote(&suites.live)?;
        let part = |(module, tests): (String, Vec<String>)| {
            (
                module,
                vec![format!("{live} --include-ignored --show-output --exact {}", tests.join(" "))],
            )
        };
        packages::ensure_servers()?;
        Self::new(KERNELS[1], suites, modules.into_iter().map(part).collect(), |image| {
            image.copy_tools(&COUNTED_TOOLS)?;
            USERS.into_iter().try_for_each(|(path, content)| image.write(path, content))?;
            image.copy_program(&shell::target_dir()?.join("tools/nginx/usr/sbin/nginx"))
        })
    }

    /// Each of the `parts` has a name and the commands of its suites. `add` completes the image.
    fn new(
        series: &str,
        suites: &KernelSuites,
        parts: Vec<(String, Vec<String>)>,
        add: impl FnOnce(&Image) -> Result<()>,
    ) -> Result<Self> {
        packages::ensure(&[packages::LAB, packages::TESTS, packages::VM].concat())?;
        let (qemu, kernel) = (Qemu::get(suites.arch)?, Kernel::get(suites.arch, series)?);
        let image = Image::new(&kernel)?;
        [&suites.live, &suites.binary].into_iter().try_for_each(|path| image.copy_program(path))?;
        image.copy_tools(&[&LAB_TOOLS[..], &TOOLS].concat())?;
        add(&image)?;
        let mut job = format!(
            "export RCP_TEST_NO_SKIP=1 RCP_TEST_FRAMES=5000 RCP_TEST_DISPOSABLE_MACHINE=1 {}=/shipped\n\
             export {FIGURES}=/figures\n\
             stty -F /ports/reports | grep -q -- -opost || {{ echo ports would spoil a report; exit 1; }}\n",
            shipped::VARIABLE
        );
        for (name, folder) in DATA.into_iter().filter_map(|name| Some((name, env::var_os(name)?))) {
            for file in fs::read_dir(folder).with_context(|| format!("cannot read {name}"))? {
                let file = file?;
                image.copy_as(&file.path(), Path::new("/").join(name).join(file.file_name()))?;
            }
            job += &format!("export {name}=/{name}\n");
        }
        if let Some(seed) = env::var_os(SEED) {
            job += &format!("export {SEED}={}\n", quote(seed)?);
        }
        // The figures get a port of their own.
        job += "exec 3>&2 2>&1\ntouch /figures\ncase $PART in\n";
        for (part, (_, commands)) in parts.iter().enumerate() {
            let commands =
                commands.iter().map(|command| format!("{command} --color never || status=1; "));
            job += &format!("{part}) {};;\n", String::from_iter(commands));
        }
        image.write("/job", job + "esac\n[ -z \"$status\" ] && cat /figures >&3\n")?;
        Ok(Self {
            qemu,
            kernel,
            image: image.pack()?,
            names: parts.into_iter().map(|part| part.0).collect(),
        })
    }

    pub fn parts(&self) -> Range<usize> {
        0..self.names.len()
    }

    /// Boots one, and returns the figures that its tests have recorded.
    pub fn run(&self, part: usize, tally: &Tally) -> Result<Vec<u8>> {
        let guest = (&self.qemu, &self.kernel, &self.image);
        let figures = tally.step(&self.names[part], || run_guest(guest, part, tally))?;
        if let Some(path) = env::var_os(FIGURES) {
            fs::File::options().create(true).append(true).open(path)?.write_all(&figures)?;
        }
        Ok(figures)
    }
}

/// Runs an image's tests, which must pass, and returns what its job has written to stderr.
pub(super) fn run_guest(
    (qemu, kernel, image): (&Qemu, &Kernel, &Packed),
    part: usize,
    tally: &Tally,
) -> Result<Vec<u8>> {
    let machine =
        Machine { qemu, kernel, image, cpus: 1, patience: PATIENCE, cpu: Cpu::Counted, part };
    let mut stderr = Vec::new();
    let status = machine.run(&mut tally.listener(), &mut stderr)?;
    ensure!(status == 0, "tests failed\n{}", String::from_utf8_lossy(&stderr).trim_end());
    Ok(stderr)
}
