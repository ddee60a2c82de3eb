//! What a link shares with its controller.
//!
//! It is global data, which a program reaches without a lookup. The loader puts maps of its own in the
//! place of these two sections: ones that it can map, with counters for every CPU, and with room for every link
//! that shares the program.

use core::{arch::asm, mem::MaybeUninit};

use aya_ebpf::helpers::generated::bpf_get_smp_processor_id;
use rcp_common::{CpuCounters, LinkConfig, LinkState};

use super::{config, frame::Context};

#[unsafe(no_mangle)]
#[unsafe(link_section = ".bss.link")]
static mut LINK: MaybeUninit<LinkState> = MaybeUninit::zeroed();

#[unsafe(no_mangle)]
#[unsafe(link_section = ".bss.cpus")]
static mut COUNTERS: MaybeUninit<CpuCounters> = MaybeUninit::zeroed();

/// Which of the program's links a packet is on.
#[derive(Clone, Copy)]
pub struct Place(Option<u32>);

impl Place {
    /// That of a program which has one link.
    pub const ONLY: Self = Self(None);

    /// That of a packet, in a program of this `mode`.
    #[inline(always)]
    pub fn of(ctx: &impl Context, mode: u16) -> Self {
        Self(
            (mode & LinkConfig::SHARED != 0)
                .then(|| ctx.shared_index() % LinkConfig::SHARING_LINKS),
        )
    }

    #[inline(always)]
    pub fn link(self) -> &'static LinkState {
        // SAFETY: it is integers, which are only ever read and written as volatile, and the loader has made room
        // for each place.
        unsafe { &*address((&raw mut LINK).cast::<LinkState>()).add(self.0.unwrap_or(0) as usize) }
    }

    #[inline(always)]
    pub fn this_cpu(self) -> &'static CpuCounters {
        // SAFETY: the helper takes no argument, and the loader has made room for all that the mask leaves.
        unsafe {
            let (cpu, mask) = (bpf_get_smp_processor_id(), config::cpu_mask());
            let at = self.first_cpu(mask).wrapping_add(cpu & mask);
            &*address((&raw mut COUNTERS).cast::<CpuCounters>()).add(at as usize)
        }
    }

    /// How many CPUs' counters come before this link's.
    #[inline(always)]
    fn first_cpu(self, mask: u32) -> u32 {
        let Some(mut first) = self.0 else { return 0 };
        // SAFETY: it only computes, in registers. Linux 6.1 keeps a product's bounds only if the second factor is the
        // known one, and the compiler would choose its own order.
        unsafe {
            asm!("{0} *= {1}", inout(wreg) first, in(wreg) mask.wrapping_add(1), options(pure, nomem, nostack));
        }
        first
    }
}

/// Keeps the compiler from knowing what is there, or how much of it.
#[inline(always)]
fn address<T>(pointer: *mut T) -> *mut T {
    let mut address = pointer.expose_provenance();
    // SAFETY: it is no instruction.
    unsafe { asm!("/* {0} */", inout(reg) address, options(nomem, nostack)) };
    core::ptr::with_exposed_provenance_mut(address)
}
