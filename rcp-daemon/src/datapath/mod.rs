//! The router's eBPF programs: loading them, reaching their memory, and running them on a test packet.

mod attach;
mod classes;
mod forwarder;
mod hold;
mod mapped;
mod memory;
mod object;
pub(crate) mod pins;
mod raw_maps;
mod shared;
mod shared_steering;
mod steering;
mod tc;
mod tcx;

use std::sync::Arc;

use anyhow::{Result, anyhow};
use aya::{Ebpf, programs::Program};
use rcp_common::{Framing, LinkConfig, carrier, steer::Way};
use rcp_laws::Hook;

pub use self::{
    attach::{Attachment, XdpOptions, slot_is_taken},
    forwarder::{Exit, Forwarder},
    memory::Memory,
    object::test_run,
    steering::{SteerAttachment, SteerMemory, SteerOptions, SteerPrograms},
    tc::remove_stale_filter,
};
pub(crate) use self::{
    attach::{no_native_xdp, other_xdp_is_in_the_way},
    classes::Written,
    hold::HoldPrograms,
    mapped::Mapped,
    object::{embedded, load_maps, loader, open_beside_loading, program_name},
    shared::{MOST_COPIES, SharedPrograms},
    shared_steering::SharedSteering,
    steering::SteerMaps,
    tc::{
        NO_INGRESS_QDISC, hook as tc_hook, ingress_is_in_the_way, programs as tc_programs,
        remove_stale_link_filter,
    },
};
#[doc(hidden)]
pub use self::{
    classes::ClassMemory,
    object::{find_program, load_program, promise_to_open_files_alone},
};
pub use crate::os::kernel_parts::has_tcx;

/// The compiled programs. `cargo xtask build-ebpf` makes them.
pub const OBJECT: &[u8] = aya::include_bytes_aligned!("../../bpf/rcp.o");

/// The most links that a router has.
pub const MAX_LINKS: usize = 1024;

/// What is fixed when a link's programs are loaded.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Options {
    /// Where packets are stamped.
    pub hook: Hook,
    /// Whether XDP routes them too. The hook must then be TC, for those that it leaves to the kernel.
    pub forward: bool,
    /// Whether a packet in XDP may fill several buffers. Links that route to each other must agree.
    pub multi_buffer: bool,
    /// The port of the UDP carrier.
    pub udp_port: u16,
    /// Whether packets start at their IP header.
    pub bare_ip: bool,
    /// What they count as, if not as the qdisc counts them.
    pub framing: Option<Framing>,
    /// Whether they may get ECN marks.
    pub marking: bool,
    /// Whether to log every packet. If not, the verifier removes the code that would.
    pub debug: bool,
}

impl Options {
    /// The defaults for a hook.
    pub fn new(hook: Hook) -> Self {
        Self {
            hook,
            forward: false,
            multi_buffer: false,
            udp_port: carrier::UDP_PORT,
            bare_ip: false,
            framing: None,
            marking: false,
            debug: false,
        }
    }

    fn config(&self, cpus: usize, placing: Placing) -> Config {
        let bit = |is_on, bit| if is_on { bit } else { 0 };
        Config(LinkConfig {
            framing: self.framing.unwrap_or_default(),
            udp_port: self.udp_port.to_be(),
            mode: bit(self.bare_ip, LinkConfig::BARE_IP)
                | bit(self.framing.is_some(), LinkConfig::FRAMED)
                | bit(self.marking, LinkConfig::MARKING)
                | bit(self.debug, LinkConfig::SLOW_PATH)
                | bit(placing.detour != 0, LinkConfig::DETOURED)
                | bit(placing.is_shared, LinkConfig::SHARED),
            cpu_mask: cpus.next_power_of_two() as u32 - 1,
        })
    }
}

/// What else is fixed then, and depends on where the programs go.
#[derive(Clone, Copy, Default)]
struct Placing {
    /// The index of an ifb from which packets come back to the hook, or 0.
    detour: u32,
    /// Whether they serve several interfaces.
    is_shared: bool,
}

