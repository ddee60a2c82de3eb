//! The router's configuration file. `docs/configuration.md` lists its keys.

use anyhow::{Context, Result, ensure};
use rcp_common::carrier;
use rcp_laws::{Hook, framing};
use serde::Deserialize;

use super::{
    Args,
    plan::{Capacity, LinkPlan, Plan, pin_folder},
};
use crate::{
    datapath::{MAX_LINKS, XdpOptions},
    keys::{self, Checker, Field, Keys, Source, Spanned, boolean, whole_number},
    status::metrics,
};

/// What a link takes beside the law's keys. `[router]` takes the last three too, for every link.
const LINK_KEYS: [&str; 5] = ["interface", "rate", "framing", "observe", "wait"];
const TOP_KEYS: [&str; 6] =
    ["version", "metrics", "xdp_forward", "xdp_generic", "keep_xdp", "udp_port"];

#[derive(Deserialize)]
#[serde(deny_unknown_fields)]
struct File {
    #[serde(rename = "version")]
    _version: Option<Field>,
    metrics: Option<Field>,
    xdp_forward: Option<Field>,
    xdp_generic: Option<Field>,
    keep_xdp: Option<Field>,
    udp_port: Option<Field>,
    #[serde(default)]
    router: Keys,
    #[serde(default)]
    link: Vec<Spanned<Keys>>,
}

/// The plan of a file and of the flags, which win. Without a file, the text is empty.
pub fn plan(source: &Source<'_>, args: &Args) -> Result<Plan> {
    let file: File = keys::parse(source, "configurations")?;
    let check = Checker { source };
    let is_on =
        |flag: bool, field| anyhow::Ok(check.optional(field, boolean)?.unwrap_or(false) || flag);
    if args.links.is_empty() {
        check.tables(&file.link, "[[link]]", MAX_LINKS)?;
    }
    for table in file.link.iter().map(Spanned::get_ref).chain([&file.router]) {
        if let Some((key, field)) =
            TOP_KEYS.into_iter().find_map(|key| Some((key, table.get(key)?)))
        {
            return Err(source.error(
                field.span(),
                format!("`{key}` belongs at the top, before the first table"),
            ));
        }
    }
    check.known(&file.router, &LINK_KEYS[2..])?;

    let forward = is_on(args.xdp_forward, &file.xdp_forward)?;
    let link = |interface: &str, capacity, keys: &Keys| {
        let mut given = args.law.tuning();
        // Forwarding stamps for the link that a packet leaves on, whatever its way there.
        given.hook = if forward { Some(Hook::Tc) } else { given.hook };
        let framing = check.optional(&keys.get("framing"), framing::parse)?.flatten();
        anyhow::Ok(LinkPlan {
            interface: interface.to_owned(),
            capacity,
            tuning: check.tuning(keys, given)?,
            framing: args.framing.map_or(framing, |given| given.0),
            observe: check.optional(&keys.get("observe"), boolean)?.unwrap_or(false)
                || args.observe,
            wait: check.optional(&keys.get("wait"), boolean)?.unwrap_or(false) || args.wait,
        })
    };

    let mut links: Vec<LinkPlan> = Vec::new();
    for table in &file.link {
        let keys = table.get_ref().or(&file.router);
        check.known(&keys, &LINK_KEYS)?;
        let required = |key, example| {
            let missing = || {
                source.error(
                    table.span(),
                    format_args!("this link needs a line such as {key} = {example:?}"),
                )
            };
            keys.get(key).ok_or_else(missing)
        };
        let interface = check.value(&required("interface", "eth0")?, |text| {
            let name = text.trim();
            ensure!(
                !name.is_empty() && !name.contains(|c: char| c.is_whitespace() || c.is_control()),
                "{text:?} is not an interface's name, such as eth0"
            );
            ensure!(
                links.iter().all(|link| link.interface != name),
                "{name} is given twice: give each interface one [[link]]"
            );
            Ok(name.to_owned())
        })?;
        let rate = required("rate", "100mbit")?;
        let planned = link(&interface, check.value(&rate, str::parse::<Capacity>)?, &keys)?;
        check.value(&rate, |_| planned.check())?;
        links.push(planned);
    }
    let in_file = links.len();
    for given in &args.links {
        match links[..in_file].iter_mut().find(|link| link.interface == given.interface) {
            Some(link) => link.capacity = given.capacity,
            None => links.push(link(&given.interface, given.capacity, &file.router)?),
        }
    }

    let port = |text: &str| {
        let port = u16::try_from(whole_number(text)?).ok().filter(|&port| port > 0);
        port.context("a port is from 1 to 65535")
    };
    let served = |text: &str| match boolean(text) {
        Ok(is_on) => Ok(is_on.then(metrics::Address::default)),
        Err(_) => text.parse().map(Some),
    };
    let plan = Plan {
        links,
        forward,
        xdp: XdpOptions {
            generic: is_on(args.xdp_generic, &file.xdp_generic)?,
            pin_folder: args
                .keep_xdp
                .clone()
                .or(check.optional(&file.keep_xdp, pin_folder)?.flatten()),
        },
        udp_port: args
            .udp_port
            .or(check.optional(&file.udp_port, port)?)
            .unwrap_or(carrier::UDP_PORT),
        metrics: args.metrics.or(check.optional(&file.metrics, served)?.flatten()),
    };
    plan.check()?;
    Ok(plan)
}
