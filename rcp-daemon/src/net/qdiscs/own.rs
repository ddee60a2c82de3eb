//! Making and removing the queues of `shape`, by `linux/pkt_sched.h` and `linux/pkt_cls.h`.
//!
//! They are told from all others by a handle and by a name. So any router can remove what a killed one has left.

use std::{
    io,
    os::fd::{AsRawFd, BorrowedFd},
};

use netlink_packet_core::{NLM_F_CREATE, NLM_F_EXCL, NLM_F_REPLACE};
use rcp_common::{Cells, Framing, steer::Way};

use super::{CLSACT, CLSACT_PARENT, Qdiscs, ROOT, TCA_KIND, TCA_OPTIONS, filter_parent, request};
use crate::net::{interfaces::Interface, netlink::encode};

/// That of the topmost qdisc.
pub const HANDLE: u32 = rcp_common::steer::QDISC_HANDLE;
/// That of a shaper which has a bypass above it.
const BYPASSED_HANDLE: u32 = HANDLE + (1 << 16);
/// An ifb's name is this and the index of the interface that feeds it.
const IFB_PREFIX: &str = "rcp-in";
/// Of the filters. It comes after that of any program which rcp attaches as a filter.
const PRIORITY: u32 = 17;
/// Where `struct tcmsg` has that.
const INFO_AT: usize = 16;
const LINKLAYER_ETHERNET: u8 = 1;
/// Only where the kernel has made the present one by default.
const NEW: u16 = NLM_F_CREATE | NLM_F_EXCL;

/// The handle of the filter that feeds an ifb, which says whether its `clsact` qdisc was added for it.
pub const fn feeder_handle(owns_clsact: bool) -> u32 {
    HANDLE | owns_clsact as u32
}

/// The index of the interface that feeds this one, if it is an ifb of rcp's.
pub fn feeder_of(interface: &Interface) -> Option<u32> {
    interface.name.strip_prefix(IFB_PREFIX).filter(|_| interface.kind == "ifb")?.parse().ok()
}

/// What stands above `fq`.
#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Top {
    Nothing,
    /// A `tbf`, which also cuts offloaded packets up. It `adds` to each packet's bytes.
    Shaper {
        bytes_per_second: u64,
        burst_bytes: u32,
        adds: Framing,
    },
    /// An `mq`, with an `fq` for each of so many queues of the device.
    Queues(u32),
}

/// A device's qdiscs.
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Layout {
    pub top: Top,
    /// Whether an `htb` stands above that. It holds nothing back, and sends at once what has its handle for a priority.
    pub has_bypass: bool,
    /// The bytes of a flow's turn.
    pub quantum: u32,
    /// The packets that each `fq` holds.
    pub limit: u32,
}

impl Layout {
    /// The kind of the topmost qdisc.
    pub fn kind(self) -> &'static str {
        if self.has_bypass { "htb" } else { self.top.kind() }
    }
}

impl Top {
    fn kind(self) -> &'static str {
        match self {
            Self::Nothing => "fq",
            Self::Shaper { .. } => "tbf",
            Self::Queues(_) => "mq",
        }
    }
}

