//! Integers that the fast path and the controller use at the same time.
//!
//! They are relaxed atomics. LLVM cannot compile those for eBPF, where a plain aligned access is
//! atomic all the same.

macro_rules! shared_integer {
    ($(#[$doc:meta])* $name:ident, $integer:ty, $atomic:ident) => {
        $(#[$doc])*
        #[derive(Debug, Default)]
        #[repr(transparent)]
        pub struct $name(
            #[cfg(not(target_arch = "bpf"))] core::sync::atomic::$atomic,
            #[cfg(target_arch = "bpf")] core::cell::UnsafeCell<$integer>,
        );

        // SAFETY: every access is one aligned load, store or atomic operation.
        #[cfg(target_arch = "bpf")]
        unsafe impl Sync for $name {}

        impl $name {
            /// Reads the value.
            #[inline(always)]
            pub fn get(&self) -> $integer {
                #[cfg(not(target_arch = "bpf"))]
                return self.0.load(core::sync::atomic::Ordering::Relaxed);
                #[cfg(target_arch = "bpf")]
                // SAFETY: the cell is live and aligned.
                unsafe { self.0.get().read_volatile() }
            }

            /// Writes the value.
            #[inline(always)]
            pub fn set(&self, value: $integer) {
                #[cfg(not(target_arch = "bpf"))]
                self.0.store(value, core::sync::atomic::Ordering::Relaxed);
                #[cfg(target_arch = "bpf")]
                // SAFETY: the cell is live and aligned.
                unsafe { self.0.get().write_volatile(value) }
            }
        }
    };
}

shared_integer! {
    /// A shared `u64`.
    Word, u64, AtomicU64
}

shared_integer! {
    /// A shared `u32`.
    Word32, u32, AtomicU32
}

shared_integer! {
    /// A shared `u16`.
    ShortWord, u16, AtomicU16
}

shared_integer! {
    /// A shared `u8`.
    Byte, u8, AtomicU8
}

impl Word {
    /// Adds to a wrapping total that has no other writer, and so needs no locked instruction.
    #[inline(always)]
    pub fn add(&self, amount: u64) {
        self.set(self.get().wrapping_add(amount));
    }

    /// Adds atomically, and returns the value before.
    #[cfg(not(target_arch = "bpf"))]
    pub fn fetch_add(&self, amount: u64) -> u64 {
        self.0.fetch_add(amount, core::sync::atomic::Ordering::Relaxed)
    }

    /// Adds atomically, and returns the value before. The instruction needs Linux 5.12.
    #[cfg(target_arch = "bpf")]
    #[inline(always)]
    pub fn fetch_add(&self, mut amount: u64) -> u64 {
        // SAFETY: this is one atomic operation on a live, aligned cell.
        unsafe {
            core::arch::asm!(
                "{amount} = atomic_fetch_add((u64 *)({total} + 0), {amount})",
                total = in(reg) self.0.get(),
                amount = inout(reg) amount,
            );
        }
        amount
    }
}

impl Word32 {
    /// Writes `new` atomically if the value is still `old`, and says whether it was.
    #[cfg(not(target_arch = "bpf"))]
    pub(crate) fn replace(&self, old: u32, new: u32) -> bool {
        use core::sync::atomic::Ordering::Relaxed;
        self.0.compare_exchange(old, new, Relaxed, Relaxed).is_ok()
    }

    /// Writes `new` atomically if the value is still `old`, and says whether it was.
    #[cfg(target_arch = "bpf")]
    #[inline(always)]
    pub(crate) fn replace(&self, old: u32, new: u32) -> bool {
        let mut found = u64::from(old);
        // SAFETY: this is one atomic operation on a live, aligned cell.
        unsafe {
            core::arch::asm!(
                "w0 = cmpxchg32_32(r1 + 0, w0, w2)",
                inout("r0") found,
                in("r1") self.0.get(),
                in("r2") u64::from(new),
            );
        }
        found as u32 == old
    }
}
