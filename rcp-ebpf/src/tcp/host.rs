//! What all of the host's connections share: the settings, the counters and the clock.

use aya_ebpf::{
    Global, bindings::BPF_F_MMAPABLE, helpers::generated::bpf_get_smp_processor_id, macros::map,
    maps::Array,
};
use rcp_common::{
    Byte, HostConfig, HostEvent, HostState,
    tcp::{Sign, Signs},
};

use super::storage::Notes;

/// The loader sets this.
#[unsafe(no_mangle)]
static HOST_CONFIG: Global<HostConfig> = Global::new(HostConfig {
    weight: 0,
    receive_window: 0,
    jiffy_micros: 0,
    write_seq_offset: 0,
    weight_code: 0,
    jump_start: 0,
    ttl: 0,
    hop_limit: 0,
});

/// Where a socket has `icsk_ca_state`, `icsk_rto_min` and `snd_wnd`; 0 if that is not known. The loader sets these.
#[unsafe(no_mangle)]
static CONGESTION_STATE_OFFSET: Global<u32> = Global::new(0);
#[unsafe(no_mangle)]
static TIMEOUT_MARGIN_OFFSET: Global<u32> = Global::new(0);
#[unsafe(no_mangle)]
static SEND_WINDOW_OFFSET: Global<u32> = Global::new(0);

#[map]
static SIGNS: Array<Signs> = Array::with_max_entries(1, BPF_F_MMAPABLE);
#[map]
static HOST: Array<HostState> = Array::with_max_entries(1, BPF_F_MMAPABLE);

#[inline(always)]
pub fn config() -> HostConfig {
    HOST_CONFIG.load()
}

#[inline(always)]
pub fn congestion_state_offset() -> u32 {
    CONGESTION_STATE_OFFSET.load()
}

#[inline(always)]
pub fn timeout_margin_offset() -> u32 {
    TIMEOUT_MARGIN_OFFSET.load()
}

#[inline(always)]
pub fn send_window_offset() -> u32 {
    SEND_WINDOW_OFFSET.load()
}

#[inline(always)]
fn host() -> Option<&'static HostState> {
    HOST.get(0)
}

#[inline(always)]
pub fn count(event: HostEvent) {
    if let Some(host) = host() {
        host.events[event as usize].fetch_add(1);
    }
}

#[inline(always)]
pub fn note(sign: Sign, amount: i64) {
    if let Some(signs) = SIGNS.get(0) {
        // SAFETY: the helper takes no argument.
        signs.add(unsafe { bpf_get_smp_processor_id() }, sign, amount);
    }
}

/// Has a socket count toward a sign while something `holds`. It keeps a `mark` of whether it does.
#[inline(always)]
pub fn keep_count(sign: Sign, mark: &Byte, holds: bool) {
    if holds != (mark.get() != 0) {
        mark.set(holds.into());
        note(sign, if holds { 1 } else { -1 });
    }
}

#[inline(always)]
pub fn has_neighbours() -> bool {
    SIGNS.get(0).is_some_and(Signs::has_neighbours)
}

#[inline(always)]
pub fn has_followers() -> bool {
    SIGNS.get(0).is_some_and(Signs::has_followers)
}

/// Whether the program is about to be detached.
#[inline(always)]
pub fn is_leaving() -> bool {
    host().is_some_and(|host| host.leaving.get() != 0)
}

/// Microseconds that wrap, in steps of a jiffy. Never 0.
#[inline(always)]
pub fn now() -> u32 {
    (crate::clock::jiffies() as u32).wrapping_mul(config().jiffy_micros) | 1
}

/// Marks the packet that a socket is sending as one to refuse.
#[inline(always)]
pub fn hold(notes: &Notes) {
    notes.is_held.set(1);
    host().inspect(|host| _ = host.holding.fetch_add(1));
}

/// Takes that mark off a socket, and says whether it had one.
#[inline(always)]
pub fn end_hold(notes: &Notes) -> bool {
    let was_held = notes.is_held.get() != 0;
    if was_held {
        notes.is_held.set(0);
        host().inspect(|host| _ = host.holding.fetch_add(u64::MAX));
    }
    was_held
}

/// Whether any socket has a packet to refuse.
#[inline(always)]
pub fn any_holds() -> bool {
    host().is_some_and(|host| host.holding.get() != 0)
}
