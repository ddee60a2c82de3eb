//! Macros that compile only while a type has a given shape.

use std::{
    marker::PhantomData,
    panic::{RefUnwindSafe, UnwindSafe},
};

/// The traits that a type has by its fields alone, and so can lose without any sign in its interface.
pub trait AutoTraits: Send + Sync + Unpin + UnwindSafe + RefUnwindSafe {}

impl<T: Send + Sync + Unpin + UnwindSafe + RefUnwindSafe> AutoTraits for T {}

/// The type of a value, in a form that no coercion applies to.
pub fn type_of<T>(_: &T) -> PhantomData<T> {
    PhantomData
}

/// The type meets these bounds.
macro_rules! implements {
    ($type:ty: $($bounds:tt)+) => {
        const _: () = {
            const fn check<T: $($bounds)+>() {}
            check::<$type>();
        };
    };
}

/// The struct has these public fields, and may have more.
macro_rules! public_fields {
    ($type:ty { $($field:tt: $field_type:ty),+ $(,)? }) => {
        const _: fn(&$type) = |value| {
            $(let _: std::marker::PhantomData<$field_type> = type_of(&value.$field);)+
        };
    };
}

/// The struct has these public fields and no other, so a literal or a pattern can name them all.
macro_rules! exhaustive_struct {
    ($type:path { $($field:tt: $field_type:ty),+ $(,)? }) => {
        public_fields! { $type { $($field: $field_type),+ } }
        const _: fn(&$type) = |value| {
            let $type { $($field: _),+ } = value;
        };
    };
}

/// The enum has these variants and no other. The fields of a tuple variant are named by their numbers.
macro_rules! exhaustive_enum {
    ($type:ty { $($variant:ident $({ $($field:tt: $field_type:ty),+ })?),+ $(,)? }) => {
        const _: fn(&$type) = |value| {
            type This = $type;
            match value {
                $(This::$variant $({ $($field: _),+ })? => {})+
            }
            $($($(if let This::$variant { $field: field, .. } = value {
                let _: std::marker::PhantomData<$field_type> = type_of(field);
            })+)?)+
        };
    };
}

/// The enum has these variants and no other, and `as` turns them into these numbers.
macro_rules! fieldless_enum {
    ($type:ty { $($variant:ident = $number:literal),+ $(,)? }) => {
        exhaustive_enum! { $type { $($variant),+ } }
        $(const _: () = assert!(<$type>::$variant as isize == $number);)+
    };
}

pub(crate) use {exhaustive_enum, exhaustive_struct, fieldless_enum, implements, public_fields};
