//! From a file's `[[class]]` tables to a [`Tree`], or to the line that is wrong.

use std::{collections::HashMap, net::IpAddr};

use anyhow::{Result, bail, ensure};
use rcp_common::steer::{
    Way,
    classes::{Class, Field as Match},
};
use rcp_laws::{Rate, Share};
use serde::Deserialize;
use toml::Value;

use super::{EXEMPT, Filter, Kind, Spec, Tree, Values, preset, values};
use crate::settings::{
    keys::{self, Checker, Field, Spanned, boolean, number},
    source::{Source, nearest},
};

/// The most that a file has.
const MAX_CLASSES: usize = 4096;
const MAX_NAME_CHARS: usize = 64;
/// A link's `R` can rise far enough for the lightest class to fill it.
const WEIGHTS: [f64; 2] = [0.01, 1000.0];
const RATES: [Rate; 2] = [Rate::from_bps(16e3), Rate::from_bps(1e12)];

/// One `[[class]]`.
#[derive(Deserialize)]
#[serde(deny_unknown_fields)]
pub struct Table {
    name: Option<Field>,
    parent: Option<Field>,
    interface: Option<Field>,
    addresses: Option<Field>,
    remote_addresses: Option<Field>,
    protocol: Option<Field>,
    ports: Option<Field>,
    dscp: Option<Field>,
    mark: Option<Field>,
    max_down: Option<Field>,
    max_up: Option<Field>,
    min_down: Option<Field>,
    min_up: Option<Field>,
    weight: Option<Field>,
    share: Option<Field>,
    exempt: Option<Field>,
    site: Option<Field>,
}

type ReadValues = fn(&str) -> Result<Values>;

impl Table {
    /// The keys that say what it matches.
    fn matches(&self) -> impl Iterator<Item = (Match, &Field, ReadValues)> {
        let all: [(_, _, ReadValues); 6] = [
            (Match::Address, &self.addresses, values::addresses),
            (Match::RemoteAddress, &self.remote_addresses, values::addresses),
            (Match::Protocol, &self.protocol, |text| values::protocol(text).map(Values::one)),
            (Match::Port, &self.ports, |text| Ok(Values::of([values::ports(text)?]))),
            (Match::Dscp, &self.dscp, |text| values::dscp(text).map(Values::one)),
            (Match::Mark, &self.mark, |text| values::mark(text).map(Values::one)),
        ];
        all.into_iter().filter_map(|(field, key, read)| Some((field, key.as_ref()?, read)))
    }
}

/// Reads a router's classes. `check_interface` fails for a name that none of its links has.
pub fn read(
    check: &Checker<'_>,
    tables: &[Spanned<Table>],
    check_interface: impl Fn(&str) -> Result<()>,
) -> Result<Tree> {
    for field in tables.iter().flat_map(|table| &table.get_ref().interface) {
        check.value(field, |name| check_interface(name.trim()))?;
    }
    let tree = tree(check, tables)?;
    tree.check_filters().map_err(|(span, fault)| check.source.error(span, fault))?;
    Ok(tree)
}

impl Tree {
    /// The classes in a text that has nothing else.
    pub fn parse(text: &str) -> Result<Self> {
        #[derive(Deserialize)]
        struct File {
            class: Vec<Spanned<Table>>,
        }
        let source = &Source { path: "classes", text };
        read(&Checker { source }, &keys::parse::<File>(source, "classes")?.class, |_| Ok(()))
    }
}

/// Reads a scenario's, which the flows name.
pub fn read_rates(check: &Checker<'_>, tables: &[Spanned<Table>]) -> Result<Tree> {
    for table in tables.iter().map(Spanned::get_ref) {
        let mut keys =
            table.matches().map(|(_, key, _)| key).chain(&table.interface).chain(&table.exempt);
        if let Some(key) = keys.next() {
            let fault = "a scenario's class has only rates, `weight`, `share`, `site` and `parent`: remove this key, and give its flows a `class`";
            return Err(check.source.error(key.span(), fault));
        }
    }
    tree(check, tables)
}

