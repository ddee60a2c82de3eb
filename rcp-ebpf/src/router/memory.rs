//! What a link shares with its controller.
//!
//! It is global data, which a program reaches without a lookup. The loader puts maps of its own in the
//! place of these two sections: ones that it can map, and with counters for every CPU.

use core::{arch::asm, mem::MaybeUninit};

use aya_ebpf::helpers::generated::bpf_get_smp_processor_id;
use rcp_common::{CpuCounters, LinkState};

use super::config;

#[unsafe(no_mangle)]
#[unsafe(link_section = ".bss.link")]
static mut LINK: MaybeUninit<LinkState> = MaybeUninit::zeroed();

#[unsafe(no_mangle)]
#[unsafe(link_section = ".bss.cpus")]
static mut COUNTERS: MaybeUninit<CpuCounters> = MaybeUninit::zeroed();

#[inline(always)]
pub fn link() -> &'static LinkState {
    // SAFETY: it is integers, which are only ever read and written as volatile.
    unsafe { &*address((&raw mut LINK).cast()) }
}

#[inline(always)]
pub fn this_cpu() -> &'static CpuCounters {
    // SAFETY: the helper takes no argument, and the loader has made room for all that the mask leaves.
    unsafe {
        let cpu = bpf_get_smp_processor_id() & config::cpu_mask();
        &*address((&raw mut COUNTERS).cast::<CpuCounters>()).add(cpu as usize)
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
