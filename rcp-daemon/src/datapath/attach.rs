//! Attaching a link's programs to its interface, and saying why that failed.

use std::{
    fs,
    path::{Path, PathBuf},
    sync::Arc,
};

use anyhow::{Context, Error, Result, anyhow, bail};
use aya::{
    Ebpf,
    programs::{
        Program, ProgramError, Xdp, XdpMode,
        links::{FdLink, PinnedLink},
        xdp::XdpLink,
    },
};
use rcp_laws::Hook;

use super::{Datapath, forwarder::Forwarder, memory::Memory, object::load_program, pins, tc};
use crate::{
    base::Fault,
    net::{interfaces::Interface, survey::Survey},
};

/// How XDP is attached.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub struct XdpOptions {
    /// In the kernel's stack, not in the driver.
    pub generic: bool,
    /// A folder on a BPF file system, in which the attachment outlives the process.
    pub pin_folder: Option<PathBuf>,
}

/// A link's programs on its interface, until this is dropped. It holds no copy of their code.
pub struct Attachment {
    /// The link's state and counters.
    pub memory: Arc<Memory>,
    /// Its part in forwarding, if it has one.
    pub forwarder: Option<Forwarder>,
    tc: Option<tc::Link>,
    xdp: Option<(FdLink, Option<PathBuf>)>,
}

impl Attachment {
    /// That of a link which has only a program on TC.
    pub(super) fn on_tc(link: tc::Link, memory: Memory) -> Self {
        Self { memory: memory.into(), forwarder: None, tc: Some(link), xdp: None }
    }

    /// Whether the interface's XDP program is this one's.
    pub(crate) fn has_xdp_of(&self, interface: &Interface) -> bool {
        let own = self.xdp.as_ref().and_then(|(link, _)| link.info().ok());
        own.is_some_and(|own| Some(own.program_id()) == interface.xdp_program)
    }

    /// Whether nothing has removed any of its programs from the interface.
    pub(crate) fn is_on(&mut self, interface: &Interface, survey: &Survey) -> bool {
        self.tc.as_mut().is_none_or(|link| link.is_on(interface, survey))
            && (self.xdp.is_none() || self.has_xdp_of(interface))
    }

    /// Detaches it, even if it is pinned.
    pub fn remove(self) {
        if let Some((_, Some(pin))) = &self.xdp {
            let _ = fs::remove_file(pin);
        }
    }
}

impl Datapath {
    /// Attaches the programs.
    pub fn attach(mut self, interface: &Interface, xdp: &XdpOptions) -> Result<Attachment> {
        let (mut tc, mut xdp_link) = (None, None);
        if self.hook == Hook::Tc {
            tc = Some(tc::attach(&mut self.ebpf, self.name, interface, self.way)?);
        } else {
            let mut attached = attach_xdp(&mut self.ebpf, self.name, interface, xdp);
            if attached.is_err() && self.name == "rcp_xdp" {
                // Only the driver knows whether its MTU fits one buffer, and it refuses if not.
                load_program(&mut self.ebpf, "rcp_xdp_frags")?;
                attached = attach_xdp(&mut self.ebpf, "rcp_xdp_frags", interface, xdp);
            }
            xdp_link = Some(attached?);
        }
        let mut forwarder = None;
        if let Some([routing, stamping]) = self.forwarding {
            forwarder = Some(Forwarder::take(&mut self.ebpf, stamping)?);
            xdp_link = Some(attach_xdp(&mut self.ebpf, routing, interface, xdp)?);
        }
        Ok(Attachment { memory: self.memory, forwarder, tc, xdp: xdp_link })
    }
}

