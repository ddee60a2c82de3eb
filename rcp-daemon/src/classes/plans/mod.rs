//! Subscribers and their sites, from LibreQoS's two files. `docs/isp.md` has the formats.
//!
//! A fault in a row costs only what that row says. Only a file that cannot be read at all is an error.

mod network;
mod rows;
mod sheet;
#[cfg(test)]
mod tests;

use std::{
    fmt,
    net::IpAddr,
    ops::Deref,
    path::{Path, PathBuf},
    sync::Arc,
};

use anyhow::{Result, ensure};
use rcp_common::steer::Way;
use rcp_laws::Rate;

use self::{network::Network, rows::Circuits, sheet::Sheet};
use super::{Kind, Spec, values};
use crate::{
    base::{Fault, text::printable},
    settings::source::{self, Source},
};

pub const MAX_SUBSCRIBERS: usize = 200_000;
const MAX_FILE_MIB: u64 = 64;
/// A summary of the faults names so many lines.
const LISTED_LINES: usize = 10;

/// Where the plans are read from.
#[derive(Clone, Debug, PartialEq)]
#[non_exhaustive]
pub struct Files {
    pub subscribers: PathBuf,
    pub sites: Option<PathBuf>,
}

/// The plans of one reading. Copies are cheap, and only they are equal.
#[derive(Clone, Debug, Default)]
pub struct Plans(Arc<Content>);

#[derive(Debug, Default)]
pub struct Content {
    /// The sites, each before those beneath it, and then the subscribers.
    pub specs: Vec<Spec>,
    /// Where each one's parent is.
    pub(super) parents: Vec<Option<usize>>,
    /// The addresses in rising order, each range with the place of its subscriber.
    pub(super) owners: Vec<(values::Range, usize)>,
    /// The plan that has a weight of 1, for each way.
    units: [Rate; 2],
    pub faults: Vec<Flaw>,
    /// What the files have that rcp has no use for.
    ignored: Vec<String>,
}

/// What is wrong in one of the files, what rcp has done about it, and the fix.
#[derive(Debug)]
pub struct Flaw {
    path: String,
    /// A site has none.
    line: Option<usize>,
    found: String,
    fix: String,
}

impl Flaw {
    fn new(
        source: &Source<'_>,
        line: Option<usize>,
        found: String,
        fix: impl Into<String>,
    ) -> Self {
        Self { path: source.path.to_owned(), line, found, fix: fix.into() }
    }

    pub(crate) fn fault(&self) -> Fault {
        let line = self.line.map(|line| format!(":{line}")).unwrap_or_default();
        let found = printable(&format!("{}{line}: {}", self.path, self.found));
        Fault::new("subscribers", found, printable(&self.fix))
    }
}

impl Deref for Plans {
    type Target = Content;

    fn deref(&self) -> &Content {
        &self.0
    }
}

impl PartialEq for Plans {
    fn eq(&self, other: &Self) -> bool {
        Arc::ptr_eq(&self.0, &other.0)
    }
}

impl Files {
    pub(crate) fn paths(&self) -> impl Iterator<Item = &Path> {
        [&self.subscribers].into_iter().chain(&self.sites).map(PathBuf::as_path)
    }

    pub(crate) fn read(&self) -> Result<Plans> {
        let sheet = source::read_loosely(&self.subscribers, "list of subscribers", MAX_FILE_MIB)?;
        let sites = self.sites.as_deref().map(|path| {
            let text = source::read_up_to(path, "list of sites", MAX_FILE_MIB)?;
            anyhow::Ok((path.to_string_lossy(), text))
        });
        let sites = sites.transpose()?;
        Plans::parse(
            &Source { path: &self.subscribers.to_string_lossy(), text: &sheet },
            sites.as_ref().map(|(path, text)| Source { path, text }).as_ref(),
        )
    }
}

