//! The one table of a router's keys.
//!
//! A new key goes under `extra`, and its value is then `settings.extra.NAME()`. The keys under `tuning`
//! are the fields of [`Tuning`], which is released and cannot grow.
//!
//! | Line of an entry | Meaning |
//! | --- | --- |
//! | `default` | The value where the key is not given. |
//! | `format` | Reads the value, refuses a bad one, and spells it. |
//! | `flag` | Whether the flag takes a value. |
//! | `up_to` | The last [`Reader`](super::Reader) that takes the key. |
//! | `example` | A valid value. A test tries it as a flag, in each file and in a sweep. |
//! | `help` | The line in `--help`. A law that lists the key may add its own. |
//! | `check` | Optional: `\|keys\|` gives the cause and the fix if the other keys rule this one out. |

use rcp_common::Framing;

use super::{
    declare::{Slot, declare_keys},
    format::*,
    key::{
        FlagForm::*,
        Key,
        Reader::{Router, Scenario, Sender},
    },
};
use crate::{
    Alpha,
    settings::{
        law::Law,
        protocols::Protocols,
        rule::Rule,
        steer::{Preset, Shape, Share, Steer},
        tuning::{Hook, Tuning},
    },
    units::*,
};

fn why_not_steer(keys: &RouterKeys) -> Option<String> {
    let law = keys.law();
    if !keys.extra.steer().is_on() {
        None
    } else if !law.stamps_rate() {
        Some(format!(
            "steering needs a fair rate, and the law {law} has none: drop `steer` or `law`"
        ))
    } else {
        (keys.tuning.hook == Some(Hook::Xdp)).then(|| {
            "steering works on TC, in both directions: for what arrives, use --ingress or \
             `direction = \"in\"` in place of the hook xdp"
                .to_owned()
        })
    }
}

fn why_not_shape(keys: &RouterKeys) -> Option<String> {
    let fault = match (keys.extra.shape(), keys.extra.steer) {
        (Shape::Off | Shape::Auto, _) | (_, Some(Steer::On | Steer::Off)) => {
            return None;
        }
        (_, Some(Steer::Windows)) => {
            "a queue has to mark or drop in the end: use `steer` without `windows`, or drop `shape`"
        }
        _ => "only steering can give each flow a queue: add `steer`, or drop `shape`",
    };
    Some(fault.to_owned())
}

impl ExtraKeys {
    /// Whether the link is to give each flow a queue.
    pub fn shapes(&self) -> bool {
        self.shape() != Shape::Off && self.steer() == Steer::On && !self.observe()
    }

    /// Whether the link needs steering's table of flows: to steer them, or to time their round trips.
    pub fn follows_flows(&self) -> bool {
        self.steer().is_on() || self.adapt()
    }
}

fn why_not_adapt(keys: &RouterKeys) -> Option<String> {
    let (law, tuning) = (keys.law(), &keys.tuning);
    let fault = if law != Law::default() {
        format!("the law {law} keeps to the rate that it is given: drop `adapt` or `law`")
    } else if tuning.literal {
        "a literal link keeps to the rate that it is given: drop `adapt` or `literal`".to_owned()
    } else if tuning.hook == Some(Hook::Xdp) {
        "round trips are timed on TC: for what arrives, use --ingress or `direction = \"in\"` in place \
         of the hook xdp".to_owned()
    } else {
        return None;
    };
    keys.extra.adapt().then_some(fault)
}

