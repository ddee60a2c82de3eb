//! The router's configuration file. `docs/configuration.md` lists its keys.

use std::path::{Path, PathBuf};

use anyhow::{Context, Result, ensure};
use rcp_common::{carrier, steer::Way};
use rcp_laws::{
    Hook,
    keys::{Reader, RouterKeys},
};
use serde::Deserialize;

use super::{
    Capacity, Plan, WantedLink,
    args::{Args, PlanFiles},
    classes::names,
    is_bare, pin_folder,
};
use crate::{
    api::metrics,
    classes::{self, Files, Tree},
    datapath::{MAX_LINKS, XdpOptions},
    settings::keys::{self, Checker, Field, Keys, Source, Spanned, boolean, whole_number},
};

/// What a `[[link]]` takes beside the keys that `[router]` can give to every link.
const LINK_KEYS: [&str; 3] = ["interface", "rate", "direction"];
const TOP_KEYS: [&str; 9] = [
    "version",
    "metrics",
    "subscribers",
    "sites",
    "subscriber_metrics",
    "xdp_forward",
    "xdp_generic",
    "keep_xdp",
    "udp_port",
];

#[derive(Deserialize)]
#[serde(deny_unknown_fields)]
struct File {
    #[serde(rename = "version")]
    _version: Option<Field>,
    metrics: Option<Field>,
    subscribers: Option<Field>,
    sites: Option<Field>,
    subscriber_metrics: Option<Field>,
    xdp_forward: Option<Field>,
    xdp_generic: Option<Field>,
    keep_xdp: Option<Field>,
    udp_port: Option<Field>,
    #[serde(default)]
    router: Keys,
    #[serde(default)]
    link: Vec<Spanned<Keys>>,
    #[serde(default)]
    class: Vec<Spanned<classes::Table>>,
}

/// Reads the configuration file that the flags name, if they do, and puts the flags over it.
pub fn read(args: &Args) -> Result<Plan> {
    let path = args.config.as_deref();
    let text = path.map(|path| keys::read(path, "configuration")).transpose()?.unwrap_or_default();
    plan(&Source { path: &path.unwrap_or("".as_ref()).to_string_lossy(), text: &text }, args)
}

/// All that a configuration asks for.
pub fn plan_of(source: &Source<'_>) -> Result<Plan> {
    plan(source, &Args::default())
}

/// The plan of a file and of the flags, which win. Without a file, the text is empty.
fn plan(source: &Source<'_>, args: &Args) -> Result<Plan> {
    let file: File = keys::parse(source, "configurations")?;
    let check = Checker { source };
    if args.links.is_empty() && args.ingress.is_empty() {
        check.tables(&file.link, "[[link]]", MAX_LINKS)?;
    }
    refuse_top_keys_in_tables(source, &file)?;
    check.known_to(Reader::Router, &file.router, &[])?;

    let is_on =
        |flag: bool, field| anyhow::Ok(check.optional(field, boolean)?.unwrap_or(false) || flag);
    let forward = is_on(args.xdp_forward, &file.xdp_forward)?;
    let links = links(&check, &file, args, forward)?;
    let files = plan_files(&check, &file, args)?;
    let tree = classes(&check, &file, args, (&links, files.as_ref()))?;
    let plan = Plan {
        classes: tree.into(),
        files,
        subscriber_metrics: is_on(args.subscriber_metrics, &file.subscriber_metrics)?,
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
        metrics: args.metrics.or(check.optional(&file.metrics, metrics_address)?.flatten()),
    };
    plan.check_minimums().map_err(|(span, fault)| source.error(span, fault))?;
    plan.check()?;
    Ok(plan)
}

/// The file names them from its own folder.
fn plan_files(check: &Checker<'_>, file: &File, args: &Args) -> Result<Option<Files>> {
    let folder = Path::new(check.source.path).parent().unwrap_or("".as_ref());
    let path = |flag: &Option<PathBuf>, key| {
        let in_file = check.optional(key, |name| anyhow::Ok(folder.join(name.trim())))?;
        anyhow::Ok(flag.clone().or(in_file))
    };
    let subscribers = path(&args.files.subscribers, &file.subscribers)?;
    PlanFiles { subscribers, sites: path(&args.files.sites, &file.sites)? }.named()
}

