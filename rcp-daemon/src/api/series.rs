//! A daemon's status as Prometheus's series. `docs/commands.md` lists them.

use std::collections::BTreeMap;

use anyhow::Result;
use prometheus::{
    CounterVec, GaugeVec, IntCounterVec, Opts, Registry, TextEncoder,
    proto::{Bucket, Histogram, LabelPair, Metric, MetricFamily, MetricType},
};
use rcp_common::steer::Way;

use super::{ClassStatus, Classes, DELAY_BOUNDS, LinkStatus, NoEffect, Status, SteeringStatus};
use crate::classes::Kind;

/// The labels that name a link.
const LINK: [&str; 2] = ["interface", "direction"];
/// The label that names a site, or a subscriber's.
const SITE: &str = "site";

type Gauge = (&'static str, &'static str, fn(&LinkStatus) -> f64);

const GAUGES: [Gauge; 14] = [
    (
        "reads_queue",
        "1 while the router reads the counters of the link's qdisc, or else 0.",
        |link| link.reads_queue.into(),
    ),
    ("capacity_bits_per_second", "The link's configured capacity.", |link| link.capacity_bps),
    (
        "measured_capacity_bits_per_second",
        "The capacity that the router uses for the link: less than the configured one if its shaper, its \
         queue or its flows' round trips have shown that.",
        |link| link.measured_capacity_bps,
    ),
    (
        "tracking",
        "1 while the router follows a line whose rate varies, as it always does under `adapt`, or else 0.",
        |link| link.tracking.into(),
    ),
    ("target_bits_per_second", "The load that the router aims at on the link.", |link| {
        link.target_bps
    }),
    (
        "rate_bits_per_second",
        "The fair rate at which the link lets each flow of weight 1 send. It can exceed the \
         capacity of a link that is not full, and is 0 under a law with prices.",
        |link| link.rate_bps,
    ),
    (
        "price",
        "The measure of congestion that the link signals under a law with prices, or else 0.",
        |link| link.price.unwrap_or(0.0),
    ),
    (
        "load_bits_per_second",
        "The rate of all traffic for the link, averaged over about 60 ms or a round trip.",
        |link| link.load_bps,
    ),
    (
        "mean_rtt_seconds",
        "The mean round-trip time of the link's flows, or 0 while none is known.",
        |link| link.mean_rtt_s,
    ),
    (
        "queue_bytes",
        "The length of the link's queue, read from its qdisc or estimated from its arrivals.",
        |link| link.queue_bytes,
    ),
    (
        "tick_lateness_p99_seconds",
        "The 99th percentile of how late the last 256 updates of the link's fair rate ran.",
        |link| link.tick_lateness_p99_s,
    ),
    ("idle", "1 while no RCP flow and no steered flow uses the link, or else 0.", |link| {
        link.idle.into()
    }),
    (
        "contested",
        "1 while traffic without RCP fills the link and has pushed RCP flows down to their \
         protected share, or else 0.",
        |link| link.contested.into(),
    ),
    (
        "observing",
        "1 while the link is set to measure traffic without stamping it, or else 0.",
        |link| link.observe.into(),
    ),
];

type SteeringSeries = (&'static str, &'static str, fn(&SteeringStatus) -> u64);

const STEERING_GAUGES: [SteeringSeries; 3] = [
    ("shapes", "1 while each of the link's flows has a queue, or else 0.", |steering| {
        steering.shapes.into()
    }),
    ("flows", "The flows that have a place in the table of the link's interface.", |steering| {
        steering.flows as u64
    }),
    ("max_flows", "The flows that this table has room for.", |steering| steering.max_flows as u64),
];

const STEERING_COUNTERS: [SteeringSeries; 6] = [
    ("waited", "Packets that have waited in their flow's queue.", |steering| steering.waited),
    ("bytes", "Bytes of the flows without RCP that steering holds to the fair rate.", |steering| {
        steering.bytes
    }),
    ("lowered_windows", "Acknowledgements whose window was lowered for the link.", |steering| {
        steering.lowered_windows
    }),
    ("marked", "Packets that steering has marked with ECN.", |steering| steering.marked),
    ("dropped", "Packets that steering has dropped.", |steering| steering.dropped),
    (
        "merged_acknowledgements",
        "Acknowledgements that were dropped, so that the next could narrow a coarse window.",
        |steering| steering.merged_acknowledgements,
    ),
];

type ClassSeries = (&'static str, &'static str, fn(&ClassStatus) -> Option<f64>);

