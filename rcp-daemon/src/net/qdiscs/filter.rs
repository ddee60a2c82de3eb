//! The kernel's messages about a TC filter, by `linux/pkt_cls.h`.

use rcp_laws::Rate;

use super::{HANDLE_AT, HEADER_LEN, TCA_KIND, TCA_OPTIONS, node::rate_spec};
use crate::net::{
    interfaces::Interface,
    netlink::{all_of, find, text, u32_at},
};

/// A filter has at most so many actions.
const MAX_ACTIONS: u16 = 32;
/// The verdict of a policer that drops what is too fast.
const TC_ACT_SHOT: u32 = 2;

/// What a filter does that changes a link's rate or its packets' way.
#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Action {
    /// It sends packets out by the device of this index.
    Redirect(u32),
    /// It drops what passes this rate.
    Police(Rate),
}

#[derive(Clone, Debug)]
pub struct Filter {
    /// Such as `u32`.
    pub kind: String,
    pub handle: u32,
    /// The id and the name of its eBPF program.
    pub program: Option<(u32, String)>,
    /// Whether it matches every packet of its protocol.
    pub takes_all: bool,
    pub actions: Vec<Action>,
}

impl Filter {
    pub fn feeds(&self, ifb: &Interface) -> bool {
        self.actions.contains(&Action::Redirect(ifb.index))
    }

    pub fn read(message: &[u8]) -> Option<Self> {
        const BPF_NAME: u16 = 7;
        const BPF_ID: u16 = 11;
        const U32_SELECTOR: u16 = 5;
        const U32_POLICE: u16 = 6;
        let attributes = message.get(HEADER_LEN..)?;
        let kind = text(find(attributes, &[TCA_KIND])?);
        let options = find(attributes, &[TCA_OPTIONS]).unwrap_or_default();
        let option = |option| find(options, &[option]);
        let list = match kind.as_str() {
            "bpf" => option(1),
            "matchall" => option(2),
            "basic" | "flower" => option(3),
            "fw" => option(4),
            "u32" => option(7),
            _ => None,
        };
        let list = (1..=MAX_ACTIONS).flat_map(|order| all_of(list.unwrap_or_default(), order));
        let old_policer = option(U32_POLICE).filter(|_| kind == "u32").and_then(police);
        // A `struct tc_u32_sel` and its keys have 16 bytes each, and a key starts with its mask.
        let has_no_mask = |selector: &[u8]| {
            selector.chunks_exact(16).skip(1).all(|key| u32_at(key, 0) == Some(0))
        };
        let program = || Some((u32_at(option(BPF_ID)?, 0)?, option(BPF_NAME).map(text)?));
        Some(Self {
            handle: u32_at(message, HANDLE_AT)?,
            program: program().filter(|_| kind == "bpf"),
            takes_all: kind == "matchall"
                || kind == "u32" && option(U32_SELECTOR).is_some_and(has_no_mask),
            actions: list.filter_map(action).chain(old_policer).collect(),
            kind,
        })
    }
}

fn action(action: &[u8]) -> Option<Action> {
    const EGRESS_REDIRECT: u32 = 1;
    let options = find(action, &[2])?;
    match text(find(action, &[1])?).as_str() {
        "mirred" => {
            let parameters = find(options, &[2])?;
            (u32_at(parameters, 20)? == EGRESS_REDIRECT).then_some(())?;
            u32_at(parameters, 24).map(Action::Redirect)
        }
        "police" => police(options),
        _ => None,
    }
}

/// Its first attribute is a `struct tc_police`.
fn police(options: &[u8]) -> Option<Action> {
    const RATE64: u16 = 8;
    let parameters = find(options, &[1])?;
    (u32_at(parameters, 4)? == TC_ACT_SHOT).then_some(())?;
    let (rate, _) = rate_spec(parameters.get(20..)?, find(options, &[RATE64]))?;
    Some(Action::Police(rate))
}
