//! Walking the table: which keys a reader takes, and given keys as text and as flags.

use super::{
    key::{FlagForm, Key, Reader},
    table::{ExtraKeys, KEYS, RouterKeys},
};
use crate::{
    settings::{law::Law, params::Params, tuning::Tuning},
    units::{ParseError, expected},
};

impl Reader {
    /// The keys that this reader takes.
    pub fn keys(self) -> impl Iterator<Item = &'static Key> + Clone {
        KEYS.iter().filter(move |key| self <= key.up_to)
    }

    /// The key of this name, if this reader takes it.
    pub fn key(self, name: &str) -> Option<&'static Key> {
        self.keys().find(|key| key.name == name)
    }
}

impl From<Tuning> for RouterKeys {
    fn from(tuning: Tuning) -> Self {
        Self { tuning, extra: ExtraKeys::default() }
    }
}

impl RouterKeys {
    /// The law, as given or by default.
    pub fn law(&self) -> Law {
        self.tuning.law.unwrap_or_default()
    }

    /// These keys, and those of `other` where there are none.
    #[must_use]
    pub fn or(self, other: Self) -> Self {
        Self { tuning: self.tuning.or(other.tuning), extra: self.extra.or(other.extra) }
    }

    /// The flags that set those of `keys` that were given.
    pub fn flags<'a>(&self, keys: impl Iterator<Item = &'a Key>) -> Vec<String> {
        let flag = |key: &Key| {
            let value = self.get(key.name)?;
            match key.form {
                FlagForm::Switch => (value == "true").then(|| format!("--{}", key.flag())),
                _ => Some(format!("--{}={value}", key.flag())),
            }
        };
        keys.filter_map(flag).collect()
    }
}

impl ExtraKeys {
    /// The given keys and their values, but for those that only concern a real machine.
    pub(crate) fn of_the_law(self) -> impl Iterator<Item = (&'static str, String)> {
        let keys = RouterKeys { extra: self, ..RouterKeys::default() };
        Reader::Scenario.keys().filter_map(move |key| Some((key.name, keys.get(key.name)?)))
    }
}

impl Params {
    /// Reads the parameter that `key` names.
    pub fn one(key: &str, text: &str) -> Result<Self, ParseError> {
        if !Self::KEYS.contains(&key) {
            return Err(expected(key, "a law's parameter"));
        }
        let mut keys = RouterKeys::default();
        keys.set(key, text)?;
        Ok(keys.tuning.params)
    }

    /// The parameters that are given, as [`Self::one`] reads them.
    pub fn given(&self) -> impl Iterator<Item = (&'static str, String)> {
        let keys = RouterKeys::from(Tuning { params: *self, ..Tuning::default() });
        Self::KEYS.into_iter().filter_map(move |key| Some((key, keys.get(key)?)))
    }
}
