//! What steering computes with. Each is 32 bits, and none can be taken for another.
//!
//! A [`Seq`] and an [`Instant`] are points, which wrap. [`Bytes`] and [`Micros`] are the amounts between two of them.

use core::{
    marker::PhantomData,
    ops::{Add, Div, Mul, Neg, Sub},
};

use super::Bounded;
use crate::{Word32, scales};

/// A full frame.
pub(super) const FRAME: Bytes = Bytes(1514);

// The times of `scales`.
pub(super) const JITTER: Micros = Micros(scales::JITTER_MICROS);
pub(super) const HARMLESS: Micros = Micros(scales::HARMLESS_MICROS);
pub(super) const INTERVAL: Micros = Micros(scales::INTERVAL_MICROS);
pub(super) const PAUSE: Micros = Micros(scales::PAUSE_MICROS);
pub(super) const RECENT: Micros = Micros(scales::RECENT_MICROS);

/// One of TCP's sequence numbers.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) struct Seq(pub u32);

/// A time of the monotonic clock, in microseconds. It wraps after 71 minutes.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) struct Instant(pub u32);

/// What a [`Shared`] can hold.
pub(super) trait Unit {
    fn from_bits(bits: u32) -> Self;
    fn to_bits(self) -> u32;
}

/// A word that CPUs share.
#[derive(Debug)]
#[repr(transparent)]
pub(super) struct Shared<T>(Word32, PhantomData<T>);

impl<T> Default for Shared<T> {
    fn default() -> Self {
        Self(Word32::default(), PhantomData)
    }
}

impl<T: Unit> Shared<T> {
    #[inline(always)]
    pub fn get(&self) -> T {
        T::from_bits(self.0.get())
    }

    #[inline(always)]
    pub fn set(&self, value: T) {
        self.0.set(value.to_bits());
    }

    /// Writes `new` atomically if the value is still `old`, and says whether it was.
    #[inline(always)]
    pub fn replace(&self, old: T, new: T) -> bool {
        self.0.replace(old.to_bits(), new.to_bits())
    }
}

macro_rules! unit {
    ($($type:ty)*) => {$(
        impl Unit for $type {
            #[inline(always)]
            fn from_bits(bits: u32) -> Self {
                Self(bits as _)
            }

            #[inline(always)]
            fn to_bits(self) -> u32 {
                self.0 as _
            }
        }
    )*};
}

unit!(Seq Instant Bytes Bytes<i32> Micros);

macro_rules! operator {
    ($type:ty, $trait:ident<$other:ty>, $name:ident, |$left:ident, $right:ident| $bits:expr) => {
        impl $trait<$other> for $type {
            type Output = Self;

            #[inline(always)]
            fn $name(self, $right: $other) -> Self {
                let $left = self.0;
                Self($bits)
            }
        }
    };
}

