//! What an interface's driver can do, from the generic netlink families `netdev` and `ethtool`.

use std::{collections::BTreeMap, io, os::fd::AsRawFd};

use anyhow::{Context, Result};
use rcp_laws::Rate;
use socket2::{Domain, Socket, Type};

use super::Interface;
use crate::net::netlink::{Netlink, all_of, bytes_at, encode, find, text, u32_at, u64_at};

/// A command of generic netlink.
struct Query {
    command: u8,
    /// The attribute of its answer that is wanted.
    wanted: u16,
}

const NETDEV_DEV_GET: Query = Query { command: 1, wanted: 3 };
const ETHTOOL_LINKMODES_GET: Query = Query { command: 4, wanted: 5 };
const ETHTOOL_FEATURES_GET: Query = Query { command: 11, wanted: 4 };
const ETHTOOL_CHANGEABLE_FEATURES_GET: Query = Query { command: 11, wanted: 2 };
const ETHTOOL_FEATURES_SET: u8 = 12;
/// The attributes of one of ethtool's sets of bits.
mod bitset {
    pub const BITS: u16 = 3;
    pub const BIT: u16 = 1;
    pub const NAME: u16 = 2;
    pub const IS_SET: u16 = 3;
}
/// The first attribute of both families names the interface.
const INTERFACE: u16 = 1;

/// The size of `struct ethtool_drvinfo`, the longest that an ioctl here uses.
const IOCTL_LEN: usize = 196;

/// The bits of `enum netdev_xdp_act`.
#[derive(Clone, Copy, Debug, Default)]
pub struct XdpFeatures(u64);

impl XdpFeatures {
    /// What generic XDP does on any interface.
    pub const ALL: Self = Self(u64::MAX);

    /// Whether the driver runs XDP.
    pub fn is_native(self) -> bool {
        self.0 & 1 != 0
    }

    /// Whether it can hand a packet to another interface.
    pub fn redirects(self) -> bool {
        self.0 & 2 != 0
    }

    /// Whether it can send what another has handed it. If not, that is lost.
    pub fn sends(self, multi_buffer: bool) -> bool {
        self.0 & 4 != 0 && (!multi_buffer || self.0 & 64 != 0)
    }
}

/// Asks the drivers of this network namespace.
pub struct Drivers(pub(crate) Netlink);

impl Drivers {
    /// The offloads that take a VLAN tag out of an arriving frame: 802.1Q's, and 802.1ad's.
    pub(crate) const TAG_STRIPPING: [&str; 2] = ["rx-vlan-hw-parse", "rx-vlan-stag-hw-parse"];
    /// Those that leave it to the device to put a tag into a frame.
    pub(crate) const TAG_INSERTION: [&str; 2] = ["tx-vlan-hw-insert", "tx-vlan-stag-hw-insert"];

    /// Opens a socket.
    pub fn open() -> Result<Self> {
        Ok(Self(Netlink::open(libc::NETLINK_GENERIC)?))
    }

    /// Each interface's XDP features by its index. Linux tells them since 6.3.
    pub fn xdp_features(&mut self) -> Option<BTreeMap<u32, XdpFeatures>> {
        let family = self.family("netdev")?;
        let read = |answer: &Vec<u8>| {
            let features = u64_at(find(answer, &[NETDEV_DEV_GET.wanted])?, 0)?;
            Some((u32_at(find(answer, &[INTERFACE])?, 0)?, XdpFeatures(features)))
        };
        Some(self.ask(family, NETDEV_DEV_GET.command, &[])?.iter().filter_map(read).collect())
    }

    /// The speed that the link has negotiated.
    pub fn speed(&mut self, interface: &Interface) -> Option<Rate> {
        let megabits = u32_at(&self.ethtool(interface, ETHTOOL_LINKMODES_GET)?, 0)?;
        (1..u32::MAX).contains(&megabits).then(|| Rate::from_bps(1e6 * f64::from(megabits)))
    }

    /// The offloads that are on, by the kernel's names, such as `rx-lro`.
    pub fn offloads(&mut self, interface: &Interface) -> Vec<String> {
        self.told_offloads(interface).unwrap_or_default()
    }

    /// [`Self::offloads`], or nothing if the kernel does not tell them.
    pub(crate) fn told_offloads(&mut self, interface: &Interface) -> Option<Vec<String>> {
        let set = self.ethtool(interface, ETHTOOL_FEATURES_GET)?;
        Some(bits(&set).filter_map(|bit| find(bit, &[bitset::NAME])).map(text).collect())
    }

    /// The offloads that `ethtool -K` can turn on and off.
    pub(crate) fn changeable_offloads(&mut self, interface: &Interface) -> Vec<String> {
        let set = self.ethtool(interface, ETHTOOL_CHANGEABLE_FEATURES_GET).unwrap_or_default();
        let changeable = bits(&set).filter(|bit| find(bit, &[bitset::IS_SET]).is_some());
        changeable.filter_map(|bit| find(bit, &[bitset::NAME])).map(text).collect()
    }

