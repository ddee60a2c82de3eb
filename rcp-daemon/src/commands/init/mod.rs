//! `rcp-ctl init`: a first configuration for a steering router, from what the machine knows of its line.

mod ask;
pub(super) mod file;
mod guests;
pub(crate) mod policy;
pub(crate) mod sqm;

use std::{
    collections::BTreeSet,
    path::{Path, PathBuf},
    ptr,
};

use anyhow::{Context, Result, ensure};
use rcp_common::{Framing, steer::Way};
use rcp_laws::{Rate, Settings, framing, keys::RouterKeys};

use self::{
    file::{Direction, Guests, Known, Line},
    policy::Policy,
    sqm::Queue,
};
use crate::{
    base::{output::note, text::printable},
    net::{
        interfaces::{Interface, routes},
        survey::Survey,
    },
    plan::{
        is_bare, plan_of,
        preflight::{self, Incumbent, Preflight},
    },
    settings::source::Source,
};

/// Arguments of `rcp-ctl init`.
#[derive(clap::Args, Default)]
pub struct Args {
    /// The interface towards the provider [default: SQM's, or else that of the default route]
    #[arg(value_name = "IFACE")]
    interface: Option<String>,
    /// The line's rate for uploads, such as 20mbit, or 0 to leave them alone [default: SQM's, or else the shaper's]
    #[arg(long, value_name = "RATE", value_parser = rate)]
    up: Option<Rate>,
    /// The line's rate for downloads, such as 100mbit, or 0 to leave them alone [default: SQM's, or else the shaper's]
    #[arg(long, value_name = "RATE", value_parser = rate)]
    down: Option<Rate>,
    /// The line's overhead for each packet, in the keywords of tc-cake(8), such as pppoe-ptm [default: SQM's, or else the shaper's]
    #[arg(long, value_name = "WORDS", value_parser = given_framing)]
    framing: Option<GivenFraming>,
    /// Read this file of SQM's [default: /etc/config/sqm and /etc/sqm/*.iface.conf]
    #[arg(long, value_name = "FILE")]
    sqm: Option<PathBuf>,
    /// Write the configuration to this file, such as /etc/rcp/router.toml [default: print it]
    #[arg(long, short, value_name = "FILE")]
    output: Option<PathBuf>,
    /// Replace that file without asking
    #[arg(long, requires = "output")]
    force: bool,
}

#[derive(Clone)]
struct GivenFraming(Option<Framing>);

fn given_framing(text: &str) -> Result<GivenFraming> {
    Ok(GivenFraming(framing::parse(text)?))
}

fn rate(text: &str) -> Result<Rate> {
    if sqm::is_zero(text) {
        return Ok(Rate::ZERO);
    }
    let (text, rate) = (text.trim(), text.parse()?);
    // SQM counts those in kbit/s, and tc in bit/s.
    ensure!(!is_bare(text), "{text} has no unit: write {text}mbit or {text}kbit");
    in_range(rate)
}

fn in_range(rate: Rate) -> Result<Rate> {
    Ok(Settings::from_keys(rate, RouterKeys::default()).map(|_| rate)?)
}