fn tree(check: &Checker<'_>, tables: &[Spanned<Table>]) -> Result<Tree> {
    if tables.is_empty() {
        return Ok(Tree::default());
    }
    check.tables(tables, "[[class]]", MAX_CLASSES)?;
    let (mut names, mut places) = (Vec::new(), HashMap::new());
    for table in tables {
        let missing = || {
            check.source.error(table.span(), "this class needs a line such as name = \"guests\"")
        };
        let name = check.value(table.get_ref().name.as_ref().ok_or_else(missing)?, |text| {
            let name = name(text)?;
            ensure!(!places.contains_key(&name), "the name {name:?} is used twice: choose another");
            Ok(name)
        })?;
        places.insert(name.clone(), names.len());
        names.push(name);
    }
    let find = |name: &str| {
        places.get(name.trim()).copied().ok_or_else(|| {
            let advice = nearest(name, names.iter().map(String::as_str))
                .map_or("add one, or remove `parent`".to_owned(), |near| {
                    format!("did you mean {near:?}?")
                });
            anyhow::anyhow!("no class is called {name:?}: {advice}")
        })
    };
    let parents = tables.iter().map(|table| check.optional(&table.get_ref().parent, find));
    let parents = parents.collect::<Result<Vec<_>>>()?;
    for (at, table) in tables.iter().enumerate() {
        check.optional(&table.get_ref().parent, |_| check_ancestors(at, &parents, &names))?;
    }

    // The last list is of the topmost.
    let mut children = vec![Vec::new(); tables.len() + 1];
    (0..tables.len()).for_each(|at| children[parents[at].unwrap_or(tables.len())].push(at));
    let is_open = |at: usize| tables[at].get_ref().matches().next().is_none();
    // One that takes all that is left comes last, wherever it stands in the file.
    let is_rest: Vec<_> =
        (0..tables.len()).map(|at| is_open(at) && children[at].is_empty()).collect();
    children.iter_mut().for_each(|list| list.sort_by_key(|&at| is_rest[at]));

    let mut tree = Tree::default();
    let mut due: Vec<_> = children[tables.len()].iter().rev().map(|&at| (at, None)).collect();
    while let Some((at, parent)) = due.pop() {
        let spec = spec(check, &tables[at], parent.map(|parent: usize| &tree.classes[parent]))?;
        let is_group = is_open(at) && !is_rest[at];
        due.extend(children[at].iter().rev().map(|&child| (child, Some(tree.classes.len()))));
        tree.classes.push(Spec { name: names[at].clone(), is_group, ..spec });
    }
    let checked = Way::BOTH.into_iter().try_for_each(|way| tree.check_caps(way));
    checked.map_err(|(span, fault)| check.source.error(span, fault))?;
    Ok(tree)
}

impl Tree {
    /// Has each class match the `addresses` that are given for its place, and no other flow.
    pub fn match_only(&mut self, addresses: impl Fn(usize) -> Vec<IpAddr>) {
        for (at, class) in self.classes.iter_mut().enumerate() {
            let all = addresses(at).into_iter().map(values::of_address);
            class.filter = Filter::default().with(Match::Address, Values::each(all));
            class.is_group = false;
        }
    }
}

fn name(text: &str) -> Result<String> {
    let name = text.trim();
    ensure!(
        (1..=MAX_NAME_CHARS).contains(&name.chars().count()) && !name.contains(char::is_control),
        "a name has 1 to {MAX_NAME_CHARS} characters, and no control character"
    );
    ensure!(
        name != EXEMPT && !name.starts_with(preset::PREFIX),
        "the name {name:?} is kept for rcp's own classes: choose another"
    );
    Ok(name.to_owned())
}

fn check_ancestors(at: usize, parents: &[Option<usize>], names: &[String]) -> Result<()> {
    let line = std::iter::successors(Some(at), |&at| parents[at]).take(Class::MAX_DEPTH + 1);
    let line: Vec<_> = line.collect();
    let named = |len| {
        line[..len].iter().map(|&at| format!("{:?}", names[at])).collect::<Vec<_>>().join(" under ")
    };
    if let Some(end) = (1..line.len()).find(|&end| line[..end].contains(&line[end])) {
        bail!("the parents form a circle, {}: remove `parent` from one of them", named(end + 1));
    }
    ensure!(
        line.len() <= Class::MAX_DEPTH,
        "classes nest at most {} deep, and {} is deeper: leave a level out",
        Class::MAX_DEPTH,
        named(line.len())
    );
    Ok(())
}