/// The file's classes after that of `--exempt`, and the plans of these `files`.
fn classes(
    check: &Checker<'_>,
    file: &File,
    args: &Args,
    (links, files): (&[WantedLink], Option<&Files>),
) -> Result<Tree> {
    // A link that says `steer = false` may be switched on later.
    let steering = || links.iter().filter(|link| link.keys.extra.steer.is_some());
    let mut tree = classes::read(check, &file.class, |name| {
        let is_meant =
            |link: &WantedLink| names(name, &link.interface) || names(&link.interface, name);
        ensure!(
            steering().any(is_meant),
            "no link that steers is on {name:?}: correct the name, or add such a link"
        );
        Ok(())
    })?;
    let may_steer = steering().next().is_some();
    if let Some(first) = file.class.first().filter(|_| !may_steer) {
        return Err(check.source.error(
            first.span(),
            "only steering can hold classes to their rates: add `steer = true` to [router]",
        ));
    }
    ensure!(
        may_steer || args.exempt.is_empty(),
        "only steering tells flows apart: add --steer, or drop --exempt"
    );
    ensure!(
        may_steer || files.is_none(),
        "only steering can hold subscribers to their plans: add --steer, or `steer = true` to [router]"
    );
    tree.exempt(&args.exempt);
    tree.plans = files.map(Files::read).transpose()?;
    Ok(tree)
}

/// In TOML, a key that is appended to a file lands in its last table.
fn refuse_top_keys_in_tables(source: &Source<'_>, file: &File) -> Result<()> {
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
    Ok(())
}

/// The file's links with any rate that the flags replace, and then those that only the flags have.
fn links(check: &Checker<'_>, file: &File, args: &Args, forward: bool) -> Result<Vec<WantedLink>> {
    let mut flags = args.keys.keys();
    if forward {
        // Forwarding stamps for the link that a packet leaves on, whatever its way there.
        flags.tuning.hook = Some(Hook::Tc);
    }
    let mut links = Vec::new();
    for table in &file.link {
        links.push(link_of_table(check, table, &file.router, flags, &links)?);
    }
    let in_file = links.len();
    let leaving = args.links.iter().map(|given| (given, Way::Out));
    for (given, way) in leaving.chain(args.ingress.iter().map(|given| (given, Way::In))) {
        let is_given =
            |link: &&mut WantedLink| link.interface == given.interface && link.way == way;
        match links[..in_file].iter_mut().find(is_given) {
            Some(link) => {
                (link.capacity, link.has_bare_rate) = (given.capacity, given.has_bare_rate)
            }
            None => {
                // A flag replaces only the rate that a pattern of the file would give.
                let pattern =
                    links[..in_file].iter().find(|link| link.covers(&given.interface, way));
                let own = || check.router_keys(Reader::Router, &file.router, flags);
                links.push(WantedLink {
                    interface: given.interface.clone(),
                    is_matched: false,
                    way,
                    capacity: given.capacity,
                    has_bare_rate: given.has_bare_rate,
                    keys: pattern.map_or_else(own, |link| Ok(link.keys))?,
                });
            }
        }
    }
    Ok(links)
}

/// One `[[link]]`, over the `defaults` of `[router]` and under the `flags`.
fn link_of_table(
    check: &Checker<'_>,
    table: &Spanned<Keys>,
    defaults: &Keys,
    flags: RouterKeys,
    earlier: &[WantedLink],
) -> Result<WantedLink> {
    let keys = table.get_ref().or(defaults);
    check.known_to(Reader::Router, &keys, &LINK_KEYS)?;
    let required = |key, example| {
        keys.get(key).ok_or_else(|| {
            let fault = format!("this link needs a line such as {key} = {example:?}");
            check.source.error(table.span(), fault)
        })
    };
    let way = check.optional(&keys.get("direction"), rcp_laws::direction)?.unwrap_or_default();
    let interface =
        check.value(&required("interface", "eth0")?, |text| interface_name(text, way, earlier))?;
    let rate = required("rate", "100mbit")?;
    let link = WantedLink {
        interface,
        is_matched: false,
        way,
        capacity: check.value(&rate, str::parse::<Capacity>)?,
        has_bare_rate: check.value(&rate, |text| anyhow::Ok(is_bare(text)))?,
        keys: check.router_keys(Reader::Router, &keys, flags)?,
    };
    check.value(&rate, |_| link.check())?;
    Ok(link)
}

