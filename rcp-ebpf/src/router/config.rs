//! What the loader fixes for a link.

use aya_ebpf::{Global, programs::TcContext};
use rcp_common::{Cells, Framing, LinkConfig, carrier};

#[unsafe(no_mangle)]
static LINK_CONFIG: Global<LinkConfig> = Global::new(LinkConfig {
    framing: Framing { overhead: 0, minimum: 0, cells: Cells::None },
    udp_port: carrier::UDP_PORT.to_be(),
    mode: 0,
    cpu_mask: 0,
});

/// The index of an ifb through which a filter sends what leaves, or 0.
#[unsafe(no_mangle)]
static DETOUR: Global<u32> = Global::new(0);

/// Whether a packet that leaves is back from that ifb, and so has passed the hook before.
#[inline(always)]
pub fn is_back_from_detour(ctx: &TcContext) -> bool {
    let detour = DETOUR.load();
    // SAFETY: the context is the kernel's.
    detour != 0 && unsafe { (*ctx.skb.skb).ingress_ifindex } == detour
}

/// Reads one field. `Global::load` would copy them all, for every packet.
macro_rules! field {
    ($name:ident) => {
        // SAFETY: a `Global` is its value, which is constant once the program is loaded.
        unsafe {
            (&raw const (*(&raw const LINK_CONFIG).cast::<LinkConfig>()).$name).read_volatile()
        }
    };
}

/// The bits of [`LinkConfig::mode`].
#[inline(always)]
pub fn mode() -> u16 {
    field!(mode)
}

/// The port of the UDP carrier, in the packet's byte order.
#[inline(always)]
pub fn udp_port() -> u16 {
    field!(udp_port)
}

/// See [`LinkConfig::cpu_mask`].
#[inline(always)]
pub fn cpu_mask() -> u32 {
    field!(cpu_mask)
}

#[inline(always)]
pub fn framing() -> Framing {
    field!(framing)
}
