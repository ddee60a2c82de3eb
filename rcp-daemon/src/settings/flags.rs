//! A router's keys as flags. Each command takes the keys of one [`Reader`].

use clap::{Arg, ArgAction, ArgMatches, Command};
use rcp_laws::{
    Tuning,
    keys::{FlagForm, Key, Reader, RouterKeys},
    units::ParseError,
};

/// The flag of a key. Its parsed value is a [`RouterKeys`] with only that key given.
fn flag(key: &'static Key, reader: Reader) -> Arg {
    let parse = |text: &str| -> Result<RouterKeys, ParseError> {
        let mut keys = RouterKeys::default();
        keys.set(key.name(), text)?;
        Ok(keys)
    };
    // clap takes only names that live for ever, and a process builds its command line once.
    let arg = Arg::new(key.name())
        .long(&*key.flag().leak())
        .help(key.help(reader))
        .action(ArgAction::Set)
        .value_parser(parse);
    match key.form() {
        FlagForm::Value(word) => arg.value_name(word).allow_negative_numbers(true),
        FlagForm::SwitchOrValue(word) => {
            arg.value_name(word).num_args(0..=1).require_equals(true).default_missing_value("true")
        }
        _ => arg.num_args(0).default_missing_value("true"),
    }
}

/// Defines a group of flags that a command can flatten into its own.
macro_rules! key_flags {
    ($(#[$doc:meta])* $type:ident, $reader:expr) => {
        $(#[$doc])*
        #[derive(Default)]
        pub struct $type(RouterKeys);

        impl $type {
            /// The keys that were given.
            pub fn keys(&self) -> RouterKeys {
                self.0
            }
        }

        impl clap::Args for $type {
            fn augment_args(command: Command) -> Command {
                command.args($reader.keys().map(|key| flag(key, $reader)))
            }

            fn augment_args_for_update(command: Command) -> Command {
                Self::augment_args(command)
            }
        }

        impl clap::FromArgMatches for $type {
            fn from_arg_matches(matches: &ArgMatches) -> Result<Self, clap::Error> {
                let given = $reader.keys().filter_map(|key| matches.get_one(key.name()).copied());
                Ok(Self(given.fold(RouterKeys::default(), RouterKeys::or)))
            }

            fn update_from_arg_matches(&mut self, matches: &ArgMatches) -> Result<(), clap::Error> {
                self.0 = Self::from_arg_matches(matches)?.0.or(self.0);
                Ok(())
            }
        }
    };
}

key_flags! {
    /// The flags of `rcp-ctl router` that apply to every link.
    LinkArgs, Reader::Router
}

key_flags! {
    /// The flags that set a scenario's routers: the control law and its parameters.
    LawArgs, Reader::Scenario
}

key_flags! {
    /// The flags of a sender's part of the control law.
    SenderArgs, Reader::Sender
}

impl LawArgs {
    /// The parameters that were given.
    pub fn tuning(&self) -> Tuning {
        self.0.tuning
    }
}
