//! Attaching a program to an interface, and saying why that failed.

use anyhow::{Context, Result, anyhow, bail, ensure};
use aya::{
    programs::{
        LinkOrder, Program, ProgramError, SchedClassifier, TcAttachType, Xdp, XdpMode,
        tc::{self, NlOptions, TcAttachOptions, TcError},
    },
    util::KernelVersion,
};
use nix::{ifaddrs::getifaddrs, net::if_::if_nametoindex};
use rcp_laws::Hook;

use super::Datapath;

/// An Ethernet interface of this network namespace.
#[derive(Clone, Debug)]
pub struct Interface {
    /// Its name.
    pub name: String,
    /// Its index.
    pub index: u32,
}

impl Interface {
    /// Looks an interface up.
    pub fn find(name: &str) -> Result<Self> {
        let all: Vec<_> = getifaddrs().context("cannot list the interfaces")?.collect();
        let Ok(index) = if_nametoindex(name) else {
            let mut names: Vec<_> = all.iter().map(|entry| entry.interface_name.as_str()).collect();
            names.sort_unstable();
            names.dedup();
            bail!("no interface {name:?} in this network namespace; it has {}", names.join(", "));
        };
        let is_ethernet =
            all.iter().filter_map(|entry| entry.address?.as_link_addr().copied()).any(|link| {
                link.ifindex() == index as usize
                    && [libc::ARPHRD_ETHER, libc::ARPHRD_LOOPBACK].contains(&link.hatype())
            });
        ensure!(is_ethernet, "{name} has no Ethernet header: name the Ethernet device beneath it");
        Ok(Self { name: name.to_owned(), index })
    }
}

impl Datapath {
    /// Attaches the program until it is dropped. XDP runs in the driver unless `generic_xdp`.
    pub fn attach(&mut self, interface: &Interface, generic_xdp: bool) -> Result<()> {
        let attached = self.attach_program(interface, generic_xdp);
        if attached.is_ok() || self.hook == Hook::Tc {
            return attached;
        }
        // Only the driver knows whether its MTU fits one buffer, and it refuses if not.
        self.use_multi_buffer()?;
        self.attach_program(interface, generic_xdp)
    }

    fn attach_program(&mut self, interface: &Interface, generic_xdp: bool) -> Result<()> {
        match self.ebpf.program_mut(self.name) {
            Some(Program::Xdp(program)) => attach_xdp(program, interface, generic_xdp),
            Some(Program::SchedClassifier(program)) => attach_tc(program, interface)
                .with_context(|| format!("cannot attach to the TC egress of {}", interface.name)),
            _ => bail!("the program is missing"),
        }
    }
}

fn attach_xdp(program: &mut Xdp, interface: &Interface, generic: bool) -> Result<()> {
    let mode = if generic { XdpMode::Skb } else { XdpMode::Driver };
    let Err(error) = program.attach_to_if_index(interface.index, mode) else { return Ok(()) };
    let errno = match &error {
        ProgramError::SyscallError(call) => call.io_error.raw_os_error(),
        _ => None,
    };
    let name = &interface.name;
    Err(match errno {
        Some(libc::EBUSY | libc::EEXIST) => anyhow!(
            "the XDP slot of {name} is taken: another program is already attached \
             (`ip link show {name}` names it); remove that one, or use --hook tc"
        ),
        Some(libc::EOPNOTSUPP) if !generic => anyhow!(
            "the driver of {name} has no native XDP: use --hook tc, or the slower --xdp-generic"
        ),
        _ => anyhow!(
            "the driver of {name} refused XDP ({:#}): try a smaller MTU, or use --hook tc",
            anyhow!(error)
        ),
    })
}

/// Attaches ahead of other programs, any of which may end the chain.
fn attach_tc(program: &mut SchedClassifier, interface: &Interface) -> Result<()> {
    let options = if KernelVersion::current()? >= KernelVersion::new(6, 6, 0) {
        TcAttachOptions::TcxOrder(LinkOrder::first())
    } else {
        // The qdisc stays when we go: deleting it would take other programs' filters with it.
        match tc::qdisc_add_clsact(&interface.name) {
            Ok(()) | Err(TcError::AlreadyAttached) => {}
            Err(TcError::NetlinkError(error)) if error.raw_os_error() == Some(libc::EEXIST) => {}
            Err(error) => return Err(error.into()),
        }
        TcAttachOptions::Netlink(NlOptions { priority: 1, ..NlOptions::default() })
    };
    program.attach_with_options(&interface.name, TcAttachType::Egress, options)?;
    Ok(())
}