/// Prints or writes the configuration. Questions and notes go to stderr.
pub fn run(args: &Args) -> Result<()> {
    let may_replace = match &args.output {
        Some(path) if path.exists() => args.force || ask::to_replace(path).map(|()| true)?,
        _ => false,
    };
    let survey = Survey::take()?;
    let queues = match &args.sqm {
        Some(path) => sqm::read(path)?,
        None => sqm::find(Path::new("/etc")),
    };
    let interface = wan(args, &queues, &survey)?;
    let is_own = |queue: &&Queue| {
        let other = queue.interface.as_ref();
        other.is_none_or(|other| {
            *other == interface.value
                || survey.called(other).is_some_and(|one| one.is_called(&interface.value))
        })
    };
    // Of several, SQM starts the first that is turned on.
    let queue = queues.iter().filter(is_own).min_by_key(|queue| !queue.is_enabled);
    // A file that was named is meant, though it may be from a router whose ports have other names.
    let queue = match (&args.sqm, &queues[..]) {
        (None, _) => queue,
        (Some(_), [only]) => Some(only),
        (Some(path), _) => Some(queue.with_context(|| {
            format!(
                "{} has no queue for {}: name one of its interfaces",
                path.display(),
                interface.value
            )
        })?),
    };
    let finder = Finder { args, survey: &survey, device: survey.called(&interface.value), queue };
    let (mut lines, mut classes, mut lost) =
        (vec![finder.line(interface)?], Vec::new(), Vec::new());
    let mut carried: Vec<_> =
        queue.map(|queue| (lines[0].interface.value.clone(), queue)).into_iter().collect();
    lost.extend(finder.losses(&lines[0]));
    for other in
        queues.iter().filter(|one| one.is_enabled && queue.is_none_or(|own| !ptr::eq(own, *one)))
    {
        let Some(name) =
            other.interface.as_ref().filter(|&name| carried.iter().all(|(own, _)| own != name))
        else {
            continue;
        };
        carried.push((name.clone(), other));
        let args = &Args { sqm: args.sqm.clone(), ..Args::default() };
        let finder =
            Finder { args, survey: &survey, device: survey.called(name), queue: Some(other) };
        let mut line = finder.line(Known::new(name.clone(), other.origin()))?;
        lost.extend(finder.losses(&line));
        let Some(networks) = finder.device.and_then(guests::networks) else {
            lines.push(line);
            continue;
        };
        let policies = Way::BOTH.map(|way| Policy::of(other, way));
        let shares_among_hosts = policies.iter().any(|policy| policy.isolates_hosts);
        let is_class = networks.iter().all(guests::is_lasting)
            && lines[0].directions.iter().all(Option::is_some);
        if policies.iter().any(|policy| policy.has_tins) {
            lost.push(format!("{name}: its tins: add classes for them"));
        }
        if is_class {
            classes.push(Guests { queue: line, networks, shares_among_hosts });
        } else {
            // There, the router's side has the servers.
            line.directions.iter_mut().flatten().for_each(|direction| direction.keys.clear());
            lost.extend(
                shares_among_hosts
                    .then(|| format!("{name}: fairness among its hosts: use a class for that")),
            );
            lines.push(line);
        }
    }
    ensure!(
        lines.iter().any(|line| line.directions.iter().any(Option::is_some)),
        "both rates are 0, which leaves rcp nothing to do: give --up or --down"
    );
    let text = file::text(&lines, &classes);
    let plan = plan_of(&Source { path: "the new configuration", text: &text })?;

    file::deliver(&text, args.output.as_deref(), may_replace)?;
    let incumbent = Incumbent::default();
    if let Some(fault) =
        Preflight::new(&plan, &survey, &incumbent).links.into_iter().find_map(Result::err)
    {
        note(format_args!("warning: {}", printable(&fault.to_string())));
    }
    lost.iter().for_each(|one| note(format_args!("Not carried over from {}.", printable(one))));
    let on_arrival = finder.device.and_then(|one| preflight::shaping(&survey, one, Way::In).usual);
    let mut stops: Vec<_> =
        carried.iter().filter_map(|(name, queue)| queue.how_to_stop(name)).collect();
    stops.dedup();
    if !stops.is_empty() {
        note(format_args!(
            "Stop SQM before you start the router: {}",
            printable(&stops.join(" && "))
        ));
    } else if let Some(shaper) = on_arrival.filter(|limit| limit.rate().is_some()) {
        note(format_args!(
            "Before you start the router, stop what has set up {}.",
            printable(&shaper.by)
        ));
    }
    if let Some(path) = &args.output {
        let check = format!("rcp-ctl check --config {}", path.display());
        note(format_args!("The router can start once `{check}` passes."));
    }
    Ok(())
}

fn wan(args: &Args, queues: &[Queue], survey: &Survey) -> Result<Known<String>> {
    if let Some(name) = &args.interface {
        // SQM's may be a PPP device that is down now.
        if queues.iter().all(|queue| queue.interface.as_ref() != Some(name)) {
            Interface::among(&survey.interfaces, name)?;
        }
        return Ok(Known::new(name.clone(), "the command line"));
    }
    let routed = routes::default_interface().context("cannot read the routes")?;
    let routed = routed.and_then(|index| survey.at(index));
    let shaped = queues.iter().filter(|queue| queue.is_enabled || args.sqm.is_some());
    let mut shaped: Vec<_> =
        shaped.filter_map(|queue| Some((queue.interface.as_ref()?, queue))).collect();
    if shaped.iter().any(|(_, queue)| queue.is_enabled) {
        shaped.retain(|(_, queue)| queue.is_enabled);
    }
    shaped.dedup_by_key(|(name, _)| *name);
    let is_shaped = |one: &Interface| shaped.iter().any(|(name, _)| one.is_called(name));
    match (&shaped[..], routed) {
        ([] | [_, _, ..], Some(one)) if shaped.is_empty() || is_shaped(one) => {
            Ok(Known::new(one.name.clone(), "the default route"))
        }
        // Each is carried over.
        ([(name, queue), rest @ ..], _) if rest.is_empty() || queue.is_enabled => {
            Ok(Known::new((*name).clone(), queue.origin()))
        }
        _ => {
            let check = |name: &str| Ok(Interface::among(&survey.interfaces, name)?.name.clone());
            let question = "Which interface leads to the provider?";
            ask::for_value(question, "name it, as in `rcp-ctl init eth0`", check)
        }
    }
}

