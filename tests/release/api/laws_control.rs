//! The released routers and senders of `rcp-laws`.

use std::{
    fmt::{Debug, Display},
    str::FromStr,
    time::Duration,
};

use rcp_common::{CpuCounters, Header, LinkState, Outcome, StepCounters};
use rcp_laws::{
    Arrivals, Clock, Controller, FastPath, Feedback, Link, Literal, Pacer, Pacing, Packet,
    QueueReading, Rate, Sender, SenderConfig, Settings, Steps, Terms, Totals, Weight,
    units::ParseError,
};

use crate::pins::*;

exhaustive_struct! {
    Arrivals {
        bytes: u64,
        rcp_bytes: u64,
        rcp_packets: u64,
        timed_bytes: u64,
        rtt_byte_micros: u64,
        limited_rtt_bytes: u64,
        steps: Steps,
    }
}
implements! { Arrivals: Clone + Copy + Debug + Default + PartialEq + AutoTraits }

exhaustive_struct! { Clock { origin: Duration, count_at_origin: u64, period: Duration } }
implements! { Clock: Clone + Copy + Debug + AutoTraits }
const _: () = {
    let _: Clock = Clock::NANOSECONDS;
};

implements! { Controller: Clone + Debug + AutoTraits }
const _: () = {
    let _: fn(&Controller) -> Terms = Controller::terms;
    let _: fn(Settings, Duration) -> Controller = Controller::new;
    let _: fn(&mut Controller, Settings) = Controller::reconfigure;
    let _: fn(&mut Controller, Rate, Duration) = Controller::warm_up;
    let _: fn(&mut Controller, f64) = Controller::observe_queue;
    let _: fn(&mut Controller, QueueReading) = Controller::read_queue;
    let _: fn(&Controller) -> Option<Duration> = Controller::queue_interval;
    let _: fn(&mut Controller, Duration, Arrivals) = Controller::tick;
    let _: fn(&Controller) -> bool = Controller::is_idle;
    let _: fn(&Controller) -> Duration = Controller::tick_interval;
    let _: fn(&Controller) -> f64 = Controller::flows;
    let _: fn(&Controller) -> Rate = Controller::ceiling;
    let _: fn(&Controller) -> Rate = Controller::rate;
    let _: fn(&Controller) -> Rate = Controller::real_capacity;
    let _: fn(&Controller) -> Rate = Controller::offered_target;
    let _: fn(&Controller) -> bool = Controller::is_contested;
    let _: fn(&Controller) -> f64 = Controller::queue_bytes;
    let _: fn(&Controller) -> Rate = Controller::load;
    let _: fn(&Controller) -> Duration = Controller::mean_rtt;
    let _: fn(&Controller) -> &Settings = Controller::settings;
};