macro_rules! amount {
    ($(#[$doc:meta])* $amount:ident between $point:ident) => {
        $(#[$doc])*
        #[derive(Clone, Copy, Debug, Default, PartialEq, Eq, PartialOrd, Ord)]
        pub(super) struct $amount<T = u32>(pub T);

        operator!($amount, Add<Self>, add, |own, other| own + other.0);
        operator!($amount, Sub<Self>, sub, |own, other| own - other.0);
        operator!($amount, Mul<u32>, mul, |own, factor| own * factor);
        operator!($amount, Div<u32>, div, |own, parts| own / parts);
        operator!($amount<i32>, Add<Self>, add, |own, other| own + other.0);
        operator!($amount<i32>, Sub<Self>, sub, |own, other| own - other.0);
        operator!($point, Add<$amount>, add, |own, other| own.wrapping_add(other.0));
        operator!($point, Add<$amount<i32>>, add, |own, other| own.wrapping_add_signed(other.0));

        impl<T: Bounded> Bounded for $amount<T> {
            #[inline(always)]
            fn at_most(self, most: Self) -> Self {
                Self(self.0.at_most(most.0))
            }

            #[inline(always)]
            fn at_least(self, least: Self) -> Self {
                Self(self.0.at_least(least.0))
            }
        }

        impl Neg for $amount {
            type Output = $amount<i32>;

            #[inline(always)]
            fn neg(self) -> $amount<i32> {
                $amount(-self.0.cast_signed())
            }
        }

        impl From<$amount> for u64 {
            #[inline(always)]
            fn from(amount: $amount) -> Self {
                amount.0.into()
            }
        }

        impl $amount {
            pub const ZERO: Self = Self(0);
pub const ONE: Self = Self(1);

            #[inline(always)]
            pub fn saturating_sub(self, other: Self) -> Self {
                Self(self.0.saturating_sub(other.0))
            }

            #[inline(always)]
            pub fn signed(self) -> $amount<i32> {
                $amount(self.0.cast_signed())
            }
        }

        impl $amount<i32> {
            /// It, or nothing if it is negative.
            #[inline(always)]
            pub fn positive(self) -> $amount {
                $amount(self.0.at_least(0).cast_unsigned())
            }
        }

        impl $point {
            /// How far it lies ahead of another, or if negative, behind.
            #[inline(always)]
            pub fn lead_over(self, other: Self) -> $amount<i32> {
                $amount(self.0.wrapping_sub(other.0).cast_signed())
            }

            /// How far it lies ahead of another, however far around that is.
            #[inline(always)]
            pub fn beyond(self, other: Self) -> $amount {
                $amount(self.0.wrapping_sub(other.0))
            }

            #[inline(always)]
            pub fn is_after(self, other: Self) -> bool {
                self.lead_over(other).0 > 0
            }
        }
    };
}

amount! {
    /// A number of bytes. A credit is a signed one.
    Bytes between Seq
}

amount! {
    /// A number of microseconds. A clock's lead is a signed one.
    Micros between Instant
}

impl Instant {
    /// What stands for no time.
    pub const NEVER: Self = Self(0);

    #[inline(always)]
    pub fn of_nanos(nanos: u64) -> Self {
        Self((nanos / 1000) as u32)
    }

    /// The time since an earlier one. Another CPU may have read the clock later and still have come here sooner,
    /// so a time that is a little later counts as the same.
    #[inline(always)]
    pub fn since(self, earlier: Self) -> Micros {
        (self + PAUSE).beyond(earlier).at_least(PAUSE) - PAUSE
    }

    /// It, or the next if it is [`Self::NEVER`].
    #[inline(always)]
    pub fn ever(self) -> Self {
        Self(self.0.at_least(1))
    }
}

impl Bytes<i32> {
    #[inline(always)]
    pub fn earning(self, bytes: Bytes) -> Self {
        Self(self.0.saturating_add_unsigned(bytes.0))
    }

    #[inline(always)]
    pub fn paying(self, bytes: Bytes) -> Self {
        Self(self.0.saturating_sub_unsigned(bytes.0))
    }
}

impl Micros {
    #[inline(always)]
    pub fn nanos(self) -> u64 {
        1000 * u64::from(self)
    }

    /// The bytes that a rate of so many in a second makes in this time.
    #[inline(always)]
    pub fn bytes_at(self, per_second: u64) -> u64 {
        per_second * u64::from(self) / 1_000_000
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn points_compare_and_subtract_across_their_wrap() {
        for start in [0, 1 << 31, u32::MAX - 5] {
            let (early, late) = (Seq(start), Seq(start) + Bytes(10_u32));
            assert!(late.is_after(early) && !early.is_after(late) && !early.is_after(early));
            assert_eq!((late.beyond(early), early.lead_over(late)), (Bytes(10), Bytes(-10)));
            let (early, late) = (Instant(start), Instant(start) + Micros(10_u32));
            assert_eq!((late.since(early), early.since(late)), (Micros(10), Micros::ZERO));
        }
    }
}
