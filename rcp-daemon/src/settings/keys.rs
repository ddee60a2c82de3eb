//! The keys of a TOML file that users write, a scenario or a router's configuration. Values keep their
//! place in the text, so that an error can point at its line.

use std::{collections::BTreeMap, fmt::Display};

use anyhow::{Error, Result, anyhow, ensure};
use rcp_laws::{
    Settings, Tuning,
    keys::{Key, Reader, RouterKeys},
};
use serde::{Deserialize, de::DeserializeOwned};
pub use toml::Spanned;
use toml::Value;

use super::source::nearest;
pub use super::source::{Source, read};

/// The newest format that this release reads.
const VERSION: &str = "1";

/// A string, number or boolean. All three are read as text, so `2` and `"2"` are the same.
pub type Field = Spanned<Value>;

/// A table that holds the law's parameters, and perhaps more.
#[derive(Clone, Default, Deserialize)]
#[serde(transparent)]
pub struct Keys(BTreeMap<Spanned<String>, Field>);

impl Keys {
    /// A key's value.
    pub fn get(&self, key: &str) -> Option<Field> {
        self.0.get(key).cloned()
    }

    /// These keys, and those of `defaults` that they lack.
    #[must_use]
    pub fn or(&self, defaults: &Self) -> Self {
        let mut keys = defaults.clone();
        keys.0.extend(self.0.clone());
        keys
    }
}

/// Reads a file's structure. An error calls such files `what`.
pub fn parse<T: DeserializeOwned>(source: &Source<'_>, what: &str) -> Result<T> {
    /// Read first, since another version may have other keys.
    #[derive(Deserialize)]
    struct Versioned {
        version: Option<Field>,
    }

    if let Some(version) = deserialize::<Versioned>(source)?.version
        && version.get_ref().to_string().trim_matches(['"', '\'']) != VERSION
    {
        let message = format!(
            "this rcp-ctl reads {what} of version {VERSION}, not {}: upgrade it",
            version.get_ref()
        );
        return Err(source.error(version.span(), message));
    }
    deserialize(source)
}

fn deserialize<T: DeserializeOwned>(source: &Source<'_>) -> Result<T> {
    toml::from_str(source.text).map_err(|error| {
        let (message, span) =
            (error.message().replace(" field ", " key "), error.span().unwrap_or_default());
        // serde quotes the unknown key, then the known ones.
        let quoted: Vec<_> = message.split('`').skip(1).step_by(2).collect();
        match quoted.split_first().filter(|_| message.starts_with("unknown key")) {
            Some((key, known)) => {
                unknown_key(source, &Spanned::new(span, (*key).to_owned()), known)
            }
            None if message.contains("map, expected a sequence") => source.error(
                span,
                "there may be many of this table, so it takes double brackets, as in [[link]]",
            ),
            None if message.contains("must be quoted") || message.contains("invalid boolean") => {
                source.error(span, "text must be quoted; true or false must be in lower case")
            }
            None => source.error(span, &message),
        }
    })
}

fn unknown_key(source: &Source<'_>, key: &Spanned<String>, known: &[&str]) -> Error {
    let advice = match nearest(key.get_ref(), known.iter().copied()) {
        Some(known) => format!("did you mean `{known}`?"),
        None => format!("this table takes {}", known.join(", ")),
    };
    source
        .error(key.span(), format_args!("unknown key `{}`: {advice}", key.get_ref().escape_debug()))
}

/// Turns a file's fields into values.
pub struct Checker<'a> {
    /// The file.
    pub source: &'a Source<'a>,
}

impl Checker<'_> {
    /// Reads a value from its text.
    pub fn value<T, E: Display>(
        &self,
        field: &Field,
        parse: impl Fn(&str) -> Result<T, E>,
    ) -> Result<T> {
        let parsed = match field.get_ref() {
            Value::String(text) => parse(text),
            Value::Array(_) | Value::Table(_) => {
                return Err(self
                    .source
                    .error(field.span(), "give one value here, not a list or a table"));
            }
            other => parse(&other.to_string()),
        };
        parsed.map_err(|error| self.source.error(field.span(), format_args!("{error:#}")))
    }

    /// Reads a value from its text, if the file has it.
    pub fn optional<T, E: Display>(
        &self,
        field: &Option<Field>,
        parse: impl Fn(&str) -> Result<T, E>,
    ) -> Result<Option<T>> {
        field.as_ref().map(|field| self.value(field, parse)).transpose()
    }

    /// Checks that there are from one to `most` tables of a kind.
    pub fn tables<T>(&self, tables: &[Spanned<T>], kind: &str, most: usize) -> Result<()> {
        ensure!(!tables.is_empty(), "{}: the file needs at least one {kind}", self.source.path);
        match tables.get(most) {
            Some(extra) => {
                Err(self.source.error(extra.span(), format!("the limit is {most} {kind} tables")))
            }
            None => Ok(()),
        }
    }

    /// Checks that a table has only the law's keys, and `others`.
    pub fn known(&self, table: &Keys, others: &[&str]) -> Result<()> {
        self.known_to(Reader::Scenario, table, others)
    }

    /// Checks that a table has only the keys that `reader` takes, and `others`.
    pub fn known_to(&self, reader: Reader, table: &Keys, others: &[&str]) -> Result<()> {
        let names: Vec<_> = reader.keys().map(Key::name).collect();
        let known = [others, &names].concat();
        let unknown = table.0.keys().find(|key| !known.contains(&key.get_ref().as_str()));
        unknown.map_or(Ok(()), |key| Err(unknown_key(self.source, key, &known)))
    }

    /// The law's parameters: those that are `given`, and else the table's. They are checked together.
    pub fn tuning(&self, router: &Keys, given: Tuning) -> Result<Tuning> {
        Ok(self.router_keys(Reader::Scenario, router, given.into())?.tuning)
    }

    /// The keys that `reader` takes: those of the `flags`, and else the table's. They are checked
    /// together, and an error names the line of the key at fault unless a flag overrides that.
    pub fn router_keys(
        &self,
        reader: Reader,
        table: &Keys,
        flags: RouterKeys,
    ) -> Result<RouterKeys> {
        let mut in_file = RouterKeys::default();
        for name in reader.keys().map(Key::name) {
            let with_key = |text: &str| {
                let mut keys = in_file;
                keys.set(name, text).map(|()| keys)
            };
            in_file = self.optional(&table.get(name), with_key)?.unwrap_or(in_file);
        }
        let keys = flags.or(in_file);
        let Err(error) = Settings::from_keys(Settings::MIN_CAPACITY, keys) else { return Ok(keys) };
        let suspect = error.suspects().into_iter().find_map(|name| Some((name, table.get(name)?)));
        Err(match suspect {
            Some((name, field)) if flags.get(name).is_none() => {
                self.source.error(field.span(), error)
            }
            _ => error.into(),
        })
    }
}

/// Reads a number.
pub fn number(text: &str) -> Result<f64> {
    Ok(rcp_laws::keys::number(text)?)
}

/// Reads a whole number.
pub fn whole_number(text: &str) -> Result<u32> {
    let digits = text.trim();
    let digits = digits.strip_suffix(".0").unwrap_or(digits);
    digits.parse().map_err(|_| anyhow!("{text:?} is not a whole number from 0 to {}", u32::MAX))
}

/// Reads `true` or `false`.
pub fn boolean(text: &str) -> Result<bool> {
    Ok(rcp_laws::keys::boolean(text)?)
}
