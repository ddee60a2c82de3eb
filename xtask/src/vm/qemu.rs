//! Finding QEMU, or unpacking it, and what differs between its machines.

use std::{env, path::PathBuf, process::Command};

use anyhow::{Context, Result};

use crate::{arch::Arch, archive::Archive, shell};

/// An instruction takes a nanosecond, and idle time none. Nothing of this machine reaches the guest: not its
/// time, and not its randomness.
const COUNTED: &str = "-icount shift=0,sleep=off -rtc base=2025-01-01,clock=vm -seed 1";
/// Each of the kernel's options spares it work that no test is about.
const COUNTED_GUEST: &str = "RCP_EMULATED=1 RCP_COUNTED_CLOCK=1 nokaslr tsc=reliable init_on_alloc=0 \
    nowatchdog loglevel=4";

/// What a guest runs on.
#[derive(Clone, Copy, PartialEq)]
pub enum Cpu {
    /// This machine's through KVM, where that works.
    Real,
    /// An emulated one, in real time.
    Emulated,
    /// An emulated one, whose instructions are the guest's clock. So the guest keeps up with any line, and
    /// its figures do not depend on what else this machine does.
    Counted,
}

/// What emulates one processor.
pub struct Qemu {
    pub arch: Arch,
    /// Where it is in the cache, if the system has none. Installing it would take root, and may conflict with
    /// another release of its tools.
    folder: Option<PathBuf>,
}

impl Qemu {
    /// Makes sure of one.
    pub fn get(arch: Arch) -> Result<Self> {
        let mut qemu = Self { arch, folder: None };
        if shell::which(&qemu.program()).is_some() {
            return Ok(qemu);
        }
        let folder = shell::cache()?.join(arch.own("qemu"));
        qemu.folder = Some(folder.clone());
        if shell::output(qemu.command()?.arg("--version")).is_none() {
            let package = match arch {
                Arch::Amd64 => "qemu-system-x86",
                Arch::Arm64 => "qemu-system-arm",
            };
            let missing = Archive::NATIVE.plan(&[], &[package]);
            let missing = missing.with_context(|| format!("install {}", qemu.program()))?;
            Archive::NATIVE.unpack(&missing, &folder)?;
        }
        Ok(qemu)
    }

    fn program(&self) -> String {
        format!("qemu-system-{}", self.arch.cpu())
    }

    fn command(&self) -> Result<Command> {
        let Some(folder) = &self.folder else { return Ok(Command::new(self.program())) };
        let libraries = ["usr/lib", "lib"]
            .map(|part| folder.join(part).join(format!("{}-linux-gnu", env::consts::ARCH)));
        let mut command = Command::new(folder.join("usr/bin").join(self.program()));
        command.env("QEMU_MODULE_DIR", libraries[0].join("qemu"));
        command.env("LD_LIBRARY_PATH", env::join_paths(libraries)?);
        for firmware in ["usr/share/qemu", "usr/share/seabios"] {
            command.arg("-L").arg(folder.join(firmware));
        }
        Ok(command)
    }

    /// A command for a machine that writes to these files: its console, then the ports that `init` names.
    /// Its job finds `part` in the variable `PART`.
    pub fn machine(
        &self,
        cpu: Cpu,
        part: usize,
        [console, ports @ ..]: [&str; 4],
    ) -> Result<Command> {
        let mut qemu = self.command()?;
        qemu.args(["-nodefaults", "-display", "none", "-no-reboot", "-m", "1536"]);
        qemu.args(["-serial", &format!("file:{console}")]);
        let (emulated_cpu, devices) = match self.arch {
            Arch::Amd64 => {
                for port in ports {
                    qemu.args(["-serial", &format!("file:{port}")]);
                }
                // Without AES instructions, QUIC would take most of a counted CPU.
                (
                    "qemu64,+rdrand,+aes,+pclmulqdq,+ssse3,+sse4.1",
                    "console=ttyS0 PORTS=ttyS1,ttyS2,ttyS3",
                )
            }
            Arch::Arm64 => {
                // This board has one serial port.
                qemu.args(["-machine", "virt,gic-version=max", "-device", "virtio-serial-pci"]);
                for port in ports {
                    qemu.args(["-chardev", &format!("file,id={port},path={port}")]);
                    qemu.args(["-device", &format!("virtconsole,chardev={port}")]);
                }
                // That of most small routers.
                ("cortex-a53", "console=ttyAMA0 PORTS=hvc0,hvc1,hvc2")
            }
        };
        // An arm64 guest has no other way to tell that it is emulated.
        let (options, words) = match cpu {
            Cpu::Real => ("-accel kvm -cpu host".to_owned(), ""),
            Cpu::Emulated => (format!("-accel tcg -cpu {emulated_cpu}"), "RCP_EMULATED=1"),
            Cpu::Counted => (format!("-accel tcg -cpu {emulated_cpu} {COUNTED}"), COUNTED_GUEST),
        };
        qemu.args(options.split(' ')).arg("-append");
        qemu.arg(format!(
            "{devices} panic=-1 mitigations=off cryptomgr.notests PART={part} {words}"
        ));
        Ok(qemu)
    }
}
