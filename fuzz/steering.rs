//! Whatever packets come, in whatever order and on whatever terms, steering keeps its rules.
//!
//! Its verdict is all that the eBPF program changes a packet by. `tests/datapath` checks the bytes that that writes.
#![no_main]

use std::net::{Ipv4Addr, SocketAddr};

use libfuzzer_sys::arbitrary::{Result, Unstructured};
use rcp_common::steer::{
    Action, Bucket, Counters, Key, Options, Pace, Packet, Steering, Terms, Verdict, Way,
};

/// More than the table's one bucket holds.
const FLOWS: usize = 10;
/// BIG TCP's largest packet.
const MAX_PAYLOAD: u32 = 512 << 10;
const MAX_RTT_MICROS: u64 = 10_000_000;

libfuzzer_sys::fuzz_target!(|bytes: &[u8]| {
    // The only error is the input's end.
    let _ = run(&mut Unstructured::new(bytes));
});

fn run(input: &mut Unstructured<'_>) -> Result<()> {
    let (steering, table) = (Steering::default(), [Bucket::default()]);
    let counters: [Counters; 2] = Default::default();
    let mut now = magnitude(input, 56)?;
    Way::BOTH.into_iter().try_for_each(|way| publish(input, steering.terms(way), now))?;
    // Each flow's next sequence number in each direction.
    let mut next = [[1000, u32::MAX - 50_000]; FLOWS];
    while !input.is_empty() {
        now += magnitude(input, 40)?;
        let way = *input.choose(&Way::BOTH)?;
        if input.ratio(1, 16)? {
            publish(input, steering.terms(way), now)?;
        }
        let flow = input.choose_index(FLOWS)?;
        let packet = packet(input, flow, way, &mut next[flow])?;
        let verdict = steering.handle(&table[..], &counters[way as usize], (&packet, way), now);
        check(&steering, (&packet, way), verdict, now);
    }
    Ok(())
}

fn check(steering: &Steering, (packet, way): (&Packet, Way), verdict: Verdict, now: u64) {
    if let Some(window) = verdict.window {
        assert!(window < packet.window, "a window is only ever lowered");
        assert!(window > 0, "and never closed");
        assert!(packet.has(Packet::TCP) && packet.has(Packet::ACK) && !packet.has(Packet::RST));
        let sealed = Options::SIGNED | Options::MULTIPATH | Options::UNREADABLE;
        assert!(!packet.options.has(sealed), "{packet:?}");
        assert!(steering.terms(way.reverse()).hold_at(now) && verdict.action != Action::Drop);
    }
    if verdict.action != Action::Pass {
        let terms = steering.terms(way);
        assert!(terms.hold_at(now) && terms.is(Terms::METERS) && packet.payload > 0);
        assert!(verdict.action != Action::Mark || packet.ecn != 0, "its sender understands a mark");
    }
}

/// A number of up to so many bits, with each length as likely as another.
fn magnitude(input: &mut Unstructured<'_>, bits: u32) -> Result<u64> {
    let length = input.int_in_range(0..=bits)?;
    Ok(((0x100 | u64::from(input.arbitrary::<u8>()?)) << 55 >> 1 >> (63 - length))
        & ((1 << bits) - 1))
}

/// Any terms that a controller could publish.
fn publish(input: &mut Unstructured<'_>, terms: &Terms, now: u64) -> Result<()> {
    terms.expires.set(if input.ratio(1, 8)? { now + magnitude(input, 30)? } else { u64::MAX });
    terms.state.set(input.arbitrary::<u8>()?.into());
    for rate in [&terms.rate, &terms.target, &terms.stamped_rate] {
        Pace::of(magnitude(input, 42)?).store(rate);
    }
    terms.max_weight.set(input.int_in_range(1..=256)? << 11);
    terms.join_quarters.set(input.int_in_range(0..=64)?);
    terms.thinning.set(magnitude(input, 16)?);
    terms.openings.set(magnitude(input, 20)?);
    for time in [&terms.mean_rtt, &terms.most_wait] {
        time.set(magnitude(input, 24)?.min(MAX_RTT_MICROS));
    }
    Ok(())
}

/// Any packet that the eBPF program could read. Most are near where their flow is.
fn packet(
    input: &mut Unstructured<'_>,
    flow: usize,
    way: Way,
    next: &mut [u32; 2],
) -> Result<Packet> {
    let (mut packet, is_tcp) = (Packet::default(), flow % 4 != 3);
    let end = |port| SocketAddr::from((Ipv4Addr::LOCALHOST, port));
    packet.key = Key::new(end(flow as u16), end(80), if is_tcp { 6 } else { 17 });
    packet.payload = (magnitude(input, 20)? as u32).min(MAX_PAYLOAD);
    packet.segments =
        packet.payload.div_ceil(*input.choose(&[1448, 536, 8, 65_535])?).clamp(1, 65_535);
    packet.wire_bytes = packet.payload + 66 * packet.segments;
    packet.ecn = input.int_in_range(0..=3)?;
    if !is_tcp {
        return Ok(packet);
    }
    let flags = [
        Packet::ACK,
        Packet::ACK,
        Packet::SYN,
        Packet::SYN | Packet::ACK,
        input.arbitrary::<u8>()?.into(),
    ];
    packet.flags = Packet::TCP | input.choose(&flags)?;
    let mut near = |number: u32| {
        Ok(match input.int_in_range(0..=3)? {
            0 | 1 => number,
            2 => number.wrapping_sub(magnitude(input, 32)? as u32),
            _ => number.wrapping_add(magnitude(input, 32)? as u32),
        })
    };
    (packet.seq, packet.ack) = (near(next[way as usize])?, near(next[way.reverse() as usize])?);
    let sacked = near(next[way.reverse() as usize])?.to_be_bytes();
    next[way as usize] =
        packet.seq.wrapping_add(packet.payload + u32::from(packet.has(Packet::SYN)));
    packet.window = !input.arbitrary::<u16>()?;

    let len = input.int_in_range(0..=40)?;
    let options = match input.int_in_range(0..=4)? {
        0 => Vec::new(),
        1 => [&[2, 4], input.bytes(2)?, &[4, 2, 3, 3], input.bytes(1)?].concat(),
        2 => [&[8, 10], input.bytes(8)?].concat(),
        3 => [&[5, 10, 0, 0, 0, 0], &sacked[..]].concat(),
        _ => input.bytes(len)?.to_vec(),
    };
    let mut buffer = [0; Options::BUFFER_LEN];
    buffer[..options.len()].copy_from_slice(&options);
    packet.options.read(&buffer, options.len());
    assert!(packet.options.scale <= 14);
    Ok(packet)
}