/// Those whose names end in `_total` are counters.
const CLASS_SERIES: [ClassSeries; 13] = [
    (
        "added_delay_p50_seconds",
        "The median of what load adds to the class's round trips.",
        |class| Some(class.added_delay_ms?.p50 / 1e3),
    ),
    ("added_delay_p95_seconds", "The 95th percentile of that.", |class| {
        Some(class.added_delay_ms?.p95 / 1e3)
    }),
    ("load_bits_per_second", "What the class carries, with those beneath it.", |class| {
        Some(class.load_bps)
    }),
    (
        "allowed_bits_per_second",
        "The most that the class may have now, while it has traffic.",
        |class| class.allowed_bps,
    ),
    (
        "rate_bits_per_second",
        "The fair rate of the class's own flows, while it has traffic.",
        |class| class.rate_bps,
    ),
    ("min_bits_per_second", "The class's minimum.", |class| class.min_bps),
    ("max_bits_per_second", "The class's cap.", |class| class.max_bps),
    ("flows", "The class's flows that are sending.", |class| Some(class.flows as f64)),
    ("bytes_total", "Bytes that have passed in the class.", |class| Some(class.bytes as f64)),
    ("waited_total", "The class's packets that have waited in their flow's queue.", |class| {
        Some(class.waited as f64)
    }),
    ("waited_seconds_total", "The sum of those waits.", |class| Some(class.waited_s)),
    ("marked_total", "The class's packets that were marked with ECN.", |class| {
        Some(class.marked as f64)
    }),
    ("dropped_total", "The class's packets that were dropped.", |class| Some(class.dropped as f64)),
];

/// Those of them that a subscriber has.
const SUBSCRIBER_SERIES: [&str; 4] =
    ["added_delay_p50_seconds", "added_delay_p95_seconds", "bytes_total", "dropped_total"];

/// Only a link on TC ingress has a direction. The series of any other is named by its interface alone.
fn link_labels(interface: &str, way: Way) -> [&str; 2] {
    [interface, if way == Way::In { way.name() } else { "" }]
}

/// Makes families of series.
struct Families(Registry);

impl Families {
    fn gauge(&self, name: &str, help: &str) -> Result<GaugeVec> {
        self.gauge_by(&format!("link_{name}"), help, &LINK)
    }

    fn gauge_by(&self, name: &str, help: &str, labels: &[&str]) -> Result<GaugeVec> {
        let family = GaugeVec::new(Opts::new(name, help), labels)?;
        Ok(self.0.register(Box::new(family.clone())).map(|()| family)?)
    }

    /// Whether each link or host daemon has an effect, and why not.
    fn effects<'a, const N: usize>(
        &self,
        kind: &str,
        labels: [&str; N],
        all: impl Iterator<Item = ([&'a str; N], &'a [NoEffect])>,
    ) -> Result<()> {
        let help = format!("0 while the {kind} is attached but has no effect, or else 1.");
        let effective = self.gauge_by(&format!("{kind}_effective"), &help, &labels)?;
        let help = format!("1 for each cause for which the {kind} has no effect now.");
        let labels = [&labels[..], &["cause"]].concat();
        let causes = self.gauge_by(&format!("{kind}_no_effect"), &help, &labels)?;
        for (owner, no_effect) in all {
            effective.with_label_values(&owner).set(no_effect.is_empty().into());
            for why in no_effect {
                causes.with_label_values(&[&owner[..], &[&why.cause]].concat()).set(1.0);
            }
        }
        Ok(())
    }

    fn counter(&self, name: &str, help: &str, labels: &[&str]) -> Result<IntCounterVec> {
        let family = IntCounterVec::new(Opts::new(name, help), labels)?;
        Ok(self.0.register(Box::new(family.clone())).map(|()| family)?)
    }

    fn fractional_counter(&self, name: &str, help: &str, labels: &[&str]) -> Result<CounterVec> {
        let family = CounterVec::new(Opts::new(name, help), labels)?;
        Ok(self.0.register(Box::new(family.clone())).map(|()| family)?)
    }

    /// A counter of each link, which may have one more label.
    fn link_counter(&self, name: &str, help: &str, label: &[&str]) -> Result<IntCounterVec> {
        self.counter(&format!("link_{name}_total"), help, &[&LINK[..], label].concat())
    }
}

fn count(family: &IntCounterVec, owner: &[&str], counts: &BTreeMap<String, u64>) {
    for (kind, &count) in counts {
        family.with_label_values(&[owner, &[kind]].concat()).inc_by(count);
    }
}

pub(super) fn encode(status: &Status, classes: &Classes) -> Result<String> {
    let families = Families(Registry::new_custom(Some("rcp".to_owned()), None)?);
    add_links(&families, status)?;
    add_steering(&families, status)?;
    add_hosts(&families, status)?;
    add_classes(&families, classes)?;

    let mut all = families.0.gather();
    all.extend(delay_histograms(status));
    for series in all.iter_mut().flat_map(|family| family.mut_metric()) {
        let mut labels = series.take_label();
        labels
            .retain(|label| ![LINK[1], SITE].contains(&label.name()) || !label.value().is_empty());
        series.set_label(labels);
    }
    Ok(TextEncoder::new().encode_to_string(&all)?)
}