fn attach_xdp(
    ebpf: &mut Ebpf,
    name: &str,
    interface: &Interface,
    options: &XdpOptions,
) -> Result<(FdLink, Option<PathBuf>)> {
    let Some(Program::Xdp(program)) = ebpf.program_mut(name) else { bail!("{name} is missing") };
    let pin =
        options.pin_folder.as_ref().map(|folder| pins::prepare(folder, interface)).transpose()?;
    if let Some(link) = pin.as_deref().and_then(|pin| take_over(program, pin)) {
        return Ok((link, pin));
    }
    let mode = if options.generic { XdpMode::Skb } else { XdpMode::Driver };
    let attached = program.attach_to_if_index(interface.index, mode);
    let id = attached.map_err(|error| explain(error, interface, options.generic))?;
    let mut link = FdLink::try_from(program.take_link(id)?)?;
    if let Some(pin) = &pin {
        link =
            link.pin(pin).with_context(|| format!("cannot pin XDP at {}", pin.display()))?.into();
    }
    Ok((link, pin))
}

/// Puts the program in the place of the one that an earlier router left, without the driver noticing.
fn take_over(program: &mut Xdp, pin: &Path) -> Option<FdLink> {
    let link = XdpLink::try_from(FdLink::from(PinnedLink::from_pin(pin).ok()?)).ok()?;
    let Ok(id) = program.attach_to_link(link) else {
        // Its interface has gone, or its program is of another kind.
        let _ = fs::remove_file(pin);
        return None;
    };
    program.take_link(id).ok()?.try_into().ok()
}

/// The error for an interface that has another XDP program.
pub fn slot_is_taken(name: &str) -> Error {
    other_xdp_is_in_the_way(name).into()
}

/// [`slot_is_taken`] as a fault.
pub(crate) fn other_xdp_is_in_the_way(name: &str) -> Fault {
    let found = format!(
        "the XDP slot of {name} is taken, since another program is already attached \
         (`ip link show {name}` names it)"
    );
    Fault::new(format!("{name}: XDP"), found, "remove that one, or use --hook tc alone")
}

fn explain(error: ProgramError, interface: &Interface, generic: bool) -> Error {
    let errno = match &error {
        ProgramError::SyscallError(call) => call.io_error.raw_os_error(),
        _ => None,
    };
    let name = &interface.name;
    match errno {
        Some(libc::EBUSY | libc::EEXIST) => slot_is_taken(name),
        // Some drivers give this for too few queues, or for an MTU.
        Some(libc::EOPNOTSUPP) if !generic && !may_have_xdp(interface) => {
            no_native_xdp(name).into()
        }
        errno => {
            let fix = match errno {
                Some(libc::ENODEV) => "it has just gone",
                Some(libc::EPERM) => "run it as root",
                // A veth gives this for too few.
                Some(libc::ENOSPC) if interface.kind == "veth" => {
                    "give it as many receiving queues as its peer has sending ones, or use --hook tc alone"
                }
                Some(libc::ENOMEM | libc::ENOSPC) => {
                    "give it fewer queues with `ethtool -L`, or use --hook tc alone"
                }
                Some(libc::EOPNOTSUPP) => {
                    "if it has XDP, it may need more or fewer queues (`ethtool -L`), a lower MTU or LRO off; \
                     or use --hook tc alone, or the slower --xdp-generic"
                }
                Some(libc::ERANGE) => "lower its MTU, or use --hook tc alone",
                _ => "`dmesg` may say why, such as its MTU or LRO; the hook tc needs no XDP",
            };
            anyhow!("the driver of {name} refused XDP ({:#}): {fix}", anyhow!(error))
        }
    }
}

/// Before Linux 6.3 a NIC's driver may have it without saying so.
fn may_have_xdp(interface: &Interface) -> bool {
    Survey::take().is_ok_and(|survey| survey.has_native_xdp(interface) != Some(false))
}

/// The fault of an interface whose driver has no XDP.
pub(crate) fn no_native_xdp(name: &str) -> Fault {
    let found = format!("the driver of {name} has no native XDP");
    Fault::new(format!("{name}: XDP"), found, "use --hook tc alone, or the slower --xdp-generic")
}