/// All of a class but its name.
fn spec(check: &Checker<'_>, spanned: &Spanned<Table>, parent: Option<&Spec>) -> Result<Spec> {
    let (table, above) = (spanned.get_ref(), parent.cloned().unwrap_or_default());
    let never = |span, why: &str| {
        check.source.error(span, format_args!("this class can never match: {why}"))
    };
    let mut filter = above.filter;
    for (field, key, read) in table.matches() {
        filter = filter.with(field, list(check, key, read)?);
        if filter.get(field).is_some_and(Values::is_empty) {
            let why = format!(
                "its flows must fit its parent {:?} too, which has none of these",
                above.name
            );
            return Err(never(key.span(), &format!("{why}: change this key, or `parent`")));
        }
    }
    filter.contradiction().map_or(Ok(()), |why| Err(never(spanned.span(), why)))?;
    let interface = check.optional(&table.interface, |name| {
        let is_same = above.interface.as_ref().is_none_or(|other| other == name.trim());
        ensure!(
            is_same,
            "this class can never match, since its parent is on another interface: remove this key"
        );
        Ok(name.trim().to_owned())
    })?;
    check.optional(&table.parent, |name| {
        ensure!(
            !above.is_exempt,
            "{name:?} is exempt, and so has nothing to divide: choose another parent"
        );
        Ok(())
    })?;

    let is_exempt = check.optional(&table.exempt, boolean)?.unwrap_or(false);
    let rates = [&table.min_up, &table.min_down, &table.max_up, &table.max_down];
    let limit = rates.into_iter().chain([&table.weight, &table.share]).flatten().next();
    if let Some(key) = limit.filter(|_| is_exempt) {
        return Err(check.source.error(
            key.span(),
            "an exempt class is not held to anything: remove this key, or `exempt`",
        ));
    }
    let [min_up, min_down, max_up, max_down] = rates.map(|key| check.optional(key, rate));
    let (minimum, cap) = ([min_up?, min_down?], [max_up?, max_down?]);
    let is_site = check.optional(&table.site, |text| {
        let is_site = boolean(text)?;
        ensure!(
            !is_site || cap != [None; 2],
            "a site needs its line's rate: add `max_down` or `max_up`"
        );
        Ok(is_site)
    })?;
    Ok(Spec {
        kind: if is_site == Some(true) { Kind::Site } else { Kind::Class },
        depth: parent.map_or(0, |parent| parent.depth + 1),
        interface: interface.or(above.interface),
        filter,
        minimum,
        cap,
        weight: check.optional(&table.weight, weight)?,
        share: check.optional(&table.share, str::parse::<Share>)?.unwrap_or_default(),
        is_exempt,
        span: spanned.span(),
        minimum_spans: [&table.min_up, &table.min_down]
            .map(|key| key.as_ref().map_or(0..0, Spanned::span)),
        ..Spec::default()
    })
}

/// Reads one value or a list. Text may hold several, with commas or spaces between.
fn list(check: &Checker<'_>, key: &Field, read: ReadValues) -> Result<Values> {
    let items = match key.get_ref() {
        Value::Array(items) => items.clone(),
        one => vec![one.clone()],
    };
    let mut ranges = Vec::new();
    for item in items {
        let words = |text: &str| {
            let text = text.split('-').map(str::trim).collect::<Vec<_>>().join("-");
            let words = text.split([',', ';', ' ', '\t', '\n']).filter(|word| !word.is_empty());
            words.map(read).collect::<Result<Vec<_>>>()
        };
        let all = check.value(&Spanned::new(key.span(), item), words)?;
        ranges.extend(all.iter().flat_map(Values::ranges));
    }
    if ranges.is_empty() {
        return Err(check.source.error(
            key.span(),
            "this class can never match, since the list is empty: fill it, or remove it",
        ));
    }
    Ok(Values::of(ranges))
}

fn rate(text: &str) -> Result<Rate> {
    let (rate, [least, most]) = (text.parse::<Rate>()?, RATES);
    ensure!(
        (least..=most).contains(&rate),
        "a class's rate is from {least} to {most}, not {rate}: give it with its unit, as in \"10mbit\", or remove it"
    );
    Ok(rate)
}

fn weight(text: &str) -> Result<f64> {
    let (weight, [least, most]) = (number(text)?, WEIGHTS);
    ensure!(
        (least..=most).contains(&weight),
        "a class's weight is from {least} to {most}, not {weight}"
    );
    Ok(weight)
}
