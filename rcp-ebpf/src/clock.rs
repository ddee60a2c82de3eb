//! The one clock that a program reads without a call.

use aya_ebpf::helpers::generated::bpf_jiffies64;

/// The time, which the verifier turns into a load.
#[inline(always)]
pub fn jiffies() -> u64 {
    // SAFETY: the helper takes no argument.
    unsafe { bpf_jiffies64() }
}
