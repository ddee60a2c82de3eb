//! The released wire format of `rcp-common`.

use std::fmt::Debug;

use rcp_common::{
    Cells, Flags, Framing, Header, HeaderError, LinkConfig, Message, MessageKind, RateCode,
    RttCode, Signal, WeightCode,
};

use crate::pins::*;

fieldless_enum! { Cells { None = 0, Atm = 1, Ptm = 2 } }
implements! { Cells: Clone + Copy + Debug + Default + Eq + PartialEq + AutoTraits }

exhaustive_struct! { Flags { 0: u8 } }
implements! { Flags: Clone + Copy + Debug + Default + Eq + PartialEq + AutoTraits }
const _: () = {
    let _: Flags = Flags::REQUEST;
    let _: Flags = Flags::RELEASE;
    let _: Flags = Flags::ANSWER;
    let _: Flags = Flags::COVERED;
    let _: Flags = Flags::JOIN;
    let _: Flags = Flags::CONTESTED;
    let _: Flags = Flags::PROTECTED;
    let _: Flags = Flags::STEPS;
    let _: fn(Flags, Flags) -> bool = Flags::has;
    const fn has(this: Flags, flag: Flags) -> bool {
        Flags::has(this, flag)
    }
    let _: fn(Flags, Flags, bool) -> Flags = Flags::with;
    const fn with(this: Flags, flag: Flags, condition: bool) -> Flags {
        Flags::with(this, flag, condition)
    }
};

exhaustive_struct! { Framing { overhead: i16, minimum: u16, cells: Cells } }
implements! { Framing: Clone + Copy + Debug + Default + Eq + PartialEq + AutoTraits }
const _: () = {
    let _: fn(&Framing, u32, u32) -> u32 = Framing::wire_bytes;
};

exhaustive_struct! {
    Header {
        signal: Signal,
        flags: Flags,
        weight: WeightCode,
        hop: u8,
        rate: RateCode,
        rtt: RttCode,
        echo: RateCode,
    }
}
implements! { Header: Clone + Copy + Debug + Eq + PartialEq + AutoTraits }
const _: () = {
    let _: usize = Header::LEN;
    let _: u8 = Header::VERSION;
    let _: fn(u8) -> Header = Header::new;
    const fn new(ttl: u8) -> Header {
        Header::new(ttl)
    }
    let _: fn(&Header, Option<u8>, u8) -> Header = Header::reply;
    let _: fn([u32; 3]) -> Result<Header, HeaderError> = Header::from_words;
    let _: fn(&Header) -> [u32; 3] = Header::to_words;
    let _: fn(&[u8; 12]) -> Result<Header, HeaderError> = Header::from_bytes;
    let _: fn(&Header) -> [u8; 12] = Header::to_bytes;
};

fieldless_enum! { HeaderError { Version = 0, Check = 1 } }
implements! { HeaderError: Clone + Copy + Debug + Eq + PartialEq + AutoTraits }

exhaustive_struct! { LinkConfig { framing: Framing, udp_port: u16, mode: u16, cpu_mask: u32 } }
implements! { LinkConfig: Clone + Copy + Debug + AutoTraits }
const _: () = {
    let _: u16 = LinkConfig::BARE_IP;
    let _: u16 = LinkConfig::FRAMED;
    let _: u16 = LinkConfig::THOROUGH;
    let _: u16 = LinkConfig::MARKING;
};

exhaustive_struct! {
    Message {
        header: Header,
        kind: MessageKind,
        report: u32,
        flow: u32,
        sequence: u64,
        sent_ns: u64,
        received_packets: u64,
        received_bytes: u64,
    }
}
implements! { Message: Clone + Copy + Debug + Eq + PartialEq + AutoTraits }
const _: () = {
    let _: usize = Message::LEN;
    let _: fn(&[u8]) -> Option<Message> = Message::from_bytes;
    let _: fn(&Message) -> [u8; 56] = Message::to_bytes;
};

fieldless_enum! { MessageKind { Data = 1, Poll = 2, Feedback = 3 } }
implements! { MessageKind: Clone + Copy + Debug + Eq + PartialEq + AutoTraits }

exhaustive_struct! { RateCode { 0: u16 } }
implements! { RateCode: Clone + Copy + Debug + Eq + Ord + PartialEq + PartialOrd + AutoTraits }
const _: () = {
    let _: u32 = RateCode::STEPS_PER_OCTAVE;
    let _: u32 = RateCode::MIN_OCTAVE;
    let _: RateCode = RateCode::MAX;
    let _: RateCode = RateCode::UNSTAMPED;
    let _: fn(RateCode) -> u64 = RateCode::bytes_per_second;
};

exhaustive_struct! { RttCode { 0: u16 } }
implements! { RttCode: Clone + Copy + Debug + Eq + PartialEq + AutoTraits }
const _: () = {
    let _: RttCode = RttCode::UNKNOWN;
    let _: u32 = RttCode::MIN_MICROS;
    let _: u32 = RttCode::MAX_MICROS;
    let _: fn(u32) -> RttCode = RttCode::from_micros;
    let _: fn(RttCode) -> Option<u32> = RttCode::micros;
    let _: fn(RttCode) -> u32 = RttCode::claimed_micros;
};

exhaustive_struct! { Signal { 0: u8 } }
implements! { Signal: Clone + Copy + Debug + Eq + PartialEq + AutoTraits }
const _: () = {
    let _: Signal = Signal::RATE;
    let _: Signal = Signal::DELAY;
    let _: Signal = Signal::MARKS;
    let _: Signal = Signal::PRICE;
    let _: Signal = Signal::HIGHEST_PRICE;
    let _: Signal = Signal::WARP;
};

exhaustive_struct! { WeightCode { 0: u8 } }
implements! { WeightCode: Clone + Copy + Debug + Eq + PartialEq + AutoTraits }
const _: () = {
    let _: WeightCode = WeightCode::ONE;
    let _: u32 = WeightCode::FRACTION_BITS;
    let _: fn(u32) -> Option<WeightCode> = WeightCode::nearest;
    let _: fn(WeightCode) -> u32 = WeightCode::fixed;
    const fn fixed(this: WeightCode) -> u32 {
        WeightCode::fixed(this)
    }
};

const _: () = {
    let _: usize = rcp_common::carrier::FRAMING_LEN;
    let _: usize = rcp_common::carrier::LEN;
    let _: usize = rcp_common::carrier::PREFIX_LEN;
    let _: [u8; 4] = rcp_common::carrier::TCP_PREFIX;
    let _: [u8; 4] = rcp_common::carrier::UDP_MAGIC;
    let _: u16 = rcp_common::carrier::UDP_PORT;
};
