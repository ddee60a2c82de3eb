//! What one direction of SQM's queue does beside shaping, and what of that rcp lacks.

use rcp_common::steer::Way;

use super::sqm::Queue;

const SCRIPTS: [&str; 5] =
    ["piece_of_cake.qos", "layer_cake.qos", "simple.qos", "simplest.qos", "simplest_tbf.qos"];
/// cake's words that have a value.
const WITH_VALUES: [&str; 6] = ["bandwidth", "rtt", "memlimit", "fwmark", "overhead", "mpu"];
const RTTS: [&str; 8] = [
    "datacentre",
    "lan",
    "metro",
    "regional",
    "internet",
    "oceanic",
    "satellite",
    "interplanetary",
];

#[derive(Debug, Default, PartialEq)]
pub struct Policy {
    pub has_tins: bool,
    pub isolates_hosts: bool,
    pub adapts: bool,
    /// Each thing with what rcp does instead.
    pub lost: Vec<String>,
}

impl Policy {
    pub fn of(queue: &Queue, way: Way) -> Self {
        let script = queue.text("SCRIPT").unwrap_or("simple.qos");
        let (is_cake, is_in) = (queue.is_cake(), way == Way::In);
        let is_set = |keys: &[&str]| keys.iter().find_map(|key| queue.text(key)) != Some("0");
        let trusts = !is_in || !is_set(&["IGNORE_DSCP_INGRESS", "IGNORE_DSCP", "SQUASH_INGRESS"]);
        let is_layered = ["layer_cake.qos", "simple.qos"].contains(&script);
        let mut tins = (is_layered && trusts).then_some("diffserv3");
        let mut washes = is_in
            && (is_layered || script == SCRIPTS[0])
            && is_set(&["ZERO_DSCP_INGRESS", "ZERO_DSCP", "SQUASH_DSCP"]);
        let mut policy = Self { isolates_hosts: is_cake, ..Self::default() };
        let mut lost = Vec::new();
        let mut lose = |what: &str, instead: &str| lost.push(format!("{what}: {instead}"));
        if !SCRIPTS.contains(&script) {
            lose(&format!("what the script {script} does"), "write its rules as classes");
        }
        let options = queue.options(way).map_or("", |options| options.text.as_str());
        let mut words = options.split_whitespace().filter(|_| is_cake);
        let mut thins = false;
        while let Some(word) = words.next() {
            let value = WITH_VALUES.contains(&word).then(|| words.next()).flatten();
            let whole = value.map_or(word.to_owned(), |value| format!("{word} {value}"));
            match word {
                "besteffort" => tins = None,
                "diffserv3" | "diffserv4" | "diffserv8" | "precedence" => tins = Some(word),
                "flowblind" | "flows" => policy.isolates_hosts = false,
                "srchost" | "dsthost" | "hosts" | "dual-srchost" | "dual-dsthost"
                | "triple-isolate" => {
                    policy.isolates_hosts = true;
                }
                "autorate-ingress" | "bandwidth" | "unlimited" => {
                    policy.adapts = word.starts_with('a')
                }
                "wash" | "nowash" => washes = word == "wash",
                "ack-filter" | "ack-filter-aggressive" | "no-ack-filter" => {
                    thins = word.starts_with('a')
                }
                "fwmark" => lose(&whole, "give a class the `mark`"),
                "memlimit" => lose(&whole, "rcp's queues are limited by time"),
                _ if word == "rtt" || RTTS.contains(&word) => {
                    lose(&whole, "rcp measures round trips")
                }
                // The framing has the others, or they change nothing that rcp would not do.
                _ => {}
            }
        }
        if !is_cake && !options.is_empty() {
            lose(&format!("the qdisc's options {options:?}"), "rcp has queues of its own");
        }
        if let Some(tins) = tins.filter(|&tins| tins != "diffserv4") {
            lose(
                &format!("the exact tins of {tins}"),
                "rcp has those of diffserv4, in both directions",
            );
        }
        if washes {
            lose("wash", "rcp changes no DSCP, so clear it in the firewall");
        }
        if thins {
            lose("ack-filter", "rcp passes all acknowledgements");
        }
        if queue.text(if is_in { "IECN" } else { "EECN" }) == Some("NOECN") && !is_cake {
            lose("NOECN", "rcp marks what can be marked");
        }
        for key in if is_in { ["ILIMIT", "ITARGET"] } else { ["ELIMIT", "ETARGET"] } {
            if let Some(value) = queue.text(key).filter(|&value| value != "auto" && !is_cake) {
                lose(&format!("{key}={value}"), "rcp sizes its queues itself");
            }
        }
        Self { has_tins: tins.is_some(), lost, ..policy }
    }
}

#[cfg(test)]
mod tests {
    use super::{super::sqm, *};
    use crate::settings::source::Source;

    #[test]
    fn the_script_sets_cakes_defaults_and_the_last_option_wins() {
        for (text, way, expected, lost) in [
            ("SCRIPT=layer_cake.qos", Way::Out, [true, true, false], "diffserv3"),
            ("SCRIPT=layer_cake.qos", Way::In, [false, true, false], "wash"),
            (
                "SCRIPT=layer_cake.qos SQUASH_INGRESS=0 IQDISC_OPTS='diffserv4 nowash'",
                Way::In,
                [true, true, false],
                "",
            ),
            ("SCRIPT=piece_of_cake.qos EQDISC_OPTS='dual-srchost flows'", Way::Out, [false; 3], ""),
            (
                "SCRIPT=piece_of_cake.qos EQDISC_OPTS='diffserv4 rtt 50ms'",
                Way::Out,
                [true, true, false],
                "rtt 50ms",
            ),
            (
                "QDISC=cake SCRIPT=own.qos IQDISC_OPTS=autorate-ingress",
                Way::In,
                [false, true, true],
                "own.qos",
            ),
            ("SCRIPT=simplest.qos EQDISC_OPTS='flows 256'", Way::Out, [false; 3], "flows 256"),
            ("SCRIPT=simple.qos", Way::Out, [true, false, false], "diffserv3"),
        ] {
            let queues = sqm::parse(&Source { path: "sqm", text }).unwrap();
            let policy = Policy::of(&queues[0], way);
            assert_eq!([policy.has_tins, policy.isolates_hosts, policy.adapts], expected, "{text}");
            assert_eq!(policy.lost.len(), usize::from(!lost.is_empty()), "{policy:?}");
            assert!(policy.lost.concat().contains(lost), "{policy:?}");
        }
    }
}