/// Where the rates and the framing of one interface may come from.
struct Finder<'a> {
    args: &'a Args,
    survey: &'a Survey,
    device: Option<&'a Interface>,
    queue: Option<&'a Queue>,
}

impl Finder<'_> {
    fn line(&self, interface: Known<String>) -> Result<Line> {
        Ok(Line { interface, directions: [self.direction(Way::Out)?, self.direction(Way::In)?] })
    }

    /// What SQM does in a direction, unless it is turned off.
    fn policy(&self, way: Way) -> Option<(Policy, String)> {
        let queue = self.queue.filter(|queue| queue.is_enabled || self.args.sqm.is_some())?;
        Some((Policy::of(queue, way), queue.origin()))
    }

    /// What of that the `line` lacks.
    fn losses(&self, line: &Line) -> Vec<String> {
        let ways = Way::BOTH.into_iter().filter(|&way| line.directions[way as usize].is_some());
        let lost: BTreeSet<_> =
            ways.filter_map(|way| self.policy(way)).flat_map(|(policy, _)| policy.lost).collect();
        lost.iter().map(|what| format!("{}: {what}", line.interface.value)).collect()
    }

    /// A flag comes first, then SQM unless that is turned off, then the shaper that runs. A rate of 0 gives no link.
    fn direction(&self, way: Way) -> Result<Option<Direction>> {
        let (given, flag, what, example) = match way {
            Way::In => (self.args.down, "--down", "downloads", "100mbit"),
            _ => (self.args.up, "--up", "uploads", "20mbit"),
        };
        let shaper = self.device.and_then(|one| preflight::shaping(self.survey, one, way).usual);
        let shaper = shaper.filter(|limit| limit.rate().is_some_and(|rate| in_range(rate).is_ok()));
        let is_meant = |queue: &&Queue| queue.is_enabled || self.args.sqm.is_some();
        let queue =
            self.queue.filter(|queue| is_meant(queue) || shaper.is_none() && !queue.is_example());

        let of_sqm = || {
            let Some(queue) = queue else { return Ok(None) };
            let found = queue.rate(way, in_range).map_err(|error| ask::or_give(&error, flag))?;
            let found = found.filter(|&rate| rate != Rate::ZERO || is_meant(&queue));
            anyhow::Ok(found.map(|rate| Known::new(rate, queue.origin_of_rate(way))))
        };
        let of_shaper = || shaper.as_ref().and_then(|one| Some(Known::new(one.rate()?, &one.by)));
        let rate = match given {
            Some(rate) => Known::new(rate, "the command line"),
            None => of_sqm()?.or_else(of_shaper).map_or_else(
                || {
                    let question = format!(
                        "The line's rate for {what}, such as {example}, or 0 to leave them alone?"
                    );
                    ask::for_value(
                        &question,
                        &format!("give {flag} {example}, with the line's rate"),
                        rate,
                    )
                },
                Ok,
            )?,
        };
        if rate.value == Rate::ZERO {
            return Ok(None);
        }

        let header = self.device.map(|one| self.survey.header(one));
        let framing = match (&self.args.framing, queue, &shaper) {
            (Some(GivenFraming(given)), ..) => given.map(|it| Known::new(it, "the command line")),
            (None, Some(queue), _) => {
                let found = queue.framing(way, header.unwrap_or(queue.likely_header()));
                let found = found.map_err(|error| ask::or_give(&error, "--framing"))?;
                found.map(|it| Known::new(it, queue.origin()))
            }
            (None, None, shaper) => {
                shaper.as_ref().and_then(|one| Some(Known::new(one.framing?, &one.by)))
            }
        };
        let (policy, origin) = self.policy(way).unwrap_or_default();
        let sqm = Known::new((), origin);
        let keys = [
            policy.has_tins.then(|| sqm.line("classes", "diffserv")),
            policy.isolates_hosts.then(|| sqm.line("share", "host")),
            policy.adapts.then(|| sqm.line("adapt", true)),
        ];
        Ok(Some(Direction { rate, framing, keys: keys.into_iter().flatten().collect() }))
    }
}