/// A request that the kernel has refused, and the kind of qdisc, device or filter that it was for.
pub type Refusal = (&'static str, io::Error);

fn name(text: &str) -> Vec<u8> {
    [text.as_bytes(), &[0]].concat()
}

fn words(words: &[u32]) -> Vec<u8> {
    words.iter().flat_map(|word| word.to_ne_bytes()).collect()
}

fn numbers<const N: usize>(attributes: [(u16, u32); N]) -> Vec<u8> {
    attributes.map(|(kind, number)| encode(kind, &number.to_ne_bytes())).concat()
}

fn fq(Layout { top, quantum, limit, .. }: Layout) -> Vec<u8> {
    const LIMIT: u16 = 1;
    const FLOW_LIMIT: u16 = 2;
    const QUANTUM: u16 = 3;
    const FIRST_QUANTUM: u16 = 4;
    const PACES: u16 = 5;
    const MAX_RATE: u16 = 7;
    const HASH_MASK: u16 = 10;
    const BAND_MAP: u16 = 16;
    // Since Linux 6.7, eight packets may wait in a FIFO ahead of all flows, unless there is a highest rate.
    let max_rate = u32::MAX - u32::from(matches!(top, Top::Shaper { .. }));
    let options = numbers([
        (LIMIT, limit),
        (FLOW_LIMIT, limit / 2),
        (QUANTUM, quantum),
        (FIRST_QUANTUM, quantum),
        (PACES, 0),
        (MAX_RATE, max_rate),
        // By default, forwarded flows would share 1,024 queues.
        (HASH_MASK, u16::MAX.into()),
    ]);
    // It has three bands since then too, which take turns of up to 590 kB. A new flow begins in the first, so all
    // priorities go there.
    [options, encode(BAND_MAP, &words(&[3, 0, 0, 0, 0]))].concat()
}

fn tbf(bytes_per_second: u64, burst_bytes: u32, adds: Framing) -> Vec<u8> {
    const PARAMETERS: u16 = 1;
    const RATE64: u16 = 4;
    const BURST: u16 = 6;
    const LINKLAYER_ATM: u8 = 2;
    let link_layer = if adds.cells == Cells::Atm { LINKLAYER_ATM } else { LINKLAYER_ETHERNET };
    let [overhead, minimum] = [adds.overhead.cast_unsigned(), adds.minimum].map(u16::to_ne_bytes);
    let rate = [[0, link_layer], overhead, [0; 2], minimum].concat();
    // The rate, no peak rate, and the bytes of the FIFO that stands in until `fq` is there.
    let rest = words(&[bytes_per_second.try_into().unwrap_or(u32::MAX), 0, 0, 0, 1 << 20, 0, 0]);
    [
        encode(PARAMETERS, &[rate, rest].concat()),
        encode(RATE64, &bytes_per_second.to_ne_bytes()),
        numbers([(BURST, burst_bytes)]),
    ]
    .concat()
}

impl Qdiscs {
    /// Gives a device this layout. Its topmost qdisc is rcp's and of that kind if it `is_there`, and must otherwise
    /// be the kernel's default.
    pub(crate) fn lay_out(
        &mut self,
        device: u32,
        layout: Layout,
        is_there: bool,
    ) -> Result<(), Refusal> {
        let (options, children) = match layout.top {
            Top::Nothing => (fq(layout), 0),
            Top::Shaper { bytes_per_second, burst_bytes, adds } => {
                (tbf(bytes_per_second, burst_bytes, adds), 1)
            }
            Top::Queues(count) => (Vec::new(), count),
        };
        let (handle, parent) =
            if layout.has_bypass { (BYPASSED_HANDLE, HANDLE | 1) } else { (HANDLE, ROOT) };
        if layout.has_bypass && !is_there {
            self.add_bypass(device, layout.limit)?;
        }
        if !(is_there && options.is_empty()) {
            let flags = if is_there { 0 } else { NEW };
            self.put_qdisc([device, handle, parent], layout.top.kind(), &options, flags)?;
        }
        (1..=children).try_for_each(|child| {
            self.put_qdisc(
                [device, 0, handle | child],
                "fq",
                &fq(layout),
                NLM_F_CREATE | NLM_F_REPLACE,
            )
        })
    }

    /// An `htb` whose only class takes all other packets, at a rate that no device has.
    fn add_bypass(&mut self, device: u32, limit: u32) -> Result<(), Refusal> {
        const PARAMETERS: u16 = 1;
        const INIT: u16 = 2;
        const DIRECT_LIMIT: u16 = 5;
        const VERSION: u32 = 3;
        const MUCH: u32 = 1 << 24;
        let options =
            [encode(INIT, &words(&[VERSION, 1, 1, 0, 0])), numbers([(DIRECT_LIMIT, limit)])];
        self.put_qdisc([device, HANDLE, ROOT], "htb", &options.concat(), NEW)?;
        // Its rate and its ceiling, on Ethernet, and then both bursts, its quantum, its level and its priority.
        let rate = [&[0, LINKLAYER_ETHERNET, 0, 0][..], &words(&[0, u32::MAX])].concat();
        let class = [rate.repeat(2), words(&[MUCH, MUCH, MUCH, 0, 0])].concat();
        let request = [
            &request(device, HANDLE | 1, HANDLE)[..],
            &encode(TCA_KIND, &name("htb")),
            &encode(TCA_OPTIONS, &encode(PARAMETERS, &class)),
        ];
        self.0.tell(libc::RTM_NEWTCLASS, NEW, &request.concat()).map_err(|error| ("htb", error))
    }

    /// The kernel then puts its default back.
    pub(crate) fn remove_layout(&mut self, device: u32) -> io::Result<()> {
        self.0.tell(libc::RTM_DELQDISC, 0, &request(device, HANDLE, ROOT))
    }

    pub(crate) fn add_clsact(&mut self, device: u32) -> Result<(), Refusal> {
        self.put_qdisc([device, CLSACT, CLSACT_PARENT], "clsact", &[], NEW)
    }

    fn put_qdisc(
        &mut self,
        [device, handle, parent]: [u32; 3],
        kind: &'static str,
        options: &[u8],
        flags: u16,
    ) -> Result<(), Refusal> {
        let options = if options.is_empty() { Vec::new() } else { encode(TCA_OPTIONS, options) };
        let request =
            [&request(device, handle, parent)[..], &encode(TCA_KIND, &name(kind)), &options];
        self.0.tell(libc::RTM_NEWQDISC, flags, &request.concat()).map_err(|error| (kind, error))
    }

    /// Makes the ifb of the interface with this index, and returns its name.
    pub(crate) fn add_ifb(&mut self, feeder: u32, queues: u32) -> Result<String, Refusal> {
        let (ifb, up) = (format!("{IFB_PREFIX}{feeder}"), libc::IFF_UP as u32);
        let request = [
            words(&[0, 0, up, up]),
            encode(libc::IFLA_IFNAME, &name(&ifb)),
            numbers([(libc::IFLA_NUM_TX_QUEUES, queues)]),
            encode(libc::IFLA_LINKINFO, &encode(libc::IFLA_INFO_KIND, &name("ifb"))),
        ];
        self.0.tell(libc::RTM_NEWLINK, NEW, &request.concat()).map_err(|error| ("ifb", error))?;
        Ok(ifb)
    }

    pub(crate) fn remove_ifb(&mut self, index: u32) -> io::Result<()> {
        self.0.tell(libc::RTM_DELLINK, 0, &words(&[0, index, 0, 0]))
    }

    /// Adds a filter to a `clsact` qdisc. With an `ifb`, what its program picks goes there. Otherwise the program
    /// gives the verdict.
    pub(crate) fn add_filter(
        &mut self,
        (device, way, handle): (u32, Way, u32),
        (program_name, program): (&str, BorrowedFd<'_>),
        ifb: Option<u32>,
    ) -> Result<(), Refusal> {
        const ACTIONS: u16 = 1;
        const PROGRAM: u16 = 6;
        const NAME: u16 = 7;
        const FLAGS: u16 = 8;
        const DIRECT_ACTION: u32 = 1;
        const STOLEN: u32 = 4;
        const EGRESS_REDIRECT: u32 = 1;
        let effect = ifb.map_or_else(
            || numbers([(FLAGS, DIRECT_ACTION)]),
            |ifb| {
                let parameters = encode(2, &words(&[0, 0, STOLEN, 0, 0, EGRESS_REDIRECT, ifb]));
                let action = [encode(1, &name("mirred")), encode(2, &parameters)].concat();
                encode(ACTIONS, &encode(1, &action))
            },
        );
        let program = numbers([(PROGRAM, program.as_raw_fd().cast_unsigned())]);
        let options = [program, encode(NAME, &name(program_name)), effect].concat();
        let request = [filter_request(device, way, handle), encode(TCA_OPTIONS, &options)].concat();
        let kind = if ifb.is_some() { "mirred" } else { "bpf" };
        self.0.tell(libc::RTM_NEWTFILTER, NEW, &request).map_err(|error| (kind, error))
    }

    pub(crate) fn remove_feeder(&mut self, device: u32, handle: u32) -> io::Result<()> {
        self.0.tell(libc::RTM_DELTFILTER, 0, &filter_request(device, Way::In, handle))
    }
}

fn filter_request(device: u32, way: Way, handle: u32) -> Vec<u8> {
    let info = PRIORITY << u16::BITS | u32::from((libc::ETH_P_ALL as u16).to_be());
    let header = request(device, handle, filter_parent(way));
    [&header[..INFO_AT], &info.to_ne_bytes(), &encode(TCA_KIND, &name("bpf"))].concat()
}