/// The crate's own histograms take samples only one at a time.
fn delay_histograms(status: &Status) -> Option<MetricFamily> {
    let series = |link: &LinkStatus| {
        let (totals, mut histogram) = (link.delay_totals?, Histogram::default());
        let buckets = DELAY_BOUNDS.into_iter().enumerate().map(|(at, bound)| {
            let mut bucket = Bucket::default();
            bucket.set_upper_bound(bound);
            bucket.set_cumulative_count(totals.bytes[..=at].iter().sum());
            bucket
        });
        histogram.set_bucket(buckets.collect());
        histogram.set_sample_count(totals.bytes.iter().sum());
        histogram.set_sample_sum(totals.byte_seconds);
        let labels = LINK.into_iter().zip(link_labels(&link.interface, link.way())).rev();
        let labels = labels.map(|(name, value)| {
            let mut label = LabelPair::default();
            label.set_name(name.to_owned());
            label.set_value(value.to_owned());
            label
        });
        let mut series = Metric::from_label(labels.collect());
        series.set_histogram(histogram);
        Some(series)
    };
    let mut family = MetricFamily::default();
    family.set_name("rcp_link_added_delay_seconds".to_owned());
    family.set_help(
        "The link's timed bytes, by what load has added to their round trips.".to_owned(),
    );
    family.set_field_type(MetricType::HISTOGRAM);
    family.set_metric(status.links.iter().filter_map(series).collect());
    Some(family).filter(|family| !family.get_metric().is_empty())
}

fn add_hosts(families: &Families, status: &Status) -> Result<()> {
    let events = families.counter(
        "host_connections_total",
        "Events of the cgroup's TCP connections, such as negotiating RCP or falling back from it.",
        &["cgroup", "event"],
    )?;
    status.hosts.iter().for_each(|host| count(&events, &[&host.cgroup], &host.connections));
    let hosts = status.hosts.iter().map(|host| ([host.cgroup.as_str()], &host.no_effect[..]));
    families.effects("host", ["cgroup"], hosts)
}

fn add_classes(families: &Families, Classes { classes, .. }: &Classes) -> Result<()> {
    let of_subscribers =
        CLASS_SERIES.into_iter().filter(|(name, ..)| SUBSCRIBER_SERIES.contains(name));
    let all = CLASS_SERIES.into_iter().map(|series| ("class", series));
    for (owner, (name, help, value)) in
        all.chain(of_subscribers.map(|series| ("subscriber", series)))
    {
        let own =
            classes.iter().filter(|one| (one.kind == Kind::Subscriber) == (owner == "subscriber"));
        let values = own.filter_map(|class| {
            let way = if class.direction == Way::In.name() { Way::In } else { Way::Out };
            let [interface, direction] = link_labels(&class.interface, way);
            let name = class.name.as_deref().unwrap_or_default();
            let (name, site) = if class.kind == Kind::Site { ("", name) } else { (name, "") };
            let site = class.parent.as_deref().filter(|_| owner == "subscriber").unwrap_or(site);
            Some(([interface, direction, name, site], value(class)?))
        });
        let (name, labels) = (format!("{owner}_{name}"), [LINK[0], LINK[1], owner, SITE]);
        if name.ends_with("_total") {
            let family = families.fractional_counter(&name, help, &labels)?;
            values.for_each(|(labels, value)| family.with_label_values(&labels).inc_by(value));
        } else {
            let family = families.gauge_by(&name, help, &labels)?;
            values.for_each(|(labels, value)| family.with_label_values(&labels).set(value));
        }
    }
    Ok(())
}