declare_keys! {
    extra {
        framing: Option<Framing> {
            default: None,
            format: FRAMING,
            flag: Value("WORDS"),
            up_to: Router,
            example: "pppoe-ptm",
            help: "The overhead that the line adds to each packet, in the cake qdisc's words, such as \
                   ethernet or \"overhead 44 mpu 84\"",
        }
        steer: Steer {
            default: Steer::Off,
            format: own::<Steer>(),
            flag: SwitchOrValue("windows"),
            up_to: Scenario,
            example: "windows",
            help: "Hold senders without RCP to the fair rate too: TCP by its windows, and all else by \
                   ECN marks and drops; --steer=windows never marks or drops",
            check: why_not_steer,
        }
        shape: Shape {
            default: Shape::Off,
            format: own::<Shape>(),
            flag: SwitchOrValue("auto"),
            up_to: Scenario,
            example: "auto",
            help: "With --steer, let a flow above its share wait in a queue of its own before it loses a \
                   packet; --shape=auto goes on without where the kernel or another qdisc prevents that",
            check: why_not_shape,
        }
        share: Share {
            default: Share::Flow,
            format: own::<Share>(),
            flag: Value("flow|host"),
            up_to: Router,
            example: "host",
            help: "Whether steering divides a link among its flows, or first among the hosts on the \
                   router's side",
            check: |keys| {
                let is_idle = keys.extra.share() == Share::Host && keys.extra.steer.is_none();
                is_idle.then(|| "only steering can divide a link among hosts: add `steer`".to_owned())
            },
        }
        classes: Preset {
            default: Preset::None,
            format: own::<Preset>(),
            flag: Value("diffserv|none"),
            up_to: Router,
            example: "diffserv",
            help: "Ready-made classes for a link that steers: diffserv protects what is marked as voice or \
                   video, and has bulk yield",
            check: |keys| {
                let is_idle = keys.extra.classes() != Preset::None && keys.extra.steer.is_none();
                is_idle.then(|| "only steering can hold classes to their rates: add `steer`".to_owned())
            },
        }
        max_flows: u32 {
            default: 65_536,
            format: FLOWS,
            flag: Value("N"),
            up_to: Router,
            example: "4096",
            help: "The most flows that steering follows on one interface; each takes 256 bytes",
        }
        adapt: bool {
            default: false,
            format: BOOLEAN,
            flag: Switch,
            up_to: Scenario,
            example: "true",
            help: "Take the link's rate for its highest, and find the line's own from the flows' round \
                   trips, wherever its queue is",
            check: why_not_adapt,
        }
        min_rate: Rate {
            default: Rate::ZERO,
            format: RATE,
            flag: Value("RATE"),
            up_to: Scenario,
            example: "1mbit",
            help: "The lowest capacity that the router takes a line to have [default: a 256th of its rate]",
        }
        follow_shaper: bool {
            default: true,
            format: BOOLEAN,
            flag: Value("true|false"),
            up_to: Scenario,
            example: "false",
            help: "Take the rate of the interface's shaper for the capacity while that is lower than the \
                   link's rate, and follow each change of it",
        }
        observe: bool {
            default: false,
            format: BOOLEAN,
            flag: Switch,
            up_to: Router,
            example: "true",
            help: "Measure the traffic and compute the fair rate, but change no packet",
        }
        wait: bool {
            default: false,
            format: BOOLEAN,
            flag: Switch,
            up_to: Router,
            example: "true",
            help: "Start even if an interface does not exist yet, and attach to it when it appears",
        }
    }

    tuning {
        alpha in tuning {
            format: own::<Alpha>(),
            flag: Value("ALPHA"),
            up_to: Sender,
            example: "2",
            help: "Fairness to flows that cross several full links, from 0.5 to 8 or max-min; a higher \
                   value gives them more [default: 1]",
        }
        utilization in tuning {
            format: NUMBER,
            flag: Value("U"),
            up_to: Scenario,
            example: "0.9",
            help: "The share of the link's capacity that the router tries to fill, from 0.1 to 1 \
                   [default: 0.95, or 1 with --queue-weight]",
        }
        gain in tuning {
            format: NUMBER,
            flag: Value("A"),
            up_to: Sender,
            example: "0.3",
            help: "How strongly the law reacts to a change of load; too high a gain makes rates oscillate",
        }
        queue_weight in tuning {
            format: NUMBER,
            flag: Value("B"),
            up_to: Scenario,
            example: "0.022",
            help: "How strongly the queue that is expected at the present load lowers the fair rate; \
                   0.022 holds the link at 90%",
        }
        force in tuning {
            format: BOOLEAN,
            flag: Switch,
            up_to: Sender,
            example: "true",
            help: "Accept a gain so high that rates oscillate",
        }
        hook in tuning {
            format: own::<Hook>(),
            flag: Value("tc|xdp"),
            up_to: Scenario,
            example: "xdp",
            help: "Control the packets that leave by the interface (tc), or those that arrive by it \
                   (xdp) [default: tc]",
        }
        law in tuning {
            format: own::<Law>(),
            flag: Value("NAME"),
            up_to: Sender,
            example: "mkc",
            help: "The congestion control algorithm, which routers and senders must share",
        }
        beta in tuning {
            format: NUMBER,
            flag: Value("BETA"),
            up_to: Scenario,
            example: "0.1",
            help: "A second parameter, whose meaning depends on the law",
        }
        literal in tuning {
            format: BOOLEAN,
            flag: Switch,
            up_to: Scenario,
            example: "true",
            help: "Run the published equations alone, without the protections against short flows, \
                   other traffic and false headers",
        }
        protected_share in tuning {
            format: NUMBER,
            flag: Value("SHARE"),
            up_to: Scenario,
            example: "0.25",
            help: "The share of the target load that the router keeps offering to RCP flows when other \
                   traffic fills the link [default: 0.5]",
        }
        max_weight in tuning {
            format: NUMBER,
            flag: Value("W"),
            up_to: Scenario,
            example: "8",
            help: "When a flow starts or ends, count its weight as at most this many flows \
                   [default: 32]",
        }
        max_request_rate in tuning {
            format: NUMBER,
            flag: Value("N"),
            up_to: Scenario,
            example: "1000",
            help: "The most new flows a second for which the router lowers the fair rate in advance \
                   [default: one for each 8 full packets of capacity, at least 100]",
        }
        step in tuning.params {
            format: STEP,
            flag: Value("TIME"),
            up_to: Sender,
            example: "20ms",
            help: "The time between two changes of a sender's rate, from 1ms to 1s",
        }
        increase in tuning.params {
            format: RATE,
            flag: Value("RATE"),
            up_to: Sender,
            example: "1mbit",
            help: "How fast a sender raises its rate, before the routers' price holds it back",
        }
        backlog in tuning.params {
            format: BACKLOG,
            flag: Value("BYTES"),
            up_to: Sender,
            example: "24kB",
            help: "A sender's rate is this many bytes, divided by the delay that its path's routers stamp",
        }
        peak in tuning.params {
            format: RATE,
            flag: Value("RATE"),
            up_to: Sender,
            example: "1gbit",
            help: "The rate of a flow on an empty path, which falls exponentially as the delay grows",
        }
        rule in tuning.params {
            format: own::<Rule>(),
            flag: Value("RULE"),
            up_to: Sender,
            example: "reno",
            help: "How a sender's window grows, and shrinks at an ECN mark: unbiased, reno, multcp, \
                   scalable, or four numbers \"a b n m\"",
        }
        protocols in tuning.params {
            format: own::<Protocols>(),
            flag: Value("LIST"),
            up_to: Sender,
            example: "rap bias",
            help: "The parts of the algorithm that run: any of rap, bias, prp, rrp, brp and fairness",
        }
    }
}
