//! The released map layouts and per-packet decisions of `rcp-common`.

use std::fmt::Debug;

use rcp_common::{
    Admission, CpuCounters, Header, HostConfig, HostEvent, HostState, JumpStart, LinkState,
    Outcome, Port, RateCode, Route, ShortWord, StepCounters, Word, log2_steps,
};

use crate::pins::*;

exhaustive_struct! {
    Admission {
        step_share: Word,
        charge_share: Word,
        yielding: Word,
        headroom: Word,
        requests_left: Word,
        closed: Word,
        max_weight: Word,
        max_reserved: Word,
    }
}
implements! { Admission: Debug + Default + AutoTraits }
const _: () = {
    let _: u32 = Admission::SHARE_BITS;
};

public_fields! {
    CpuCounters {
        rcp_bytes: Word,
        other_bytes: Word,
        untimed_bytes: Word,
        rtt_byte_micros: Word,
        packets: [Word; 13],
        limited_rtt_bytes: Word,
        steps: StepCounters<Word>,
        routes: [Word; 7],
        marked: Word,
    }
}
implements! { CpuCounters: Debug + Default + AutoTraits }
const _: () = {
    let _: fn(&CpuCounters) = CpuCounters::forget_rate;
    let _: fn(&CpuCounters, Outcome, u32) = CpuCounters::skip;
};

exhaustive_struct! {
    HostConfig {
        weight: u32,
        receive_window: u32,
        jiffy_micros: u32,
        write_seq_offset: u32,
        weight_code: u8,
        jump_start: u8,
        ttl: u8,
        hop_limit: u8,
    }
}
implements! { HostConfig: Clone + Copy + Debug + AutoTraits }
const _: () = {
    let _: u32 = HostConfig::WEIGHT_BITS;
};

fieldless_enum! {
    HostEvent {
        Negotiated = 0,
        PlainPeer = 1,
        NoRoom = 2,
        SynLost = 3,
        JumpStart = 4,
        Follow = 5,
        FallBack = 6,
        Finished = 7,
        Join = 8,
        Release = 9,
    }
}
implements! { HostEvent: Clone + Copy + Debug + Eq + PartialEq + AutoTraits }
const _: () = {
    let _: [(HostEvent, &'static str); 10] = HostEvent::ALL;
};

exhaustive_struct! { HostState { leaving: Word, holding: Word, events: [Word; 10] } }
implements! { HostState: Debug + Default + AutoTraits }

fieldless_enum! { JumpStart { Auto = 0, Always = 1, Never = 2 } }
implements! { JumpStart: Clone + Copy + Debug + Default + Eq + PartialEq + AutoTraits }

exhaustive_struct! {
    LinkState {
        flows: Word,
        expires: Word,
        target: Word,
        ceiling: Word,
        signal: Word,
        rtt_limit: Word,
        marks: Word,
        observing: Word,
        marking: Word,
        admission: Admission,
        table: [ShortWord; 16384],
    }
}
implements! { LinkState: Debug + Default + AutoTraits }
const _: () = {
    let _: u32 = LinkState::FLOW_BITS;
    let _: u32 = LinkState::TABLE_SHIFT;
    let _: usize = LinkState::TABLE_LEN;
    let _: fn(&LinkState, &CpuCounters, &mut Header, u8, u32, u64) -> Outcome = LinkState::stamp;
    fn stamp_segments(
        this: &LinkState,
        cpu: &CpuCounters,
        header: &mut Header,
        ttl: u8,
        wire_bytes: u32,
        now: u64,
        segments: impl FnOnce() -> u32,
    ) -> Outcome {
        LinkState::stamp_segments(this, cpu, header, ttl, wire_bytes, now, segments)
    }
    let _: fn(&LinkState, &CpuCounters, u32, u64) -> bool = LinkState::marks_ecn;
    let _: fn(&LinkState) -> RateCode = LinkState::rate;
    fn stamp_ordinary(
        this: &LinkState,
        cpu: &CpuCounters,
        header: &[ShortWord; 6],
        ttl: impl FnOnce() -> u8,
        wire_bytes: u32,
        now: u64,
    ) -> Option<()> {
        LinkState::stamp_ordinary(this, cpu, header, ttl, wire_bytes, now)
    }
};

fieldless_enum! {
    Outcome {
        Stamped = 0,
        NoHeader = 1,
        NotIp = 2,
        OtherProtocol = 3,
        Fragment = 4,
        Truncated = 5,
        Malformed = 6,
        TooDeep = 7,
        OtherVersion = 8,
        BadCheck = 9,
        OtherSignal = 10,
        Expired = 11,
        Observed = 12,
    }
}
implements! { Outcome: Clone + Copy + Debug + Eq + PartialEq + AutoTraits }
const _: () = {
    let _: [(Outcome, &'static str); 13] = Outcome::ALL;
};

exhaustive_struct! { Port { 0: u64 } }
implements! { Port: Clone + Copy + Debug + Default + Eq + PartialEq + AutoTraits }
const _: () = {
    let _: fn([u8; 6], bool) -> Port = Port::open;
    let _: fn(Port, u64) -> bool = Port::takes;
    let _: fn(Port) -> bool = Port::is_virtual;
};

fieldless_enum! {
    Route {
        Forwarded = 0,
        NotRouted = 1,
        NoNeighbour = 2,
        TooBig = 3,
        OtherLink = 4,
        Unfinished = 5,
        Unusual = 6,
    }
}
implements! { Route: Clone + Copy + Debug + Eq + PartialEq + AutoTraits }
const _: () = {
    let _: [(Route, &'static str); 7] = Route::ALL;
};

implements! { ShortWord: Debug + Default + AutoTraits }
const _: () = {
    let _: fn(&ShortWord) -> u16 = ShortWord::get;
    let _: fn(&ShortWord, u16) = ShortWord::set;
};

exhaustive_struct! {
    StepCounters<u64> {
        requests: u64,
        limited_requests: u64,
        limited_weights: u64,
        limited_grants: u64,
        stepped: u64,
        requested: u64,
        charged: u64,
        joined: u64,
        claimed: u64,
        refused: u64,
        released: u64,
        released_rate: u64,
        reserved: u64,
    }
}
implements! { StepCounters<u64>: Clone + Copy + Debug + Default + Eq + PartialEq + AutoTraits }
const _: () = {
    fn zip<T, U, V>(
        this: &StepCounters<T>,
        other: &StepCounters<U>,
        f: impl Fn(&T, &U) -> V,
    ) -> StepCounters<V> {
        StepCounters::zip::<U, V>(this, other, f)
    }
};

implements! { Word: Debug + Default + AutoTraits }
const _: () = {
    let _: fn(&Word) -> u64 = Word::get;
    let _: fn(&Word, u64) = Word::set;
    let _: fn(&Word, u64) = Word::add;
    let _: fn(&Word, u64) -> u64 = Word::fetch_add;
};

const _: () = {
    let _: fn(u64) -> u32 = log2_steps;
};
