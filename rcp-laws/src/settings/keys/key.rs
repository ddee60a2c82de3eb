//! What is known of a key apart from its value.

/// Who reads keys. Each takes all the keys of those after it.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
#[non_exhaustive]
pub enum Reader {
    /// `rcp-ctl router`, as flags and in its file's `[router]` and `[[link]]`.
    Router,
    /// A scenario's `[router]`, its sweeps, and the flags of `lab`, `sim` and `analyze`.
    Scenario,
    /// `rcp-ctl send`.
    Sender,
}

/// How a key is written as a flag.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum FlagForm {
    /// `--name` stands for `true`, and takes no value.
    Switch,
    /// `--name VALUE`, with this word for the value in `--help`.
    Value(&'static str),
    /// `--name` stands for `true`, and `--name=VALUE` for another value.
    SwitchOrValue(&'static str),
}

/// One key of a router.
#[derive(Debug)]
pub struct Key {
    pub(super) name: &'static str,
    /// The last [`Reader`] that takes it.
    pub(super) up_to: Reader,
    pub(super) form: FlagForm,
    pub(super) example: &'static str,
    pub(super) help: &'static str,
    /// Spells its default, unless that depends on the law.
    pub(super) default: Option<fn() -> String>,
}

impl Key {
    /// The key's name in files and sweeps, such as `queue_weight`.
    pub fn name(&self) -> &'static str {
        self.name
    }

    /// The key's flag without the leading dashes, such as `queue-weight`.
    pub fn flag(&self) -> String {
        self.name.replace('_', "-")
    }

    /// How the flag takes its value.
    pub fn form(&self) -> FlagForm {
        self.form
    }

    /// A value other than the default, which is valid under the first law that has the key.
    pub fn example(&self) -> &'static str {
        self.example
    }

    /// What the key means under every law.
    pub(crate) fn description(&self) -> String {
        match (self.form, self.default) {
            (FlagForm::Value(_), Some(default)) => {
                format!("{} [default: {}]", self.help, default())
            }
            _ => self.help.to_owned(),
        }
    }
}
