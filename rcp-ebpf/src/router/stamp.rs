//! The work that both hooks do for a packet.

use core::{ffi::c_void, hint::cold_path};

use aya_log_ebpf::debug;
use rcp_common::{
    Framing, HeaderError, LinkConfig, Outcome,
    carrier::{FRAMING_LEN, PREFIX_LEN},
};

use super::{
    config,
    ecn::mark,
    fast_path::{Class, classify},
    frame::{Context, Frame, Scattered, Window},
    memory::Place,
    parse::{find_header, header_in},
};
use crate::clock::jiffies;

/// The modes in which the fast path knows what to do.
const FAST_MODES: u16 =
    LinkConfig::FRAMED | LinkConfig::BARE_IP | LinkConfig::DETOURED | LinkConfig::SHARED;

/// Counts a packet, and stamps it if it is ours. Unless it may be `SCATTERED`, all of it is linear. One that
/// `is_known` has passed the hook before.
#[inline(always)]
pub fn process<C: Context, const SCATTERED: bool>(ctx: &C, is_known: impl FnOnce() -> bool) {
    // The verifier removes the arms that are not the link's. Within one arm it removes branches too, but leaves
    // the loads that they test.
    let done = match config::mode() {
        0 => fast_path::<SCATTERED>(ctx, 0),
        _ if is_known() => return,
        mode if mode & !FAST_MODES == 0 => fast_path::<SCATTERED>(ctx, mode),
        _ => None,
    };
    if done.is_none() {
        cold_path();
        slow_path::<C, SCATTERED>(ctx.as_ptr());
    }
}

/// The packet's length, and what it takes on the link.
#[inline(always)]
fn lengths<const SCATTERED: bool>(ctx: &impl Context, mode: u16) -> (u32, u32) {
    let (len, charged) = ctx.lengths::<SCATTERED>();
    if mode & LinkConfig::FRAMED == 0 {
        return (len, charged);
    }
    (len, framed_by(&config::framing(), charged, ctx.segments()))
}

/// What a packet takes under a `framing`, where a qdisc would charge so much for its `segments`.
#[inline(always)]
pub fn framed_by(framing: &Framing, charged: u32, segments: u32) -> u32 {
    let header = if config::mode() & LinkConfig::BARE_IP == 0 { FRAMING_LEN as u32 } else { 0 };
    framing.wire_bytes(charged.saturating_sub(header.wrapping_mul(segments)), segments)
}

/// Where it returns nothing, the packet is unchanged and not yet counted.
#[inline(always)]
fn fast_path<const SCATTERED: bool>(ctx: &impl Context, mode: u16) -> Option<()> {
    // Helper calls come first, while they have few registers to clobber.
    let place = Place::of(ctx, mode);
    let (cpu, now) = (place.this_cpu(), jiffies());
    let (len, wire_len) = lengths::<SCATTERED>(ctx, mode);
    classify(
        &ctx.linear(),
        (len as usize, mode & LinkConfig::BARE_IP != 0),
        #[inline(always)]
        |class| {
            let Class::Ours { carrier, ttl } = class else {
                cpu.skip(Outcome::NoHeader, wire_len);
                return Some(());
            };
            let header = carrier.part::<PREFIX_LEN, _>();
            place.link().stamp_in_place(cpu, &header, || ttl.get::<_, 0>(), wire_len, now)
        },
    )
}

/// It takes only the bare pointer, which leaves the fast path the most registers.
#[inline(never)]
fn slow_path<C: Context, const SCATTERED: bool>(ctx: *mut c_void) {
    // SAFETY: `process` passes its context's pointer.
    let ctx = &unsafe { C::from_ptr(ctx) };
    let (len, wire_len) = lengths::<SCATTERED>(ctx, config::mode());
    let linear = ctx.linear();
    match stamp(ctx, &linear, len, wire_len) {
        Ok(()) => {}
        Err(Outcome::Truncated) if SCATTERED && linear.len() < len => {
            process_scattered(ctx, len, wire_len)
        }
        Err(reason) => skip(ctx, reason, wire_len),
    }
}

#[inline(never)]
fn process_scattered<C: Context>(ctx: &C, len: u32, wire_len: u32) {
    if let Err(reason) = stamp(ctx, &Scattered(ctx), len, wire_len) {
        skip(ctx, reason, wire_len);
    }
}

/// An error leaves the packet unchanged and not yet counted.
#[inline(always)]
fn stamp(ctx: &impl Context, frame: &impl Frame, len: u32, wire_len: u32) -> Result<(), Outcome> {
    let found = find_header(frame, len as usize)?;
    let mut header = header_in(&found.carrier).map_err(|error| match error {
        HeaderError::Version => Outcome::OtherVersion,
        HeaderError::Check => Outcome::BadCheck,
    })?;
    let place = Place::of(ctx, config::mode());
    let (link, cpu) = (place.link(), place.this_cpu());
    let outcome =
        link.stamp_segments(cpu, &mut header, found.ttl, wire_len, jiffies(), || ctx.segments());
    if outcome == Outcome::Stamped {
        let [first, second, _] = header.to_words();
        frame.store::<_, PREFIX_LEN>(&found.carrier, [first.to_be(), second.to_be()]);
        debug!(ctx, "stamped {} bytes: rate code {}", wire_len, header.rate.0);
        mark(ctx);
    }
    Ok(())
}

#[inline(always)]
fn skip(ctx: &impl Context, reason: Outcome, wire_len: u32) {
    Place::of(ctx, config::mode()).this_cpu().skip(reason, wire_len);
    mark(ctx);
    debug!(ctx, "passed {} bytes: outcome {}", wire_len, reason as u32);
}

/// Ends stamping now, which also tells the controller what time it is here.
#[inline(always)]
pub fn expire() {
    Place::ONLY.link().expires.set(jiffies());
}
