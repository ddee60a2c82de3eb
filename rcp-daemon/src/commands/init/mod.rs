//! `rcp-ctl init`: a first configuration for a steering router, from what the machine knows of its line.

mod ask;
mod file;
pub(crate) mod sqm;

use std::path::{Path, PathBuf};

use anyhow::{Context, Result, ensure};
use rcp_common::{Framing, steer::Way};
use rcp_laws::{Rate, Settings, framing, keys::RouterKeys};

use self::{
    file::{Direction, Known},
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
#[derive(clap::Args)]
pub struct Args {
    /// The interface towards the provider [default: SQM's, or else that of the default route]
    #[arg(value_name = "IFACE")]
    interface: Option<String>,
    /// The line's rate for uploads, such as 20mbit [default: SQM's, or else the shaper's]
    #[arg(long, value_name = "RATE", value_parser = rate)]
    up: Option<Rate>,
    /// The line's rate for downloads, such as 100mbit [default: SQM's, or else the shaper's]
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
    let (up, down) = (finder.direction(Way::Out)?, finder.direction(Way::In)?);
    let text = file::text(&interface, &up, &down);
    let plan = plan_of(&Source { path: "the new configuration", text: &text })?;

    file::deliver(&text, args.output.as_deref(), may_replace)?;
    let incumbent = Incumbent::default();
    if let Some(fault) =
        Preflight::new(&plan, &survey, &incumbent).links.into_iter().find_map(Result::err)
    {
        note(format_args!("warning: {}", printable(&fault.to_string())));
    }
    let on_arrival = finder.device.and_then(|one| preflight::shaping(&survey, one, Way::In).usual);
    if let Some(stop) = queue.and_then(|queue| queue.how_to_stop(&interface.value)) {
        note(format_args!("Stop SQM before you start the router: {}", printable(&stop)));
    } else if let Some(shaper) = on_arrival.filter(|limit| limit.rate().is_some()) {
        note(format_args!(
            "Before you start the router, stop what has set up {}.",
            printable(&shaper.by)
        ));
    }
    for other in
        queues.iter().filter(|other| other.is_enabled && !is_own(other) && args.sqm.is_none())
    {
        let name = printable(other.interface.as_deref().unwrap_or_default());
        note(format_args!(
            "warning: SQM shapes {name} too: before you stop it there, add that interface's links"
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
        ([(name, queue)], _) => Ok(Known::new((*name).clone(), queue.origin())),
        (_, Some(one)) if shaped.is_empty() || is_shaped(one) => {
            Ok(Known::new(one.name.clone(), "the default route"))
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
    /// A flag comes first, then SQM unless that is turned off, then the shaper that runs.
    fn direction(&self, way: Way) -> Result<Direction> {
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
            anyhow::Ok(found.map(|rate| Known::new(rate, queue.origin_of_rate(way))))
        };
        let of_shaper = || shaper.as_ref().and_then(|one| Some(Known::new(one.rate()?, &one.by)));
        let rate = match given {
            Some(rate) => Known::new(rate, "the command line"),
            None => of_sqm()?.or_else(of_shaper).map_or_else(
                || {
                    let question = format!("The line's rate for {what}, such as {example}?");
                    ask::for_value(
                        &question,
                        &format!("give {flag} {example}, with the line's rate"),
                        rate,
                    )
                },
                Ok,
            )?,
        };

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
        Ok(Direction { rate, framing })
    }
}
