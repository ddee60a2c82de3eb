//! The settings to keep, as flags and in a file.

use std::{fmt::Write, path::Path};

use anyhow::Result;
use rcp_common::steer::Way;
use rcp_laws::Rate;
use serde::Deserialize;

use crate::{
    base::output::note,
    commands::init::file::{self, Direction, Known, Line},
    plan::plan_of,
    settings::{
        keys::{self, Keys},
        source::{self, Source},
    },
};

const ORIGIN: &str = "`rcp-ctl tune`";

/// The `rates` are in the order of the ways.
pub fn flags(interface: &str, rates: [Option<Rate>; 2]) -> String {
    let links = rates.into_iter().zip(["", "--ingress "]).filter_map(|(rate, flag)| {
        Some(format!("{flag}{}={} ", shlex::try_quote(interface).ok()?, file::spell(rate?)))
    });
    format!("rcp-ctl router {}--steer --shape=auto", links.collect::<String>())
}

/// The text of a configuration, unless there is none yet. A fault in it shows before any test is run.
pub fn read(path: &Path) -> Result<Option<String>> {
    let text = path.exists().then(|| source::read(path, "configuration")).transpose()?;
    text.iter()
        .try_for_each(|text| plan_of(&Source { path: &path.to_string_lossy(), text }).map(drop))?;
    Ok(text)
}

pub fn write(path: &Path, interface: &str, rates: [Option<Rate>; 2]) -> Result<()> {
    let (name, old) = (path.to_string_lossy(), read(path)?);
    let text = match &old {
        Some(text) => with_rates(&Source { path: &name, text }, interface, rates)?,
        None => file::text(&[line(interface, rates)], &[]),
    };
    let plan = plan_of(&Source { path: &name, text: &text })?;
    file::deliver(&text, Some(path), old.is_some())?;
    for link in plan.links.iter().filter(|link| link.interface == interface) {
        if !link.keys.extra.steer().is_on() || link.keys.extra.observe() {
            note(format_args!(
                "For that delay, {} needs `steer = true`, and no `observe`.",
                link.name()
            ));
        }
    }
    note("A router that runs with this file takes it with `rcp-ctl set --reload`.");
    Ok(())
}

fn line(interface: &str, rates: [Option<Rate>; 2]) -> Line {
    let direction =
        |rate| Direction { rate: Known::new(rate, ORIGIN), framing: None, keys: Vec::new() };
    Line {
        interface: Known::new(interface.to_owned(), ORIGIN),
        directions: rates.map(|rate| rate.map(direction)),
    }
}

/// A configuration with these rates, and all else as it was written.
fn with_rates(
    source: &Source<'_>,
    interface: &str,
    mut rates: [Option<Rate>; 2],
) -> Result<String> {
    #[derive(Deserialize)]
    struct Links {
        #[serde(default)]
        link: Vec<Keys>,
    }

    let mut text = source.text.to_owned();
    for table in keys::parse::<Links>(source, "configurations")?.link.iter().rev() {
        let word = |key| Some(table.get(key)?.get_ref().as_str()?.trim().to_owned());
        let way = word("direction").map_or(Ok(Way::Out), |word| rcp_laws::direction(&word))?;
        if word("interface").as_deref() == Some(interface)
            && let Some((old, new)) = table.get("rate").zip(rates[way as usize].take())
        {
            // Its comment may say where the old rate was from.
            let rest = text[old.span().end..].lines().next().unwrap_or_default();
            let stale = if rest.trim_start().starts_with("# From ") { rest.len() } else { 0 };
            text.replace_range(
                old.span().start..old.span().end + stale,
                &format!("{:?}", file::spell(new)),
            );
        }
    }
    write!(text, "{}", line(interface, rates))?;
    Ok(text)
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn only_the_rates_change_and_a_missing_link_is_added() {
        let text = "# Mine.\n[[link]]\nrate = 'auto' # Why.\ninterface = 'wan0'\n[[link]]\ninterface = 'lte0'\nrate = '5mbit'";
        let rates = [Some(Rate::from_bps(19.5e6)), Some(Rate::from_bps(44e6))];
        let new = with_rates(&Source { path: "file", text }, "wan0", rates).unwrap();
        assert!(new.starts_with(&text.replace("'auto'", "\"19500kbit\"")), "{new}");
        let plan = plan_of(&Source { path: "file", text: &new }).unwrap();
        assert!(plan.links[2].way == Way::In && plan.links[2].to_string().starts_with("44 Mbit/s"));
        let again =
            with_rates(&Source { path: "file", text: &new }, "wan0", [None, rates[0]]).unwrap();
        assert!(again.contains("rate = \"19500kbit\"\n") && !again.contains("44mbit"), "{again}");
        assert_eq!(
            flags("wan0", rates),
            "rcp-ctl router wan0=19500kbit --ingress wan0=44mbit --steer --shape=auto"
        );
    }
}
