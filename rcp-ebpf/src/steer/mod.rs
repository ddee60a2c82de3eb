//! An interface's steering programs, one for each direction, which share one table of flows.
//!
//! They run after the programs of the interface's links, which have counted the packet by then. `read` turns
//! the packet into a `Packet`, `Steering::handle` decides, `write` changes its window or its ECN field, and
//! `hold` has it wait. An interface with `classes` has two other programs, so that one without pays nothing for them.

mod checksum;
mod classes;
mod hold;
mod memory;
mod read;
mod write;

use aya_ebpf::{
    bindings::{TC_ACT_SHOT, TC_ACT_UNSPEC},
    helpers::generated::bpf_ktime_get_ns,
    macros::classifier,
    programs::TcContext,
};
use rcp_common::steer::{Action, Options, Packet, Terms, Way};

use self::memory::Memory;
use crate::router::{
    arriving::Arriving, config::is_back_from_detour, frame::Context, stamp::framed_by,
};

/// Steers what leaves by the interface.
#[classifier]
fn rcp_steer_out(ctx: TcContext) -> i32 {
    if is_back_from_detour(&ctx) {
        return TC_ACT_UNSPEC;
    }
    steer::<false>(&ctx, &ctx, Way::Out).unwrap_or(TC_ACT_UNSPEC)
}

/// Steers what arrives by the interface.
#[classifier]
fn rcp_steer_in(ctx: TcContext) -> i32 {
    let ctx = Arriving(ctx);
    steer::<false>(&ctx.0, &ctx, Way::In).unwrap_or(TC_ACT_UNSPEC)
}

/// [`rcp_steer_out`] with classes.
#[classifier]
fn rcp_class_out(ctx: TcContext) -> i32 {
    if is_back_from_detour(&ctx) {
        return TC_ACT_UNSPEC;
    }
    steer::<true>(&ctx, &ctx, Way::Out).unwrap_or(TC_ACT_UNSPEC)
}

/// [`rcp_steer_in`] with classes.
#[classifier]
fn rcp_class_in(ctx: TcContext) -> i32 {
    let ctx = Arriving(ctx);
    steer::<true>(&ctx.0, &ctx, Way::In).unwrap_or(TC_ACT_UNSPEC)
}

/// `hook` measures the packet as the link's own program does. Nothing means that the packet goes on.
#[inline(always)]
fn steer<const HAS_CLASSES: bool>(ctx: &TcContext, hook: &impl Context, way: Way) -> Option<i32> {
    let memory = Memory { packet: (!HAS_CLASSES).then_some(ctx) };
    let (steering, counters) = (memory.steering()?, memory.counters(way)?);
    // SAFETY: this is the only call.
    let reading = unsafe { memory::reading() }?;
    reading.read(ctx, way).then_some(())?;
    let ((_, charged), segments) = (hook.lengths::<true>(), hook.segments());
    reading.packet.segments = segments;
    if checksum::is_listed(ctx, reading) {
        reading.packet.flags |= Packet::LISTED;
    }
    reading.packet.wire_bytes = match steering.terms(way).framing() {
        None => charged,
        Some(framing) => framed_by(&framing, charged, segments),
    };
    // SAFETY: the helper takes no argument.
    let now_ns = unsafe { bpf_ktime_get_ns() };
    let verdict = if HAS_CLASSES {
        let packet = (&reading.packet, classes::tags(ctx, reading, way), way);
        steering.handle_in_classes((&memory, &classes::Maps), counters, packet, now_ns)?
    } else {
        steering.handle(&memory, counters, (&reading.packet, way), now_ns)
    };
    // The receiver's own window must not reach a sender that steering believes to have another.
    if verdict.window.is_some_and(|window| !write::window(ctx, reading, window)) {
        return Some(TC_ACT_SHOT);
    }
    match verdict.action {
        Action::Drop => return Some(TC_ACT_SHOT),
        Action::Mark => write::congestion_mark(ctx, reading),
        _ => {}
    }
    if HAS_CLASSES && reading.packet.options.has(Options::RCP) && verdict.stamp != 0 {
        write::stamp(ctx, reading, verdict.stamp);
    }
    if way == Way::Out && steering.terms(way).is(Terms::SHAPES) {
        if HAS_CLASSES && verdict.is_exempt {
            hold::bypass_shaper(ctx);
        }
        hold::set_queue(ctx, steering.hash(&reading.packet.key), verdict.is_urgent, now_ns);
    }
    match way {
        _ if verdict.departure_ns == 0 => {}
        Way::In => hold::give_ticket(ctx, verdict.departure_ns),
        _ => hold::set_departure(ctx, verdict.departure_ns),
    }
    None
}