fn interface_name(text: &str, way: Way, earlier: &[WantedLink]) -> Result<String> {
    let name = text.trim();
    ensure!(
        !name.is_empty() && !name.contains(|c: char| c.is_whitespace() || c.is_control()),
        "{text:?} is not an interface's name, such as eth0, or a pattern, such as veth*"
    );
    ensure!(
        earlier.iter().all(|link| link.interface != name || link.way != way),
        "{name} is given twice: give each interface one [[link]] for each `direction`"
    );
    Ok(name.to_owned())
}

fn port(text: &str) -> Result<u16> {
    let port = u16::try_from(whole_number(text)?).ok().filter(|&port| port > 0);
    port.context("a port is from 1 to 65535")
}

/// Reads `true` for the usual address, `false`, or an address.
fn metrics_address(text: &str) -> Result<Option<metrics::Address>> {
    match boolean(text) {
        Ok(is_on) => Ok(is_on.then(metrics::Address::default)),
        Err(_) => text.parse().map(Some),
    }
}

#[cfg(test)]
mod tests {
    use rcp_laws::{
        Law,
        keys::{KEYS, Key},
    };

    use super::*;

    const LINK: &str = "[[link]]\ninterface = 'a'\nrate = '1gbit'\n";

    /// The keys of a file's only link, where the table of this `header` has the key on line 2.
    fn read_key(header: &str, key: &Key, value: &str, law: Option<Law>) -> Result<RouterKeys> {
        let law = law.map(|law| format!("law = '{law}'")).unwrap_or_default();
        let rest = if header == "[router]" { LINK } else { LINK.trim_start_matches(header) };
        let steer = if ["share", "classes"].contains(&key.name()) { "steer = true" } else { "" };
        let text = format!("{header}\n{} = {value:?}\n{law}\n{steer}\n{rest}", key.name());
        Ok(plan(&Source { path: "test.toml", text: &text }, &Args::default())?.links[0].keys)
    }

    #[test]
    fn every_key_reaches_a_link_from_either_table_and_a_bad_value_gets_its_line() -> Result<()> {
        for (key, header) in KEYS.iter().flat_map(|key| [(key, "[router]"), (key, "[[link]]")]) {
            let law = Law::ALL.iter().copied().find(|law| law.uses(key.name()));
            let fault = |value| read_key(header, key, value, law).err().map(|e| e.to_string());
            assert!(
                fault("?").is_some_and(|text| text.starts_with("test.toml:2: \"?\"")),
                "{key:?}"
            );
            if law.is_some_and(|law| !law.has_router()) {
                assert!(fault(key.example()).is_some_and(|text| text.contains("has no router")));
                continue;
            }
            let mut expected = RouterKeys::default();
            expected.tuning.law = law;
            expected.extra.steer =
                ["share", "classes"].contains(&key.name()).then_some(rcp_laws::Steer::On);
            expected.set(key.name(), key.example())?;
            assert_eq!(read_key(header, key, key.example(), law)?, expected);
        }
        Ok(())
    }

    #[test]
    fn the_released_file_opens_whole() -> Result<()> {
        let text = include_str!("../../../tests/configs/version-1-eac112a.toml");
        let plan = plan_of(&Source { path: "test.toml", text })?;
        let xdp = XdpOptions { generic: true, pin_folder: Some("/sys/fs/bpf/kept".into()) };
        assert_eq!((plan.udp_port, &plan.xdp), (4000, &xdp));
        assert_eq!(plan.metrics.unwrap().to_string(), "[::1]:9100");
        let routing = format!("xdp_forward = true\n{LINK}");
        assert!(plan_of(&Source { path: "test.toml", text: &routing })?.forward);

        let described = plan.links.iter().map(|link| {
            let keys = KEYS.iter().map(Key::name);
            let given = keys.filter_map(|key| Some(format!(", {key} {}", link.keys.get(key)?)));
            let mut given: Vec<_> = given.collect();
            given.sort();
            let rate = match link.capacity {
                Capacity::Fixed(rate) => rate.to_string(),
                Capacity::Auto => "auto".to_owned(),
            };
            format!("{}: {rate}{}\n", link.name(), given.concat())
        });
        let meant = include_str!("../../../tests/release/links.txt");
        assert_eq!(described.collect::<String>(), meant);
        Ok(())
    }
}
