//! What an interface's steering shares with the router. The loader sizes the arrays, and maps them.

use aya_ebpf::{
    Global,
    bindings::BPF_F_MMAPABLE,
    helpers::generated::bpf_get_smp_processor_id,
    macros::map,
    maps::{Array, PerCpuArray},
};
use rcp_common::steer::{Bucket, Counters, Steering, Table, Way};

use super::read::Reading;

#[map]
static STEERING: Array<Steering> = Array::with_max_entries(1, BPF_F_MMAPABLE);

/// For each CPU, one for each way.
#[map]
static STEER_COUNTS: Array<Counters> = Array::with_max_entries(1, BPF_F_MMAPABLE);

#[map]
static FLOWS: Array<Bucket> = Array::with_max_entries(1, BPF_F_MMAPABLE);

/// The packet at hand. On the stack, the verifier would walk all decisions again for each way of parsing it.
#[map]
static READING: PerCpuArray<Reading> = PerCpuArray::with_max_entries(1, 0);

/// The entries of `FLOWS`.
#[unsafe(no_mangle)]
static FLOW_BUCKETS: Global<u32> = Global::new(1);

#[inline(always)]
pub fn steering() -> Option<&'static Steering> {
    STEERING.get(0)
}

#[inline(always)]
pub fn counters(way: Way) -> Option<&'static Counters> {
    // SAFETY: the helper takes no argument.
    STEER_COUNTS.get(2 * unsafe { bpf_get_smp_processor_id() } + way as u32)
}

/// An empty reading.
///
/// # Safety
/// A program may take it once. No other runs on its CPU meanwhile, since TC's hooks run without softirqs.
#[inline(always)]
pub unsafe fn reading() -> Option<&'static mut Reading> {
    let reading = READING.get_ptr_mut(0)?;
    // SAFETY: it is this CPU's, the caller has no other reference to it, and zeros are valid for it.
    unsafe {
        // `write` would go byte by byte.
        const { assert!(size_of::<Reading>().is_multiple_of(8) && align_of::<Reading>() == 8) };
        for word in 0..size_of::<Reading>() / 8 {
            reading.cast::<u64>().add(word).write_volatile(0);
        }
        Some(&mut *reading)
    }
}

/// The table of flows.
pub struct Flows;

impl Table for Flows {
    #[inline(always)]
    fn count(&self) -> u32 {
        FLOW_BUCKETS.load()
    }

    #[inline(always)]
    fn bucket(&self, index: u32) -> Option<&Bucket> {
        FLOWS.get(index)
    }
}
