//! From the rows of ShapedDevices.csv to subscribers, each with one plan and addresses of its own.

use std::{cmp::Reverse, collections::HashMap};

use anyhow::{Result, ensure};
use ipnet::IpNet;
use rcp_laws::Rate;

use super::{
    Content, Flaw, MAX_SUBSCRIBERS, megabits,
    network::Network,
    sheet::{Column, Row, Sheet},
};
use crate::classes::{Kind, Spec, values};

/// Each takes up to two of the datapath's ranges.
const MAX_PREFIXES: usize = 500_000;
/// Looking for a site's nearest name takes time, so only the first faults get that advice.
const ADVISED_FAULTS: usize = 100;
/// In the order of the ways.
const MINIMUMS: [Column; 2] = [Column::MinUp, Column::MinDown];
const CAPS: [Column; 2] = [Column::MaxUp, Column::MaxDown];

#[derive(Clone, Copy, PartialEq)]
struct Plan {
    minimum: [Option<Rate>; 2],
    cap: [Option<Rate>; 2],
}

/// Each value is that of the first row that has one, with its line.
#[derive(Default)]
struct Circuit {
    id: String,
    name: Option<(String, usize)>,
    plan: Option<(Plan, usize)>,
    site: Option<(usize, usize)>,
}

struct Address {
    prefix: IpNet,
    line: usize,
    circuit: usize,
}

pub struct Circuits<'a> {
    sheet: &'a Sheet<'a>,
    network: Option<&'a Network>,
    circuits: Vec<Circuit>,
    places: HashMap<String, usize>,
    addresses: Vec<Address>,
    flaws: Vec<Flaw>,
}

impl<'a> Circuits<'a> {
    pub fn new(sheet: &'a Sheet<'a>, network: Option<&'a Network>) -> Self {
        let (circuits, places, addresses, flaws) = Default::default();
        Self { sheet, network, circuits, places, addresses, flaws }
    }

    fn report(&mut self, line: usize, found: impl Into<String>, fix: impl Into<String>) {
        self.flaws.push(Flaw::new(self.sheet.source, Some(line), found.into(), fix));
    }

    pub fn take(&mut self, row: Row<'_>) -> Result<()> {
        let (line, path) = (row.line, self.sheet.source.path);
        if row.has_open_quote {
            self.report(line, "a quote is open, so the row is left out", "close it");
            return Ok(());
        }
        let is_misplaced = row.get(Column::Ipv6).parse::<std::net::Ipv4Addr>().is_ok();
        if (row.is_long || is_misplaced) && row.ends_late() {
            let found = "its cells have moved to the right, so the row is left out";
            self.report(line, found, "put quotes around each cell that has a comma");
            return Ok(());
        }
        let prefixes = self.prefixes(&row);
        let Some(at) = self.circuit(&row, prefixes.first()) else { return Ok(()) };
        ensure!(
            at < MAX_SUBSCRIBERS,
            "{path} has more than the limit of {MAX_SUBSCRIBERS} subscribers"
        );
        self.addresses.extend(prefixes.iter().map(|&prefix| Address { prefix, line, circuit: at }));
        ensure!(
            self.addresses.len() <= MAX_PREFIXES,
            "{path} has more than the limit of {MAX_PREFIXES} addresses and prefixes"
        );

        let name = Some(row.get(Column::Name).to_owned()).filter(|name| !name.is_empty());
        if row.get(Column::Id).contains('\u{fffd}') || row.get(Column::Name).contains('\u{fffd}') {
            self.report(line, "its name has letters that cannot be read", "save the file as UTF-8");
        }
        let is_further = self.circuits[at].plan.is_some()
            && MINIMUMS.iter().chain(&CAPS).all(|&column| row.get(column).is_empty());
        let (plan, site) = (if is_further { None } else { self.plan(&row) }, self.site(&row));
        let circuit = &mut self.circuits[at];
        let conflicts = [
            ("plan", settle(&mut circuit.plan, plan, line)),
            ("site", settle(&mut circuit.site, site, line)),
            ("name", settle(&mut circuit.name, name, line)),
        ];
        if let Some((what, first)) = conflicts.into_iter().find_map(|(what, at)| Some((what, at?)))
        {
            let found =
                format!("circuit {:?} has another {what} on line {first}, which holds", circuit.id);
            self.report(
                line,
                found,
                "make its rows agree, or give this one a Circuit ID of its own",
            );
        }
        Ok(())
    }

    /// The place of the row's circuit.
    fn circuit(&mut self, row: &Row<'_>, first: Option<&IpNet>) -> Option<usize> {
        let mut id = row.get(Column::Id).to_owned();
        if id.is_empty() {
            id = first?.to_string();
            self.report(
                row.line,
                "there is no Circuit ID, so it goes by its address",
                "give it one",
            );
        }
        Some(*self.places.entry(id).or_insert_with_key(|id| {
            self.circuits.push(Circuit { id: id.clone(), ..Circuit::default() });
            self.circuits.len() - 1
        }))
    }

    fn prefixes(&mut self, row: &Row<'_>) -> Vec<IpNet> {
        let cells = [Column::Ipv4, Column::Ipv6].map(|column| row.get(column));
        if cells == [""; 2] {
            self.report(row.line, "there is no address", "give it one, or remove the row");
        }
        let is_between = |letter: char| letter.is_whitespace() || ",;\"".contains(letter);
        let words = cells.iter().flat_map(|cell| cell.split(is_between));
        let mut prefixes = Vec::new();
        for word in words.filter(|word| !word.is_empty()) {
            match values::prefix(word) {
                Ok(prefix) => prefixes.push(prefix.trunc()),
                Err(error) => {
                    self.report(row.line, format!("{error}, so it is left out"), "correct it")
                }
            }
        }
        prefixes
    }