    /// Has VLAN tags stay in the frames that the interface sends and receives, where XDP sees them.
    pub fn turn_vlan_offloads_off(&mut self, interface: &Interface) -> Result<()> {
        const WANTED: u16 = 3;
        let off = |name| nested(bitset::BIT, &encode(bitset::NAME, format!("{name}\0").as_bytes()));
        let bits = [Self::TAG_STRIPPING, Self::TAG_INSERTION].map(|names| names.map(off).concat());
        let wanted = nested(WANTED, &nested(bitset::BITS, &bits.concat()));
        let request =
            [&[ETHTOOL_FEATURES_SET, 1, 0, 0], &*ethtool_header(interface), &wanted].concat();
        let family = self.family("ethtool").context("this kernel has no netlink for ethtool")?;
        Ok(self.0.ask(family, false, &request, |_| ())?)
    }

    /// The driver's name, which only an ioctl tells.
    pub fn name(interface: &Interface) -> Option<String> {
        const ETHTOOL_GDRVINFO: u32 = 3;
        ioctl(interface, ETHTOOL_GDRVINFO).ok().map(|info| text(&info[4..36]))
    }

    /// Has the kernel cut TCP packets up before the interface gets them, and not join those that come in.
    pub fn turn_tso_and_gro_off(interface: &Interface) -> io::Result<()> {
        const ETHTOOL_STSO_AND_SGRO: [u32; 2] = [0x1f, 0x2c];
        ETHTOOL_STSO_AND_SGRO.into_iter().try_for_each(|command| match ioctl(interface, command) {
            // A veth whose peer runs XDP has no TSO to turn off.
            Err(error) if error.raw_os_error() == Some(libc::EOPNOTSUPP) => Ok(()),
            done => done.map(drop),
        })
    }

    fn ethtool(
        &mut self,
        interface: &Interface,
        Query { command, wanted }: Query,
    ) -> Option<Vec<u8>> {
        let family = self.family("ethtool")?;
        let answer = self.ask(family, command, &ethtool_header(interface))?;
        find(answer.first()?, &[wanted]).map(<[u8]>::to_vec)
    }

    fn family(&mut self, name: &str) -> Option<u16> {
        let name = encode(libc::CTRL_ATTR_FAMILY_NAME as u16, format!("{name}\0").as_bytes());
        let answer = self.ask(libc::GENL_ID_CTRL as u16, libc::CTRL_CMD_GETFAMILY as u8, &name)?;
        bytes_at(find(answer.first()?, &[libc::CTRL_ATTR_FAMILY_ID as u16])?, 0)
            .map(u16::from_ne_bytes)
    }

    /// The attributes of each answer. A request without attributes is for all that there is.
    fn ask(&mut self, family: u16, command: u8, attributes: &[u8]) -> Option<Vec<Vec<u8>>> {
        let (request, mut answers) = ([&[command, 1, 0, 0], attributes].concat(), Vec::new());
        let keep = |answer: &[u8]| answers.extend(answer.get(4..).map(<[u8]>::to_vec));
        self.0.ask(family, attributes.is_empty(), &request, keep).ok()?;
        Some(answers)
    }
}

fn nested(kind: u16, attributes: &[u8]) -> Vec<u8> {
    encode(kind | libc::NLA_F_NESTED as u16, attributes)
}

fn ethtool_header(interface: &Interface) -> Vec<u8> {
    nested(INTERFACE, &encode(INTERFACE, &interface.index.to_ne_bytes()))
}

fn bits(set: &[u8]) -> impl Iterator<Item = &[u8]> {
    all_of(find(set, &[bitset::BITS]).unwrap_or_default(), bitset::BIT)
}

/// Runs a command whose arguments are all 0, and returns what it leaves in their place.
fn ioctl(interface: &Interface, command: u32) -> io::Result<[u8; IOCTL_LEN]> {
    let mut data = [0; IOCTL_LEN];
    data[..4].copy_from_slice(&command.to_ne_bytes());
    // SAFETY: all zeros are a valid `ifreq`.
    let mut request: libc::ifreq = unsafe { std::mem::zeroed() };
    request.ifr_name.iter_mut().zip(interface.name.bytes()).for_each(|(to, byte)| *to = byte as _);
    request.ifr_ifru.ifru_data = data.as_mut_ptr().cast();
    let socket = Socket::new(Domain::IPV4, Type::DGRAM, None)?;
    // SAFETY: the request points at room for what the commands of this file read and write.
    let status = unsafe { libc::ioctl(socket.as_raw_fd(), libc::SIOCETHTOOL as _, &mut request) };
    if status == 0 { Ok(data) } else { Err(io::Error::last_os_error()) }
}
