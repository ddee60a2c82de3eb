//! One link's eBPF program: loading it, reaching its memory, and running it on a test packet.

mod attach;
mod mapped;
mod memory;

use std::sync::Arc;

use anyhow::{Context, Result, anyhow, bail};
use aya::{
    Ebpf, EbpfLoader, TestRun, TestRunOptions, TestRunResult,
    programs::{Program, ProgramError},
};
use rcp_common::carrier;
use rcp_laws::Hook;

pub(crate) use self::mapped::Mapped;
pub use self::{attach::Interface, memory::Memory};

/// The compiled programs. `cargo xtask build-ebpf` makes them.
pub const OBJECT: &[u8] = aya::include_bytes_aligned!("../../bpf/rcp.o");

/// What is fixed when a program is loaded.
#[derive(Clone, Copy, Debug)]
pub struct Options<'a> {
    /// Which program.
    pub hook: Hook,
    /// The port of the UDP carrier.
    pub udp_port: u16,
    /// Whether to log every packet. If not, the verifier removes the code that would.
    pub debug: bool,
    /// The object to load it from.
    pub object: &'a [u8],
}

impl Options<'_> {
    /// The defaults for a hook.
    pub fn new(hook: Hook) -> Self {
        Self { hook, udp_port: carrier::UDP_PORT, debug: false, object: OBJECT }
    }
}

/// A loaded program with its maps. Dropping it detaches the program.
pub struct Datapath {
    ebpf: Ebpf,
    hook: Hook,
    /// The name of the program in use.
    name: &'static str,
    memory: Arc<Memory>,
}

impl Datapath {
    /// Loads the program. It stamps nothing until a controller starts on its memory.
    pub fn load(options: Options<'_>) -> Result<Self> {
        let cpus = aya::util::nr_cpus().map_err(|(path, error)| anyhow!("{path}: {error}"))?;
        let mut loader = loader(options.debug);
        loader.map_max_entries("COUNTERS", cpus as u32).override_global(
            "UDP_PORT",
            &options.udp_port,
            true,
        );
        let mut ebpf = load_maps(&mut loader, options.object)?;
        let memory = Arc::new(Memory::map(&mut ebpf, cpus)?);
        let name = match options.hook {
            Hook::Tc => "rcp_tc",
            Hook::Xdp => "rcp_xdp",
        };
        load_program(&mut ebpf, name)?;
        Ok(Self { ebpf, hook: options.hook, name, memory })
    }

    /// Changes to the XDP program that takes packets in several buffers.
    pub fn use_multi_buffer(&mut self) -> Result<()> {
        self.name = "rcp_xdp_frags";
        load_program(&mut self.ebpf, self.name)
    }

    /// The link's state and counters.
    pub fn memory(&self) -> &Arc<Memory> {
        &self.memory
    }

    /// The reader of the program's log.
    pub fn logger(&mut self) -> Result<aya_log::EbpfLogger<&'static dyn log::Log>> {
        Ok(aya_log::EbpfLogger::init(&mut self.ebpf)?)
    }

    /// The program.
    pub fn program(&self) -> Result<&Program> {
        find_program(&self.ebpf, self.name)
    }

    /// Loads a program of the same hook that does nothing.
    pub fn load_empty(&mut self) -> Result<()> {
        load_program(&mut self.ebpf, &format!("empty_{}", self.hook))
    }

    /// That program.
    pub fn empty_program(&self) -> Result<&Program> {
        find_program(&self.ebpf, &format!("empty_{}", self.hook))
    }
}

/// A loader of our object, whose programs log if `debug`.
pub(crate) fn loader<'a>(debug: bool) -> EbpfLoader<'a> {
    let mut loader = EbpfLoader::new();
    let level = if debug { &(aya_log::Level::Debug as u8) } else { &0 };
    loader.btf(None).override_global(aya_log::LEVEL, level, true);
    if !debug {
        // The loader rounds this up to a page.
        loader.map_max_entries("AYA_LOGS", 1);
    }
    loader
}

/// Makes an object's maps.
pub(crate) fn load_maps(loader: &mut EbpfLoader<'_>, object: &[u8]) -> Result<Ebpf> {
    let loaded = loader.load(object);
    loaded.context(
        "the kernel refused to make eBPF maps; it takes root on the host, not only in a container",
    )
}

/// A program of an object.
pub(crate) fn find_program<'a>(ebpf: &'a Ebpf, name: &str) -> Result<&'a Program> {
    ebpf.program(name).with_context(|| format!("the eBPF object has no program {name}"))
}

/// Passes a program of an object through the verifier.
pub(crate) fn load_program(ebpf: &mut Ebpf, name: &str) -> Result<()> {
    let loaded = match ebpf.program_mut(name) {
        Some(Program::Xdp(program)) => program.load(),
        Some(Program::SchedClassifier(program)) => program.load(),
        Some(Program::SockOps(program)) => program.load(),
        Some(Program::CgroupSkb(program)) => program.load(),
        _ => bail!("the eBPF object has no program {name}"),
    };
    if let Err(ProgramError::LoadError { io_error, verifier_log }) = &loaded {
        tracing::debug!("{verifier_log}");
        bail!(
            "the kernel refused the program {name}: {io_error}; rcp needs Linux 6.1 or later, and \
             --debug shows the verifier's log"
        );
    }
    Ok(loaded?)
}

/// Runs an XDP or TC program on a packet, in the kernel but on no interface.
pub fn test_run(program: &Program, options: TestRunOptions<'_>) -> Result<TestRunResult> {
    let result = match program {
        Program::Xdp(program) => program.test_run(options),
        Program::SchedClassifier(program) => program.test_run(options),
        _ => bail!("only XDP and TC programs take packets"),
    };
    result.context("the kernel refused a test run")
}