impl Plans {
    /// Those of a ShapedDevices.csv, and perhaps a network.json.
    pub fn parse(subscribers: &Source<'_>, sites: Option<&Source<'_>>) -> Result<Self> {
        let mut content = Content::default();
        let network = sites.map(|sites| Network::read(sites, &mut content)).transpose()?;
        let network = network.filter(|_| !content.specs.is_empty());
        let (sheet, sites) = (Sheet::find(subscribers)?, content.specs.len());
        let mut circuits = Circuits::new(&sheet, network.as_ref());
        sheet.read(|row| circuits.take(row))?;
        let flaws = circuits.finish(&mut content);
        content.ignored.extend(sheet.ignored(network.is_some()));
        if let Some(first) = flaws.first() {
            ensure!(
                content.specs.len() > sites,
                "no row has a usable plan, as in {}",
                first.fault()
            );
        }
        content.faults.extend(flaws);
        content.units = Way::BOTH.map(|way| unit(&content.specs[sites..], way));
        Ok(Self(content.into()))
    }
}

/// The middle plan, to a power of two, so that most changes leave all weights as they are.
fn unit(subscribers: &[Spec], way: Way) -> Rate {
    let caps = subscribers.iter().filter_map(|one| one.cap[way as usize]);
    let mut octaves: Vec<_> = caps.map(|cap| cap.bps().log2().round() as usize).collect();
    octaves.sort_unstable();
    Rate::from_bps(octaves.get(octaves.len() / 2).map_or(1.0, |&octave| (octave as f64).exp2()))
}

impl Content {
    /// How many subscribers there are.
    pub fn subscribers(&self) -> usize {
        self.specs.len() - self.specs.partition_point(|one| one.kind == Kind::Site)
    }

    /// The place of the subscriber that has an address.
    pub(crate) fn owner(&self, address: IpAddr) -> Option<usize> {
        let address = values::of_address(address);
        let later = self.owners.partition_point(|(range, _)| *range.end() < address);
        self.owners.get(later).filter(|(range, _)| range.contains(&address)).map(|&(_, at)| at)
    }

    /// A subscriber's are in proportion to its plan.
    pub(super) fn weights(&self, spec: &Spec) -> [Option<f64>; 2] {
        [0, 1].map(|way| Some(spec.cap[way]? / self.units[way]))
    }

    /// The faults as one, which names no subscriber.
    pub(crate) fn summary(&self) -> Option<Fault> {
        let mut lines: Vec<_> = self.faults.iter().filter_map(|one| one.line).collect();
        lines.dedup();
        let listed = lines.iter().take(LISTED_LINES).map(usize::to_string);
        let mut places: Vec<_> = listed.map(|line| format!("line {line}")).collect();
        places.extend((lines.len() > LISTED_LINES).then(|| "more".to_owned()));
        places.extend(self.faults.first()?.line.is_none().then(|| "the sites".to_owned()));
        let found = format!("the subscribers have faults, in {}", places.join(", "));
        Some(Fault::new("subscribers", found, "the router's log and `rcp-ctl check` list them all"))
    }
}

impl fmt::Display for Content {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let subscribers = self.subscribers();
        write!(f, "{subscribers} subscribers under {} sites", self.specs.len() - subscribers)?;
        if !self.ignored.is_empty() {
            write!(f, "; ignored: {}", printable(&self.ignored.join(", ")))?;
        }
        Ok(())
    }
}

/// A column's title or a key, without its case and punctuation.
fn plain(title: &str) -> String {
    title.chars().filter(char::is_ascii_alphanumeric).map(|one| one.to_ascii_lowercase()).collect()
}

/// Reads Mbit/s. It is none for an empty cell and for 0. A spreadsheet that puts no commas between cells may use dots
/// for thousands.
fn megabits(text: &str, has_commas: bool) -> Result<Option<Rate>, String> {
    let groups = text.rsplit_once([',', '.']).filter(|_| !has_commas || text.contains(','));
    if groups.is_some_and(|(whole, rest)| rest.len() == 3 && whole.starts_with(|one| one > '0')) {
        return Err(format!("{text:?} may be thousands or a fraction"));
    }
    match text.replace(',', ".").parse::<f64>() {
        _ if text.is_empty() => Ok(None),
        Ok(0.0) => Ok(None),
        Ok(number @ 0.01..=1e6) => Ok(Some(Rate::from_bps(number * 1e6))),
        _ => Err(format!("{text:?} is not a number of Mbit/s from 0.01 to 1000000")),
    }
}