exhaustive_struct! {
    FastPath<'static> {
        state: &'static LinkState,
        cpus: &'static [CpuCounters],
        clock: Clock,
    }
}
implements! { FastPath<'static>: Clone + Copy + Debug + AutoTraits }

exhaustive_struct! {
    Feedback {
        header: Header,
        sequence: u64,
        sent: Duration,
        received: u64,
        report: u32,
    }
}
implements! { Feedback: Clone + Copy + Debug + AutoTraits }

implements! { Link: Clone + Debug + AutoTraits }
const _: () = {
    let _: fn(Settings, FastPath<'_>, Duration) -> Link = Link::start;
    let _: fn(Controller, FastPath<'_>, Duration) -> Link = Link::resume;
    let _: fn(&mut Link, Settings, FastPath<'_>, Duration) = Link::reconfigure;
    let _: fn(&mut Link, FastPath<'_>, Duration) = Link::tick;
    let _: fn(&Link) -> Duration = Link::tick_interval;
    let _: fn(&Link) -> Option<f64> = Link::price;
    let _: fn(&Link) -> &Controller = Link::controller;
    let _: fn(&mut Link) -> &mut Controller = Link::controller_mut;
    let _: fn(&Link) -> &Totals = Link::totals;
};

implements! { Literal: Clone + Debug + AutoTraits }
const _: () = {
    let _: fn(Settings, &LinkState, Rate) -> Literal = Literal::start;
    let _: fn(&mut Literal, f64, Duration) = Literal::observe_rtt;
    let _: fn(&mut Literal, &LinkState, f64, f64, f64) = Literal::advance;
};

implements! { Pacer: Clone + Debug + AutoTraits }
const _: () = {
    let _: fn(Pacing, u64, Duration) -> Pacer = Pacer::new;
    let _: fn(Pacer) -> Pacer = Pacer::without_jitter;
    let _: fn(&mut Pacer, Duration) = Pacer::start_within;
    let _: fn(&Pacer) -> Duration = Pacer::deadline;
    let _: fn(&mut Pacer, Duration, Duration) = Pacer::set_gap;
    let _: fn(&mut Pacer, Duration) = Pacer::on_send;
};

fieldless_enum! { Pacing { Periodic = 0, Poisson = 1 } }
implements! {
    Pacing: Clone + Copy + Debug + Default + Display + Eq + FromStr<Err = ParseError>
        + PartialEq + AutoTraits
}
const _: () = {
    let _: fn(Pacing) -> &'static str = Pacing::name;
    const fn name(this: Pacing) -> &'static str {
        Pacing::name(this)
    }
};

exhaustive_struct! { Packet { header: Header, has_data: bool, sequence: u64, poll: bool } }
implements! { Packet: Clone + Copy + Debug + AutoTraits }

exhaustive_struct! {
    QueueReading {
        at: Duration,
        sent_bytes: u64,
        backlog_bytes: u64,
        drops: u64,
    }
}
implements! { QueueReading: Clone + Copy + Debug + PartialEq + AutoTraits }

implements! { Sender: Debug + Send + Unpin }
const _: () = {
    let _: fn(SenderConfig, Duration) -> Sender = Sender::new;
    let _: fn(Sender, &Settings) -> Sender = Sender::under;
    let _: fn(&mut Sender, u64) = Sender::set_backlog;
    let _: fn(&Sender) -> Duration = Sender::deadline;
    let _: fn(&mut Sender, Duration) -> Option<Packet> = Sender::next_packet;
    let _: fn(&mut Sender) -> Packet = Sender::release;
    let _: fn(&mut Sender, Duration, &Feedback) -> bool = Sender::on_feedback;
    let _: fn(&Sender) -> Option<Rate> = Sender::rate;
    let _: fn(&Sender) -> Option<Rate> = Sender::grant;
    let _: fn(&Sender) -> bool = Sender::is_covered;
    let _: fn(&Sender) -> Option<Duration> = Sender::rtt;
};

exhaustive_struct! {
    SenderConfig {
        weight: Weight,
        wire_bytes: u32,
        ttl: u8,
        pacing: Pacing,
        seed: u64,
    }
}
implements! { SenderConfig: Clone + Copy + Debug + AutoTraits }

exhaustive_struct! {
    Steps {
        requested: f64,
        reserved: f64,
        charged: f64,
        joined: f64,
        claimed: f64,
        refused: f64,
        released: f64,
        released_bps: f64,
    }
}
implements! { Steps: Clone + Copy + Debug + Default + PartialEq + AutoTraits }

public_fields! { Terms { step_share: f64, headroom: f64, closed: bool } }
implements! { Terms: Clone + Copy + Debug + PartialEq + AutoTraits }

exhaustive_struct! {
    Totals {
        rcp_bytes: u64,
        other_bytes: u64,
        untimed_bytes: u64,
        rtt_byte_micros: u64,
        limited_rtt_bytes: u64,
        steps: StepCounters<u64>,
        packets: [u64; 13],
    }
}
implements! { Totals: Clone + Copy + Debug + Default + Eq + PartialEq + AutoTraits }
const _: () = {
    let _: fn(&[CpuCounters]) -> Totals = Totals::read;
    let _: fn(&Totals) -> u64 = Totals::bytes;
    let _: fn(&Totals, Outcome) -> u64 = Totals::count;
};