#[derive(Clone, Copy)]
#[repr(transparent)]
struct Config(LinkConfig);

// SAFETY: it has no padding, and is only ever written as bytes.
unsafe impl aya::Pod for Config {}

/// A link's loaded programs with their maps.
pub struct Datapath {
    ebpf: Ebpf,
    hook: Hook,
    /// The direction that the hook TC is for.
    way: Way,
    /// The name of the program for that hook.
    name: &'static str,
    /// The names of the programs that route, and that stamp what was routed.
    forwarding: Option<[&'static str; 2]>,
    memory: Arc<Memory>,
}

impl Datapath {
    /// Loads the programs. They stamp nothing until a controller starts on their memory.
    pub fn load(options: Options) -> Result<Self> {
        Self::load_from(&embedded()?, options)
    }

    /// [`Self::load`] from another object than the embedded one.
    pub fn load_from(object: &[u8], options: Options) -> Result<Self> {
        Self::load_way(object, options, Way::Out)
    }

    /// [`Self::load_from`] for the packets that go this `way`, if the hook is TC.
    pub fn load_way(object: &[u8], options: Options, way: Way) -> Result<Self> {
        Self::load_with(object, options, way, Placing::default())
    }

    /// [`Self::load_way`] for a link whose packets come back to the hook from the ifb of the index `detour`.
    pub(crate) fn load_link(options: Options, way: Way, detour: u32) -> Result<Self> {
        Self::load_with(&embedded()?, options, way, Placing { detour, is_shared: false })
    }

    fn load_with(object: &[u8], options: Options, way: Way, placing: Placing) -> Result<Self> {
        let name = match options.hook {
            Hook::Tc => tc::program_name(way),
            Hook::Xdp if options.multi_buffer => "rcp_xdp_frags",
            Hook::Xdp => "rcp_xdp",
        };
        Ok(Self { way, ..Self::load_named(object, options, name, placing)? })
    }

    /// [`Self::load`] with another of the object's programs on the hook, such as one that does nothing.
    pub fn load_program(options: Options, name: &'static str) -> Result<Self> {
        Self::load_named(&embedded()?, options, name, Placing::default())
    }

    fn load_named(
        object: &[u8],
        options: Options,
        name: &'static str,
        placing: Placing,
    ) -> Result<Self> {
        let cpus = aya::util::nr_cpus().map_err(|(path, error)| anyhow!("{path}: {error}"))?;
        let (mut loader, config) = (loader(options.debug), options.config(cpus, placing));
        loader.override_global("LINK_CONFIG", &config, true);
        loader.override_global("DETOUR", &placing.detour, placing.detour != 0);
        if options.forward {
            loader.map_max_entries("EGRESS", MAX_LINKS as u32);
        }
        let mut ebpf = load_maps(&mut loader, object)?;
        let links = if placing.is_shared { LinkConfig::SHARING_LINKS as usize } else { 1 };
        let memory = Arc::new(Memory::map(&mut ebpf, cpus, links)?);
        let forwarding = options.forward.then_some(if options.multi_buffer {
            ["rcp_fwd_frags", "rcp_out_frags"]
        } else {
            ["rcp_fwd", "rcp_out"]
        });
        for name in forwarding.into_iter().flatten().chain([name]) {
            load_program(&mut ebpf, name)?;
        }
        Ok(Self { ebpf, hook: options.hook, way: Way::Out, name, forwarding, memory })
    }

    /// The link's state and counters.
    pub fn memory(&self) -> &Arc<Memory> {
        &self.memory
    }

    /// The reader of the program's log.
    pub fn logger(&mut self) -> Result<aya_log::EbpfLogger<&'static dyn log::Log>> {
        Ok(aya_log::EbpfLogger::init(&mut self.ebpf)?)
    }

    /// The program for the hook.
    pub fn program(&self) -> Result<&Program> {
        find_program(&self.ebpf, self.name)
    }
}
