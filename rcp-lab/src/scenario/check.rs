//! From a file's values to a [`Scenario`], or to the line that is wrong.

use std::{ops::RangeInclusive, path::Path, str::FromStr, time::Duration};

use anyhow::{Result, bail, ensure};
use rcp_daemon::source::Source;
use rcp_laws::{Law, Settings, Weight, keys::Reader, units::parse_bytes};
use toml::Spanned;

use super::{
    FlowGroup, Kind, Link, Repeat, Scenario, ScenarioFlags, SimOptions, Tcp, Udp, classes,
    file::{self, File},
    framing::MAX_TUNNELLED_BYTES,
    habits::parse_low_water,
    links::named,
    tables::Tables,
    values::{ip_version, name, new_name, time, within},
};
use crate::keys::{self, Checker, Field, boolean, number, whole_number};

const MAX_LINKS: usize = 256;
const MAX_GROUPS: usize = 1024;
const MAX_COUNT: u32 = 1_000_000;
/// The longest that the header can hold.
const MAX_RTT: Duration = Duration::from_secs(10);
const PACKET_BYTES: RangeInclusive<u32> = 128..=1500;

pub fn scenario(source: &Source<'_>, flags: &ScenarioFlags) -> Result<Scenario> {
    let file = keys::parse::<File>(source, "scenarios")?;
    let check = Tables(Checker { source });
    check.tables(&file.link, "[[link]]", MAX_LINKS)?;
    check.tables(&file.flow, "[[flow]]", MAX_GROUPS)?;

    check.known(&file.router, &[])?;

    let file_stem = Path::new(source.path).file_stem().unwrap_or_default().to_string_lossy();
    let file_ip = check.optional(&file.ip, ip_version)?;
    let router = check.router_keys(Reader::Scenario, &file.router, flags.router)?;
    let mut scenario = Scenario {
        name: check.optional(&file.name, name)?.unwrap_or_else(|| file_stem.to_string()),
        description: check.optional(&file.description, String::from_str)?.unwrap_or_default(),
        file_stem: file_stem.into_owned(),
        path: source.path.to_owned(),
        source: source.text.to_owned(),
        duration: check.value(&file.duration, |text| {
            let duration = time(text)?;
            ensure!(!duration.is_zero(), "the duration is 0: give the time to run for");
            Ok(duration)
        })?,
        without: flags.without,
        ip: flags.ip.or(file_ip).unwrap_or_default(),
        tuning: router.tuning,
        extra: router.extra,
        sim: flags.sim.or(SimOptions {
            engine: check.optional(&file.sim.engine, str::parse)?,
            update: check.optional(&file.sim.update, str::parse)?,
            seed: check.optional(&file.sim.seed, whole_number)?.map(u64::from),
            queue_switch: check.optional(&file.sim.queue_switch, boolean)?,
            warm_start: check.optional(&file.sim.warm_start, number)?,
        }),
        tcp_model: check.optional(&file.sim.tcp, str::parse)?.unwrap_or_default(),
        compare: Vec::new(),
        steered_at: None,
        laws: Vec::new(),
        links: Vec::new(),
        flows: Vec::new(),
        classes: Default::default(),
    };
    for field in &file.compare {
        let kind = check.value(field, |text| {
            let kind: Kind = text.parse()?;
            ensure!(!scenario.kinds().contains(&kind), "{text:?} is compared twice: name it once");
            Ok(kind)
        })?;
        match kind {
            Kind::Plain(tcp) => scenario.compare.push(tcp),
            Kind::Steered => scenario.steered_at = Some(scenario.compare.len()),
        }
    }
    // A law on the command line is the only one.
    for field in file.laws.iter().filter(|_| flags.router.tuning.law.is_none()) {
        let law = check.value(field, |text| {
            let law: Law = text.parse()?;
            ensure!(!scenario.laws.contains(&law), "{text:?} is compared twice: name it once");
            ensure!(scenario.kinds().is_empty(), "give either `laws` or `compare`");
            let mut keys = router;
            keys.tuning.law = Some(law);
            Settings::from_keys(Settings::MIN_CAPACITY, keys)?;
            Ok(law)
        })?;
        scenario.laws.push(law);
    }
    for link in &file.link {
        check.add_link(link.get_ref(), &mut scenario)?;
    }
    scenario.classes = check.classes(&file, &scenario)?;
    for flow in &file.flow {
        scenario.flows.push(check.flow(flow, &scenario)?);
    }
    let kinds = file.compare.iter().chain(file.flow.iter().flat_map(|flow| &flow.get_ref().tcp));
    for field in kinds {
        check.value(field, |text| match text.parse()? {
            Kind::Steered if !scenario.laws.is_empty() => {
                bail!("give either `laws` or steered flows")
            }
            Kind::Steered => scenario.check_steering(),
            Kind::Plain(_) => Ok(()),
        })?;
    }
    if scenario.has_steered_flows() {
        scenario.steer();
    }
    check.check_classes(&file, &scenario)?;
    Ok(scenario)
}