fn add_links(families: &Families, status: &Status) -> Result<()> {
    let links = || status.links.iter().map(|link| (link, link_labels(&link.interface, link.way())));
    for (name, help, value) in GAUGES {
        let family = families.gauge(name, help)?;
        links().for_each(|(link, labels)| family.with_label_values(&labels).set(value(link)));
    }
    let attached = families.gauge(
        "attached",
        "1 while the router runs on the interface, and 0 while it waits for it.",
    )?;
    for link in &status.waiting {
        attached.with_label_values(&link_labels(&link.interface, link.way())).set(0.0);
    }
    let bytes = families.link_counter(
        "bytes",
        "Bytes of the link's packets, headers included, by whether they carry an RCP header.",
        &["traffic"],
    )?;
    let requests = families.link_counter(
        "requests",
        "Requests for a rate that the link has accepted from starting flows.",
        &[],
    )?;
    let marked = families.link_counter(
        "marked",
        "Packets that the link has marked with ECN, under a law that does so.",
        &[],
    )?;
    let packets = families.link_counter(
        "packets",
        "The link's packets, by whether they were stamped with its rate, or else why not.",
        &["outcome"],
    )?;
    let limited = families.link_counter(
        "limited",
        "Times that the link has limited a sender's request, weight or first rate. For the \
         limit rtt_bytes, bytes whose reported round trip it has limited.",
        &["limit"],
    )?;
    let routes = families.link_counter(
        "routes",
        "Packets that arrived by the interface, by whether XDP forwarded them, or else why not.",
        &["route"],
    )?;
    let limited_bytes = families.link_counter(
        "limited_rtt_bytes",
        "Bytes whose reported round trip the link has limited.",
        &[],
    )?;
    let missed = families.link_counter(
        "missed_queue_readings",
        "Readings of the link's qdisc that failed, or took too long to be used.",
        &[],
    )?;
    families.effects("link", LINK, links().map(|(link, labels)| (labels, &link.no_effect[..])))?;
    if !status.links.is_empty() || !status.waiting.is_empty() {
        let help = "The warnings that `rcp-ctl status` shows for the router.";
        let warnings = families.gauge_by("router_warnings", help, &[])?;
        warnings.with_label_values::<&str>(&[]).set(status.warnings.len() as f64);
    }
    for (link, labels @ [name, direction]) in links() {
        attached.with_label_values(&labels).set(1.0);
        bytes.with_label_values(&[name, direction, "rcp"]).inc_by(link.rcp_bytes);
        let other = link.bytes.wrapping_sub(link.rcp_bytes);
        bytes.with_label_values(&[name, direction, "other"]).inc_by(other);
        requests.with_label_values(&labels).inc_by(link.requests);
        marked.with_label_values(&labels).inc_by(link.marked);
        missed.with_label_values(&labels).inc_by(link.missed_queue_readings);
        limited_bytes
            .with_label_values(&labels)
            .inc_by(link.limited.get("rtt_bytes").map_or(0, |&bytes| bytes));
        count(&packets, &labels, &link.packets);
        count(&limited, &labels, &link.limited);
        count(&routes, &labels, &link.routes);
    }
    Ok(())
}

fn add_steering(families: &Families, status: &Status) -> Result<()> {
    let links = || {
        let links = status.links.iter();
        links.filter_map(|link| {
            Some((link.steering.as_ref()?, link_labels(&link.interface, link.way())))
        })
    };
    for (name, help, value) in STEERING_GAUGES {
        let family = families.gauge(&format!("steer_{name}"), help)?;
        links()
            .for_each(|(link, labels)| family.with_label_values(&labels).set(value(link) as f64));
    }
    for (name, help, value) in STEERING_COUNTERS {
        let family = families.link_counter(&format!("steer_{name}"), help, &[])?;
        links().for_each(|(link, labels)| family.with_label_values(&labels).inc_by(value(link)));
    }
    let help = "The sum of the waits in the flows' queues.";
    let waits = families.fractional_counter("link_steer_waited_seconds_total", help, &LINK)?;
    links()
        .for_each(|(link, labels)| waits.with_label_values(&labels).inc_by(link.waited_s.max(0.0)));
    let packets = families.link_counter(
        "steer_packets",
        "The link's packets with data, by what holds their flow, or else by why no window does.",
        &["hold"],
    )?;
    links().for_each(|(link, labels)| count(&packets, &labels, &link.packets));
    let evicted = families.link_counter(
        "steer_evicted",
        "Silent connections, and handshakes, whose places in the table the link's new flows have taken.",
        &["kind"],
    )?;
    links().for_each(|(link, labels)| count(&evicted, &labels, &link.evicted));
    Ok(())
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn rare_events_have_their_series() {
        let seed = include_str!("../../../fuzz/seeds/messages/status");
        let mut status: Status = serde_json::from_str(seed).unwrap();
        let link = &mut status.links[0];
        (link.reads_queue, link.missed_queue_readings) = (true, 3);
        link.limited.insert("rtt_bytes".to_owned(), 1500);
        let page = encode(&status, &Classes::default()).unwrap();
        for line in [
            r#"rcp_link_missed_queue_readings_total{interface="wan"} 3"#,
            r#"rcp_link_limited_rtt_bytes_total{interface="wan"} 1500"#,
            r#"rcp_link_limited_total{interface="wan",limit="rtt_bytes"} 1500"#,
        ] {
            assert!(page.lines().any(|found| found == line), "{line} in {page}");
        }
    }
}
