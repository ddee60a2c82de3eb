//! What an interface's steering shares with the router. The loader sizes the arrays, and maps them.

use core::{
    ffi::c_void,
    ptr::{self, NonNull},
};

use aya_ebpf::{
    Global,
    bindings::BPF_F_MMAPABLE,
    helpers::generated::{bpf_get_smp_processor_id, bpf_map_lookup_elem},
    macros::map,
    maps::{Array, PerCpuArray},
    programs::TcContext,
};
use rcp_common::{
    LinkConfig,
    steer::{Bucket, Counters, Steering, Table, Way},
};

use super::read::Reading;
use crate::router::{config, frame::Context};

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

/// That of a packet's interface.
///
/// Where interfaces share the programs, the loader puts a map of their arrays in the place of each array, by the
/// interface's index. The verifier removes the way that is not taken.
#[derive(Clone, Copy)]
pub struct Memory<'a> {
    /// None in a program that is never shared.
    pub packet: Option<&'a TcContext>,
}

impl Memory<'_> {
    #[inline(always)]
    fn get<T>(self, array: &'static Array<T>, index: u32) -> Option<&'static T> {
        let look_up = |map: *mut c_void, key: u32| {
            // SAFETY: both kinds of map have keys of four bytes.
            NonNull::new(unsafe { bpf_map_lookup_elem(map, (&raw const key).cast()) })
        };
        let mut map = ptr::from_ref(array).cast_mut().cast();
        if let Some(packet) = self.packet.filter(|_| config::mode() & LinkConfig::SHARED != 0) {
            map = look_up(map, packet.shared_index())?.as_ptr();
        }
        // SAFETY: the array holds these, for as long as the program runs.
        Some(unsafe { look_up(map, index)?.cast().as_ref() })
    }

    #[inline(always)]
    pub fn steering(self) -> Option<&'static Steering> {
        self.get(&STEERING, 0)
    }

    #[inline(always)]
    pub fn counters(self, way: Way) -> Option<&'static Counters> {
        // SAFETY: the helper takes no argument.
        self.get(&STEER_COUNTS, 2 * unsafe { bpf_get_smp_processor_id() } + way as u32)
    }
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

impl Table for Memory<'_> {
    #[inline(always)]
    fn count(&self) -> u32 {
        FLOW_BUCKETS.load()
    }

    #[inline(always)]
    fn bucket(&self, index: u32) -> Option<&Bucket> {
        self.get(&FLOWS, index)
    }
}