impl Tables<'_> {
    fn flow(&self, table: &Spanned<file::Flow>, scenario: &Scenario) -> Result<FlowGroup> {
        let flow = table.get_ref();
        let route = self.route(&flow.route, &scenario.links)?;
        let links_rtt: Duration = route.iter().map(|&link| scenario.links[link].rtt).sum();
        let taken = || scenario.flows.iter().map(|other| &other.name);
        let count = |text: &str| within(whole_number(text)?, 1..=MAX_COUNT, "a count");
        let size = |text: &str| within(whole_number(text)?, PACKET_BYTES, "a packet size in bytes");
        let kind = self.optional(&flow.tcp, str::parse::<Kind>)?;
        let congestion = self.optional(&flow.congestion, Tcp::beneath_rcp)?;
        let udp = self.udp(flow)?;
        let is_quic = udp == Some(Udp::Quic);
        let usual_bytes = udp.and_then(Udp::packet_bytes).unwrap_or(*PACKET_BYTES.end());
        let group = FlowGroup {
            name: self
                .optional(&flow.name, |text| new_name(text, taken()))?
                .unwrap_or_else(|| format!("flow {}", scenario.flows.len() + 1)),
            route,
            count: self.optional(&flow.count, count)?.unwrap_or(1),
            class: self.optional(&flow.class, |name| classes::named(&scenario.classes, name))?,
            weight: self.optional(&flow.weight, str::parse)?.unwrap_or(Weight::ONE),
            rtt: links_rtt + self.optional(&flow.extra_rtt, time)?.unwrap_or_default(),
            jitter: self
                .optional(&flow.jitter, |text| {
                    let jitter = time(text)?;
                    ensure!(jitter <= MAX_RTT, "the jitter is at most {MAX_RTT:?}");
                    Ok(jitter)
                })?
                .unwrap_or_default(),
            start: self.optional(&flow.start, time)?.unwrap_or_default(),
            stagger: self.optional(&flow.stagger, time)?.unwrap_or_default(),
            stop: self.optional(&flow.stop, time)?.unwrap_or(scenario.duration),
            pacing: self.optional(&flow.pacing, str::parse)?.unwrap_or_default(),
            packet_bytes: self.optional(&flow.packet_size, size)?.unwrap_or(usual_bytes),
            tcp: kind
                .map(|kind| kind.hosts(congestion))
                .or(is_quic.then(|| congestion.unwrap_or(Tcp::Cubic))),
            udp,
            in_tunnel: self.optional(&flow.tunnel, boolean)?.unwrap_or(false),
            has_timestamps: self.optional(&flow.timestamps, boolean)?.unwrap_or(true),
            reconnects: self.optional(&flow.reconnect, boolean)?.unwrap_or(false),
            is_steered: kind == Some(Kind::Steered),
            size: self.optional(&flow.size, |text| {
                within(parse_bytes(text)?, 1..=1 << 50, "a size in bytes")
            })?,
            upload: self.optional(&flow.upload, boolean)?.unwrap_or(false),
            repeat: if udp.is_none() || is_quic { self.repeat(flow)? } else { None },
            congestion,
            notsent_lowat_bytes: self.optional(&flow.notsent_lowat, parse_low_water)?,
            arrivals: None,
            load: None,
        };
        let kinds = kind.map_or_else(|| scenario.kinds(), |kind| vec![kind]);
        let kinds = if udp.is_some() { Vec::new() } else { kinds };
        let (is_tcp, uses_rcp_tcp) = (!kinds.is_empty(), kinds.contains(&Tcp::Rcp.into()));
        let keeps_own_control = is_quic || uses_rcp_tcp || kinds.contains(&Kind::Steered);
        let (connects, is_call) = (is_tcp || is_quic, matches!(udp, Some(Udp::Call { .. })));
        let misplaced = [
            (&flow.pacing, is_tcp, "`pacing` is for UDP flows: remove it"),
            (&flow.packet_size, is_tcp, "`packet_size` is for UDP flows: remove it"),
            (&flow.size, !connects, "`size` is for TCP flows: add tcp = \"rcp\""),
            (&flow.sizes, !connects, "`sizes` is for TCP flows: add tcp = \"rcp\""),
            (&flow.every, !connects && !is_call, "`every` is for TCP flows: add tcp = \"rcp\""),
            (&flow.upload, !connects, "`upload` is for TCP flows: add tcp = \"rcp\""),
            (&flow.notsent_lowat, !is_tcp, "`notsent_lowat` is for TCP flows: add tcp = \"rcp\""),
            (
                &flow.congestion,
                !keeps_own_control,
                "`congestion` runs beneath RCP: set tcp = \"rcp\" or \"steered\"",
            ),
            (&flow.timestamps, !is_tcp, "`timestamps` is for TCP flows: remove it"),
            (
                &flow.reconnect,
                group.size.is_none() || group.repeat.is_none(),
                "`reconnect` is for a transfer that repeats: add a `size`, and `pause` or `every`",
            ),
            (&flow.weight, !group.obeys(), "only RCP has weights: remove `weight`"),
        ];
        self.refuse_misplaced(&misplaced)?;

        let (name, stop, duration) = (&group.name, group.stop, scenario.duration);
        let priced =
            scenario.laws.iter().chain(&scenario.tuning.law).find(|law| !law.stamps_rate());
        let (field, fault) = if let Some(law) = priced.filter(|_| uses_rcp_tcp) {
            (
                &flow.tcp,
                format!(
                    "TCP follows a rate, which the law {law} does not tell: use UDP flows, or another kind of TCP"
                ),
            )
        } else if group.rtt > MAX_RTT {
            (
                &flow.extra_rtt,
                format!("the round trip of {name:?} is {:?}: the limit is {MAX_RTT:?}", group.rtt),
            )
        } else if group.is_inelastic()
            && group.in_tunnel
            && group.packet_bytes > MAX_TUNNELLED_BYTES
        {
            (
                &flow.packet_size,
                format!(
                    "the tunnel carries packets of up to {MAX_TUNNELLED_BYTES} bytes: lower `packet_size`"
                ),
            )
        } else if stop > duration {
            (
                &flow.stop,
                format!(
                    "{name:?} stops at {stop:?}, after the end at {duration:?}: raise `duration`"
                ),
            )
        } else if group.start >= stop {
            (
                &flow.start,
                format!(
                    "{name:?} starts at {:?} and stops at {stop:?}: start it earlier",
                    group.start
                ),
            )
        } else if matches!(group.repeat, Some(Repeat::Every(beat)) if !group.reconnects && group.start + beat >= stop)
        {
            (&flow.every, format!("{name:?} stops before it first asks: lower `every`"))
        } else if group.last_start() >= stop {
            (
                &flow.stagger,
                format!("the last flow of {name:?} starts after its stop: lower `stagger`"),
            )
        } else {
            return self.with_arrivals(table, group, scenario);
        };
        Err(self.source.error(field.as_ref().map_or(table.span(), Spanned::span), fault))
    }

    fn route(&self, names: &Spanned<Vec<Field>>, links: &[Link]) -> Result<Vec<usize>> {
        if names.get_ref().is_empty() {
            return Err(self
                .source
                .error(names.span(), "the route is empty: name at least one link"));
        }
        let mut route = Vec::new();
        for field in names.get_ref() {
            let link = self.value(field, |name| {
                let link = named(links, name)?;
                ensure!(
                    !route.contains(&link),
                    "the route crosses {name:?} twice: name each link once"
                );
                Ok(link)
            })?;
            route.push(link);
        }
        Ok(route)
    }
}
