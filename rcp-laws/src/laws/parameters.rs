//! What follows from the laws' lists of their keys: who takes a key, its help, and advice in errors.

use super::definition::{Parameter, UsedBy};
use crate::{
    Law,
    keys::{Key, Reader, RouterKeys},
    units::ParseError,
};

impl Law {
    fn parameter(self, key: &str) -> Option<&'static Parameter> {
        self.definition().parameters().iter().find(|parameter| parameter.key == key)
    }

    /// Whether the key is one of this law's own parameters.
    pub fn uses(self, key: &str) -> bool {
        self.parameter(key).is_some_and(|parameter| parameter.used_by != UsedBy::Nobody)
    }

    fn senders_use(self, key: &str) -> bool {
        self.parameter(key).is_some_and(|parameter| parameter.used_by.includes_senders())
    }

    /// Whether the law's gain is the senders', and not the links'.
    pub fn senders_have_gain(self) -> bool {
        self.senders_use("gain")
    }
}

/// The parameters of all laws. A key that several laws have comes several times.
fn all_parameters() -> impl Iterator<Item = &'static Parameter> {
    Law::ALL.iter().flat_map(|law| law.definition().parameters())
}

/// The flags of a sender that some law keeps for its routers alone.
fn sometimes_for_routers() -> Vec<&'static Key> {
    let mut keys: Vec<&Key> = Vec::new();
    for parameter in all_parameters().filter(|parameter| parameter.used_by == UsedBy::Routers) {
        let is_new = |key: &&Key| keys.iter().all(|known| known.name() != key.name());
        let key = Reader::Sender.key(parameter.key).filter(is_new);
        keys.extend(key);
    }
    keys
}

impl RouterKeys {
    /// The first key that is given, though only other laws have it.
    pub(super) fn foreign_key(&self) -> Option<&'static str> {
        let mut keys = all_parameters().map(|parameter| parameter.key);
        keys.find(|key| self.get(key).is_some() && self.law().parameter(key).is_none())
    }

    /// The flags that give a sender its part of these keys.
    pub fn sender_flags(&self) -> Vec<String> {
        let is_for_senders =
            |key: &&Key| !self.law().uses(key.name()) || self.law().senders_use(key.name());
        self.flags(Reader::Sender.keys().filter(is_for_senders))
    }

    /// Refuses a key that a sender was given, though it is the routers' under this law.
    pub fn check_for_sender(&self) -> Result<(), ParseError> {
        let (law, keys) = (self.law(), sometimes_for_routers());
        if keys.iter().all(|key| self.get(key.name()).is_none() || law.senders_use(key.name())) {
            return Ok(());
        }
        let advice = keys.iter().enumerate().map(|(index, key)| {
            let laws = Law::ALL.iter().filter(|law| law.senders_use(key.name()));
            let verb = if index == 0 { " is" } else { "" };
            format!("--{}{verb} for {}", key.flag(), in_words(laws.copied().collect()))
        });
        let advice = advice.collect::<Vec<_>>().join(", and ");
        Err(ParseError(format!("senders have no such setting under {law}: {advice}")))
    }
}

impl Key {
    /// The key's text in `--help`: its own line, and one for each meaning that laws give it.
    pub fn help(&self, reader: Reader) -> String {
        let chooses_law = self.name() == "law";
        let note = |law: Law| match law.parameter(self.name()) {
            _ if chooses_law => law.definition().summary(),
            Some(own) if reader != Reader::Sender || own.used_by.includes_senders() => own.help,
            _ => "",
        };
        let default =
            if chooses_law { format!(" [default: {}]", Law::default()) } else { String::new() };
        let mut lines = vec![self.description() + &default];
        for &law in Law::ALL {
            let alike: Vec<_> =
                Law::ALL.iter().copied().filter(|&other| note(other) == note(law)).collect();
            if !note(law).is_empty() && alike.first() == Some(&law) {
                let separator = if note(law).starts_with('[') { "" } else { ":" };
                lines.push(format!("- law {}{separator} {}", in_words(alike), note(law)));
            }
        }
        lines.join("\n")
    }
}

/// The laws' names, as in "a, b and c".
fn in_words(laws: Vec<Law>) -> String {
    let names: Vec<_> = laws.into_iter().map(Law::name).collect();
    match names.split_last() {
        Some((last, others @ [_, ..])) => format!("{} and {last}", others.join(", ")),
        _ => names.concat(),
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn each_parameter_of_a_law_is_a_key_that_reaches_those_who_use_it() {
        for Parameter { key, used_by, .. } in all_parameters() {
            assert!(Reader::Scenario.key(key).is_some(), "{key}");
            assert!(!used_by.includes_senders() || Reader::Sender.key(key).is_some(), "{key}");
        }
    }

    #[test]
    fn a_law_has_prices_unless_it_stamps_a_rate() {
        for law in Law::ALL {
            assert_eq!(law.prices().is_none(), law.stamps_rate(), "{law}");
        }
    }
}
