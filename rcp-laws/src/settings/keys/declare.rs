//! The macro that turns the table of keys into types.

/// A field that holds a key's value if it was given.
pub(super) trait Slot<T> {
    fn put(&mut self, value: T);
    fn given(&self) -> Option<T>;
}

impl<T: Copy> Slot<T> for Option<T> {
    fn put(&mut self, value: T) {
        *self = Some(value);
    }

    fn given(&self) -> Self {
        *self
    }
}

/// A switch of [`crate::Tuning`], which counts as given only when it is on.
impl Slot<bool> for bool {
    fn put(&mut self, value: Self) {
        *self = value;
    }

    fn given(&self) -> Option<Self> {
        self.then_some(true)
    }
}

/// Defines `KEYS`, `ExtraKeys` and `RouterKeys`. The comment at the table explains an entry.
macro_rules! declare_keys {
    (
        extra {$(
            $name:ident: $type:ty {
                default: $default:expr,
                format: $format:expr,
                flag: $form:expr,
                up_to: $reader:expr,
                example: $example:literal,
                help: $help:literal,
                $(check: $check:expr,)?
            }
        )+}
        tuning {$(
            $field:ident in $($parent:ident).+ {
                format: $field_format:expr,
                flag: $field_form:expr,
                up_to: $field_reader:expr,
                example: $field_example:literal,
                help: $field_help:literal,
            }
        )+}
    ) => {
        /// Every key of a router.
        pub static KEYS: &[Key] = &[
            $(Key {
                name: stringify!($name),
                up_to: $reader,
                form: $form,
                example: $example,
                help: $help,
                default: Some(|| ($format.spell)(ExtraKeys::default().$name())),
            },)+
            $(Key {
                name: stringify!($field),
                up_to: $field_reader,
                form: $field_form,
                example: $field_example,
                help: $field_help,
                default: None,
            },)+
        ];

        /// The keys that [`Tuning`] has no field for. A key's method gives its value or its default.
        #[derive(Clone, Copy, Debug, Default, PartialEq)]
        #[non_exhaustive]
        pub struct ExtraKeys {$(
            #[doc = concat!("The key `", stringify!($name), "`, if it was given.")]
            pub $name: Option<$type>,
        )+}

        impl ExtraKeys {
            $(
                #[doc = concat!($help, ".")]
                pub fn $name(&self) -> $type {
                    self.$name.unwrap_or($default)
                }
            )+

            /// These keys, and those of `other` where there are none.
            #[must_use]
            pub fn or(self, other: Self) -> Self {
                Self { $($name: self.$name.or(other.$name),)+ }
            }
        }

        /// The keys that a user has given for a link.
        #[derive(Clone, Copy, Debug, Default, PartialEq)]
        #[non_exhaustive]
        pub struct RouterKeys {
            /// The law and its parameters.
            pub tuning: Tuning,
            /// All other keys.
            pub extra: ExtraKeys,
        }

        impl RouterKeys {
            /// Gives the key of this name the value that `text` spells.
            pub fn set(&mut self, name: &str, text: &str) -> Result<(), ParseError> {
                match name {
                    $(stringify!($name) => self.extra.$name.put(($format.read)(text)?),)+
                    $(stringify!($field) => self.$($parent).+.$field.put(($field_format.read)(text)?),)+
                    _ => return Err(expected(name, "a router's key")),
                }
                Ok(())
            }

            /// The value of the key of this name as [`Self::set`] reads it, if it was given.
            pub fn get(&self, name: &str) -> Option<String> {
                match name {
                    $(stringify!($name) => self.extra.$name.map($format.spell),)+
                    $(stringify!($field) => self.$($parent).+.$field.given().map($field_format.spell),)+
                    _ => None,
                }
            }

            /// The first given key whose check refuses the others, and why.
            pub(crate) fn conflict(&self) -> Option<(&'static str, String)> {
                type Check = fn(&RouterKeys) -> Option<String>;
                let checks: &[(&str, Check)] = &[$($((stringify!($name), $check),)?)+];
                let mut given = checks.iter().filter(|(name, _)| self.get(name).is_some());
                given.find_map(|&(name, check)| Some((name, check(self)?)))
            }
        }
    };
}

pub(super) use declare_keys;
