//! Ways to compute that keep the kernel's verifier from walking the same code many times.

/// An index below `LIMIT`, a power of two, of which the verifier then knows nothing else.
///
/// Ways through a loop look alike from here on, so it walks the rest once and not once for each. `unknown`
/// is any number that it does not know.
#[doc(hidden)]
#[inline(always)]
pub fn hide_from_verifier<const LIMIT: usize>(index: usize, unknown: usize) -> usize {
    #[cfg(target_arch = "bpf")]
    let index = {
        let mut index = index;
        // SAFETY: it only computes, in registers.
        unsafe {
            core::arch::asm!(
                "{index} ^= {unknown}",
                "{index} ^= {unknown}",
                index = inout(reg) index,
                unknown = in(reg) unknown,
                options(pure, nomem, nostack),
            );
        }
        index
    };
    #[cfg(not(target_arch = "bpf"))]
    let _ = unknown;
    index & (LIMIT - 1)
}

/// The same reference, through which the compiler reads anew.
///
/// A value that it keeps carries all that the verifier has learnt of it, and ways that differ in that never merge.
#[inline(always)]
pub(super) fn afresh<T>(reference: &T) -> &T {
    #[cfg(target_arch = "bpf")]
    // SAFETY: the pointer comes back unchanged.
    let reference = unsafe {
        let mut pointer = core::ptr::from_ref(reference);
        core::arch::asm!("/* {0} */", inout(reg) pointer, options(nostack, preserves_flags));
        &*pointer
    };
    reference
}

/// `min` and `max` without a branch, for numbers below 2^63.
///
/// eBPF has no conditional move. After each branch, Linux 6.12 walks the rest for both outcomes wherever it
/// can foresee a later one from them, and a few dozen bounds take it to its limit.
pub(super) trait Bounded {
    fn at_most(self, most: Self) -> Self;
    fn at_least(self, least: Self) -> Self;
}

macro_rules! bounded {
    ($($type:ty)*) => {$(
        impl Bounded for $type {
            #[inline(always)]
            fn at_most(self, most: Self) -> Self {
                (most as i64 + at_most_0(self as i64 - most as i64)) as Self
            }

            #[inline(always)]
            fn at_least(self, least: Self) -> Self {
                (self as i64 - at_most_0(self as i64 - least as i64)) as Self
            }
        }
    )*};
}

bounded!(u32 i32 u64);

#[inline(always)]
fn at_most_0(value: i64) -> i64 {
    #[cfg(not(target_arch = "bpf"))]
    let sign = value >> 63;
    #[cfg(target_arch = "bpf")]
    let sign = {
        let mut sign = value;
        // SAFETY: it only computes, in a register. The compiler would turn a plain shift back into a branch.
        unsafe { core::arch::asm!("{0} s>>= 63", inout(reg) sign, options(pure, nomem, nostack)) };
        sign
    };
    value & sign
}
