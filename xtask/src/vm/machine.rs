//! One run of QEMU. The guest has no network device and no disk.

use std::{
    fs::{self, File},
    io::{self, Write},
    os::unix::process::CommandExt,
    path::Path,
    process::{Command, Stdio},
    thread,
    time::{Duration, Instant},
};

use anyhow::{Context, Result, bail};
use nix::sys::{prctl, signal::Signal};

use super::{
    image::Packed,
    kernel::Kernel,
    qemu::{Cpu, Qemu},
};
use crate::shell;

const PORTS: [&str; 4] = ["console", "stdout", "stderr", "reports"];
/// A guest that has not got to its first process by then never will.
const KVM_BOOT_TIME: Duration = Duration::from_secs(15);

/// What to run a job on.
pub struct Machine<'a> {
    /// What runs it.
    pub qemu: &'a Qemu,
    /// Its kernel.
    pub kernel: &'a Kernel,
    /// Its files, with the script `/job`.
    pub image: &'a Packed,
    /// Its CPUs.
    pub cpus: usize,
    /// When to give up on it.
    pub patience: Duration,
    /// Their kind.
    pub cpu: Cpu,
    /// Which part of the job it does, where several machines share one.
    pub part: usize,
}

impl Machine<'_> {
    /// Runs the job, writes its reports to their paths on this machine, and returns its exit status.
    pub fn run(&self, stdout: &mut dyn Write, stderr: &mut dyn Write) -> Result<u8> {
        let folder = tempfile::tempdir_in(shell::target_dir()?)?;
        let folder = folder.path();
        let wants_kvm = self.cpu == Cpu::Real && self.qemu.arch.is_native();
        let has_kvm = wants_kvm && File::options().read(true).write(true).open("/dev/kvm").is_ok();
        if !(has_kvm && self.boot(folder, Cpu::Real, [stdout, stderr])?) {
            if wants_kvm {
                writeln!(stderr, "xtask: no KVM that works here, so QEMU emulates the CPU")?;
            }
            let cpu = if self.cpu == Cpu::Real { Cpu::Emulated } else { self.cpu };
            self.boot(folder, cpu, [stdout, stderr])?;
        }
        let console = read(folder, "console");
        let status = console.lines().find_map(|line| line.strip_prefix("job ended with "));
        let Some(status) = status.and_then(|status| status.trim().parse().ok()) else {
            let last: Vec<_> = console.lines().rev().take(30).collect();
            let last: Vec<_> = last.into_iter().rev().collect();
            bail!(
                "the virtual machine did not finish:\n{}\n{}",
                last.join("\n"),
                read(folder, "qemu")
            );
        };
        let reports = folder.join("reports");
        if fs::metadata(&reports)?.len() > 0 {
            shell::run(
                Command::new("tar").args(["-C", "/", "--no-same-owner", "-xmzf"]).arg(reports),
            )?;
        }
        Ok(status)
    }

    /// Returns whether the guest got to its first process. Its ports are files in `folder`.
    fn boot(&self, folder: &Path, cpu: Cpu, mut outputs: [&mut dyn Write; 2]) -> Result<bool> {
        let mut qemu = self.qemu.machine(cpu, self.part, PORTS)?;
        qemu.args(["-smp", &self.cpus.to_string(), "-kernel"])
            .arg(&self.kernel.image)
            .arg("-initrd")
            .arg(self.image.path())
            .current_dir(folder)
            .stdin(Stdio::null())
            .stderr(File::create(folder.join("qemu"))?);
        for port in PORTS {
            File::create(folder.join(port))?;
        }
        // SAFETY: the closure makes one system call.
        unsafe { qemu.pre_exec(|| Ok(prctl::set_pdeathsig(Signal::SIGKILL)?)) };
        let mut ports = [File::open(folder.join(PORTS[1]))?, File::open(folder.join(PORTS[2]))?];
        let (mut child, start) = (qemu.spawn().context("cannot start QEMU")?, Instant::now());
        let mut has_booted = false;
        loop {
            thread::sleep(Duration::from_millis(50));
            let patience =
                if cpu == Cpu::Real && !has_booted { KVM_BOOT_TIME } else { self.patience };
            // After that error, which a nested KVM may give, QEMU waits for ever.
            if start.elapsed() > patience || read(folder, "qemu").contains("KVM internal error") {
                child.kill()?;
            }
            let has_ended = child.try_wait()?.is_some();
            has_booted = has_booted || read(folder, "console").contains("Run /init");
            for (port, output) in ports.iter_mut().zip(&mut outputs) {
                // A reader that has gone is no reason to stop.
                let _ = io::copy(port, output).and_then(|_| output.flush());
            }
            if has_ended {
                return Ok(has_booted);
            }
        }
    }
}

fn read(folder: &Path, name: &str) -> String {
    String::from_utf8_lossy(&fs::read(folder.join(name)).unwrap_or_default()).into_owned()
}
