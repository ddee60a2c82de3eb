//! Settings that are one of a few names.

/// Defines an enum whose variants read and print as the given names. The first is the default.
#[doc(hidden)]
#[macro_export]
macro_rules! choice {
    (
        $(#[$doc:meta])* $type:ident, $what:literal:
        $(#[$first_doc:meta])* $first:ident = $first_name:literal,
        $($(#[$variant_doc:meta])* $variant:ident = $name:literal,)+
    ) => {
        $(#[$doc])*
        #[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
        pub enum $type {
            $(#[$first_doc])*
            #[default]
            $first,
            $($(#[$variant_doc])* $variant,)+
        }

        impl $type {
            /// Its name on the command line and in scenarios.
            pub const fn name(self) -> &'static str {
                match self {
                    Self::$first => $first_name,
                    $(Self::$variant => $name,)+
                }
            }
        }

        impl std::fmt::Display for $type {
            fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
                f.write_str(self.name())
            }
        }

        impl std::str::FromStr for $type {
            type Err = $crate::units::ParseError;

            fn from_str(text: &str) -> std::result::Result<Self, Self::Err> {
                let found = [Self::$first, $(Self::$variant),+]
                    .into_iter()
                    .find(|choice| text.trim().eq_ignore_ascii_case(choice.name()));
                let choices = concat!($what, ": ", $first_name, $(" or ", $name),+);
                found.ok_or_else(|| $crate::units::expected(text, choices))
            }
        }
    };
}