    fn plan(&mut self, row: &Row<'_>) -> Option<Plan> {
        let has_commas = self.sheet.separator == b',';
        let mut rate = |column: Column, is_needed: bool| {
            let why = match megabits(row.get(column), has_commas) {
                Ok(None) if is_needed => "it is empty or 0".to_owned(),
                Ok(rate) => return rate,
                Err(why) => why,
            };
            let (title, lost) = (column.title(), if is_needed { "plan" } else { "minimum" });
            let found = format!("{title} gives no {lost}, since {why}");
            self.report(row.line, found, "write a plain number, such as 1000 or 2.5");
            None
        };
        let (mut minimum, cap) =
            (MINIMUMS.map(|column| rate(column, false)), CAPS.map(|column| rate(column, true)));
        for (way, cap) in [cap[0]?, cap[1]?].into_iter().enumerate() {
            if let Some(own) = minimum[way].filter(|&own| own > cap) {
                let title = MINIMUMS[way].title();
                let found =
                    format!("{title} is {own}, above the maximum of {cap}, which holds for both");
                self.report(row.line, found, "lower the minimum, or raise the maximum");
                minimum[way] = Some(cap);
            }
        }
        Some(Plan { minimum, cap })
    }

    fn site(&mut self, row: &Row<'_>) -> Option<usize> {
        let (network, name) = (self.network?, row.get(Column::Parent));
        let ids = [Column::AnchorId, Column::ParentId].map(|column| row.get(column));
        let site = network.find(ids, name);
        let named = [name, ids[1], ids[0]].into_iter().find(|name| !name.is_empty())?;
        if site.is_none() && !named.eq_ignore_ascii_case("none") {
            let near =
                (self.flaws.len() < ADVISED_FAULTS).then(|| network.nearest(named)).flatten();
            let fix = near.map_or("add that site, or correct the name".to_owned(), |near| {
                format!("did you mean {near:?}?")
            });
            let found =
                format!("the parent {named:?} is unknown, so no site's cap holds this plan");
            self.report(row.line, found, fix);
        }
        site
    }

    /// Adds the subscribers to the `content`, and returns the faults in the order of their lines.
    pub fn finish(mut self, content: &mut Content) -> Vec<Flaw> {
        let mut places = Vec::new();
        for Circuit { id, name, plan, site } in std::mem::take(&mut self.circuits) {
            places.push(plan.map(|_| content.specs.len()));
            let Some((Plan { minimum, cap }, _)) = plan else { continue };
            let parent = site.map(|(site, _)| site);
            content.specs.push(Spec {
                name: id,
                label: name.map(|(name, _)| name),
                kind: Kind::Subscriber,
                depth: parent.map_or(0, |site| content.specs[site].depth + 1),
                minimum,
                cap,
                ..Spec::default()
            });
            content.parents.push(parent);
        }
        let mut addresses = std::mem::take(&mut self.addresses);
        addresses.retain_mut(|one| places[one.circuit].map(|at| one.circuit = at).is_some());
        let order = |one: &Address| {
            let (start, end) = values::of_prefix(&one.prefix).into_inner();
            (start, Reverse(end), one.line)
        };
        addresses.sort_unstable_by_key(order);
        addresses.dedup_by(|next, first| {
            let is_same = next.prefix == first.prefix;
            if is_same && next.circuit != first.circuit {
                let found =
                    format!("{} is repeated from line {}, which keeps it", next.prefix, first.line);
                self.report(next.line, found, "remove it from one of them");
            }
            is_same
        });
        content.owners = owners(&addresses);
        self.flaws.sort_by_key(|flaw| flaw.line);
        self.flaws
    }
}

/// Keeps the `first` value, and returns its line if a `later` one differs.
fn settle<T: PartialEq>(
    first: &mut Option<(T, usize)>,
    later: Option<T>,
    line: usize,
) -> Option<usize> {
    let later = later?;
    match first {
        Some((first, line)) => (*first != later).then_some(*line),
        None => first.replace((later, line)).and(None),
    }
}

/// Gives each address to the longest prefix that has it. Each of these comes before those within it.
fn owners(addresses: &[Address]) -> Vec<(values::Range, usize)> {
    let (mut owners, mut open) = (Vec::new(), Vec::<(u128, usize)>::new());
    // The first address that has not been given, unless all have.
    let mut next = Some(0);
    let ranges = addresses.iter().map(|one| Some((values::of_prefix(&one.prefix), one.circuit)));
    for inner in ranges.chain([None]) {
        let start = inner.as_ref().map(|(range, _)| *range.start());
        while let Some(&(end, owner)) = open.last() {
            let stays = start.is_some_and(|start| start <= end);
            let last = if stays { start.and_then(|start| start.checked_sub(1)) } else { Some(end) };
            if let Some((first, last)) = next.zip(last).filter(|(first, last)| first <= last) {
                owners.push((first..=last, owner));
                next = last.checked_add(1);
            }
            if stays {
                break;
            }
            open.pop();
        }
        next = start;
        open.extend(inner.map(|(range, owner)| (*range.end(), owner)));
    }
    owners
}
