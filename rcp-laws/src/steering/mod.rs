//! The controller's part in steering: senders without RCP enter the one law as if they had the header.
//!
//! Their bytes count as load that follows the rate, their round trips count in `T̄`, and they make the step
//! (19). In return the fast path is told `R`, and whether the link is full.

mod classes;
mod common_wait;
mod demand;
mod fullness;
mod hosts;
mod means;
mod path;
mod two_way;

use std::time::Duration;

use rcp_common::{
    WeightCode,
    rules::Rule,
    steer::{Count, Pace, Terms, Way},
};

use self::{
    classes::Tree,
    common_wait::CommonWait,
    demand::{Demand, Sample},
    fullness::Fullness,
    means::Means,
    two_way::TwoWay,
};
pub use self::{
    hosts::host_weight,
    path::{SteerPath, SteerTotals},
};
use crate::{
    Arrivals, Controller, Rate, Steer, Weight,
    rcp::{LineSample, Steered},
    scales::{
        ANSWERED_RTTS, FEW_BYTES, HARMLESS, HEARD_RTTS, INTERVAL, MOST, PAUSE, RIPPLE, USUAL,
    },
    units::PAYLOAD_SHARE,
};

/// A weight of 1, in a header's fixed point.
const ONE_WEIGHT: f64 = (1 << WeightCode::FRACTION_BITS) as f64;

/// A flow with the header may exceed its rate by this factor, for the ripple of `R`.
const STAMPED_TOLERANCE: f64 = 1.0 + RIPPLE;

/// On a link that adapts, a flow's wait is the line's up to this multiple of what all flows have had, and a
/// little more. That is the shortest of their waits, and a little old.
const WAIT_FACTOR: u32 = 2;

/// What one link's controller keeps for steering.
#[derive(Clone, Debug)]
pub struct Steerer {
    /// Tells this table's counters from those of one that has taken its place.
    seed: u64,
    totals: SteerTotals,
    means: Means,
    fullness: Fullness,
    two_way: TwoWay,
    common_wait: CommonWait,
    demand: Demand,
    /// The highest recent `R`.
    stamped_rate: Rate,
    classes: Option<Tree>,
    /// By what factor the highest share of any class lies above `R`.
    lift: f64,
}

fn pace(rate: Rate) -> Pace {
    Pace::of((rate.bps() / 8.0) as u64)
}

impl Steerer {
    /// The steerer of this path: the `last` one, unless that was another path's.
    pub fn on(last: Option<Self>, path: SteerPath<'_>) -> Self {
        last.filter(|last| last.seed == path.seed()).unwrap_or_else(|| Self {
            seed: path.seed(),
            totals: path.totals(),
            means: Means::default(),
            fullness: Fullness::default(),
            two_way: TwoWay::default(),
            common_wait: CommonWait::new(path.waits()),
            demand: Demand::default(),
            stamped_rate: Rate::ZERO,
            classes: None,
            lift: 1.0,
        })
    }

    /// Brings what steering has counted into the `arrivals` of the last `elapsed`.
    pub fn measure(
        &mut self,
        path: SteerPath<'_>,
        controller: &Controller,
        arrivals: &mut Arrivals,
        elapsed: Duration,
    ) -> Steered {
        let (totals, rtt) = (path.totals(), controller.mean_rtt());
        let new = totals.since(&std::mem::replace(&mut self.totals, totals));
        take_out(arrivals, [Count::ExemptRcpBytes, Count::ExemptBytes].map(|one| new.get(one)));
        let offered_bytes = arrivals.bytes;
        take_out_drops(arrivals, &new, path.way());
        let stamped_bytes = arrivals.timed_bytes;
        let shapes = controller.settings().extra.shapes();
        // A flow that waits in its own queue follows `R` at once, whatever its path. This spans a few of its bursts.
        let untimed_rtt = if shapes { USUAL } else { rtt };
        add_held_flows(arrivals, &new, untimed_rtt);
        self.classes = path.classes().map(|view| Tree::of(self.classes.take(), view));
        let classes = self.classes.as_mut().zip(path.classes()).map(|(tree, view)| {
            tree.measure(
                (view, path.way()),
                controller,
                (&mut arrivals.steps, steps_of(&new)),
                [elapsed, untimed_rtt],
            )
        });
        let classes = classes.filter(|classes| classes.is_busy);
        self.means.observe(&new, [arrivals.bytes, stamped_bytes], controller.mean_rtt(), elapsed);
        self.fullness.observe((controller, path.way()), arrivals.bytes, offered_bytes, elapsed);
        // It may also follow an `R` that is old.
        let memory = PAUSE.max(HEARD_RTTS * rtt);
        self.stamped_rate = self.stamped_rate * (-elapsed.div_duration_f64(memory)).exp();

        let withheld_bytes = if !self.fullness.is_used() || self.waits_out_bursts(controller) {
            0.0
        } else if self.two_way.is_on() {
            TwoWay::added_load(path.way(), controller, &self.means).bytes_in(elapsed)
        } else {
            new.get(Count::WithheldBytes) as f64
        };
        let withheld_bytes = controller.rules().apply(Rule::WithheldLoad, 0.0, withheld_bytes);
        // A flow that waits in its own queue counts as what leaves that.
        let withheld_bytes = withheld_bytes - new.get(Count::QueuedBytes).cast_signed() as f64;
        self.demand.push(Sample {
            ns: elapsed.as_nanos() as u64,
            responsive: arrivals.timed_bytes as f64 + withheld_bytes,
            cross: arrivals.bytes.saturating_sub(arrivals.timed_bytes) as f64,
            has_windows: new.get(if classes.is_some() {
                Count::HeldBytes
            } else {
                Count::TimedBytes
            }) > 0,
            share: controller.offered_target() / controller.flows().max(1.0),
            joined: arrivals.steps.joined,
        });
        let windowed_share = self.windowed_share(controller);
        // A class that falls silent may leave room for many times the flows that stay.
        let is_counted = (windowed_share > MOST || classes.is_some()) && !controller.is_tracking();
        // Where the least windows fill the headroom, a lower `R` would not empty it. They are no reason for a
        // higher one either.
        let target = controller.offered_target().bps();
        let excess_bps =
            self.means.excess_bps.min(controller.real_capacity().bps() - target).max(0.0);
        let line = controller.settings().extra.adapt().then(|| LineSample {
            delivered_bytes: delivered_bytes(arrivals.bytes, &new, path.way()),
            wait: self.common_wait.observe(path.waits(), elapsed, rtt),
        });
        let has_queue = self.fullness.is_queueing() && self.fullness.is_used();
        let most_rate = classes
            .map(|all| if has_queue { all.used_rate.min(all.most_rate) } else { all.most_rate });
        let most_rate = most_rate.map(Rate::bps).filter(|&bps| bps > 0.0);
        let most_rate = most_rate.unwrap_or(target);
        Steered {
            has_shaper: shapes && path.way() == Way::Out,
            line,
            flows_wait: flows_wait(&new, path.way())
                .map(|wait| wait * u32::from(self.fullness.is_saturated())),
            most_flows: is_counted
                .then(|| self.demand.most_flows(controller, path.way()))
                .flatten(),
            // A queue of its own holds a flow as a window does.
            windowed_share: if shapes {
                (self.means.held_bps / controller.load().bps().max(1.0)).min(1.0)
            } else {
                windowed_share
            },
            withheld_bytes: withheld_bytes - Rate::from_bps(excess_bps).bytes_in(elapsed),
            // No steered flow is let past the target, so a higher `R` would only be slow to come down.
            least_flows: (self.means.held_bps / target).min(1.0) * target / most_rate,
        }
    }

    /// Tells the fast path how to steer, from `now` until the terms expire.
    pub fn publish(
        &mut self,
        path: SteerPath<'_>,
        controller: &Controller,
        now: Duration,
        expires: Duration,
    ) {
        let (terms, settings, target) =
            (path.terms(), controller.settings(), controller.offered_target());
        self.two_way.observe(path, controller, &self.means, now);
        self.two_way.publish(path, controller, &self.means);
        self.publish_line(path, controller);
        self.lift = self.classes.as_mut().zip(path.classes()).map_or(1.0, |(tree, view)| {
            tree.publish((view, path.way()), controller, self.fullness.is_full(), now)
        });
        self.stamped_rate = self.stamped_rate.max(controller.rate());
        // Flows of a small weight need an `R` above the target, which its ceiling may not allow.
        pace(target / controller.flows()).store(&terms.rate);
        pace(target).store(&terms.target);
        pace(self.stamped_rate * STAMPED_TOLERANCE).store(&terms.stamped_rate);
        let max_weight = settings.guards.map_or(Weight::MAX, |guards| guards.max_weight);
        terms.max_weight.set((max_weight * ONE_WEIGHT) as u64);
        terms.mean_rtt.set(controller.mean_rtt().as_micros() as u64);
        terms.openings.set(self.means.openings.round() as u64);
        terms.set_framing(settings.extra.framing());
        terms.join_quarters.set(self.join_quarters(controller).into());
        terms.off_rules.set(controller.rules().off.bits());
        // With more flows than the path holds segments, the least windows leave a queue. So some of their packets are dropped.
        let wait = controller.real_capacity().time_for(controller.mean_queue_bytes());
        let chance = wait.saturating_sub(HARMLESS).div_duration_f64(INTERVAL).min(1.0);
        let is_crowd = controller.rate().bytes_in(controller.mean_rtt()) < FEW_BYTES
            || self.fullness.is_line_slow();
        let is_crowded = chance > 0.0 && self.fullness.is_queueing() && is_crowd;
        let chance = if controller.rules().off.has(Rule::Thinning) { 0.0 } else { chance };
        controller.rules().acts(Rule::Thinning, is_crowded);
        terms.thinning.set((chance * f64::from(1 << u16::BITS)) as u64);

        terms.most_wait.set(self.most_wait(controller).as_micros().min(u32::MAX.into()) as u64);

        let (steer, bit) = (settings.extra.steer(), |is_on, bit| if is_on { bit } else { 0 });
        terms.state.set(
            bit(self.is_scarce(controller), Terms::FULL)
                | bit(settings.extra.adapt(), Terms::ADAPTS)
                | bit(controller.line_wait().is_none(), Terms::REBASES)
                | bit(is_crowded, Terms::CROWDED)
                | bit(self.fullness.is_full() || controller.flows() < 1.0, Terms::TAKES_STEPS)
                | bit(self.two_way.is_busy(), Terms::BUSY)
                | bit(self.has_room(controller), Terms::HAS_ROOM)
                | bit(controller.is_contested(), Terms::CONTESTED)
                | bit(settings.extra.shapes(), Terms::SHAPES)
                | bit(steer == Steer::On, Terms::METERS),
        );
        let steers = steer.is_on() && !settings.extra.observe();
        terms.expires.set(if steers { expires.as_nanos() as u64 } else { 0 });
    }

    /// The link's stamps are to be higher than `R` by this factor, since steering can only lower them to a class's.
    pub fn lift(&self) -> f64 {
        self.lift
    }

    /// Whether a link that shapes has only just got its queue, on top of a full load. Windows that give way to a page
    /// leave the link idle after it.
    fn waits_out_bursts(&self, controller: &Controller) -> bool {
        let is_new = self.fullness.is_used() && !self.fullness.has_lasting_queue();
        controller.rules().acts(Rule::PassingQueue, controller.settings().extra.shapes() && is_new)
    }

    /// For how many quarters of a round trip a flow has to send its share on a full link, before it makes its step. Most
    /// transfers end sooner than slow start reaches that, and many without a FIN to undo their step.
    fn join_quarters(&self, controller: &Controller) -> u32 {
        if controller.flows() < 1.0 {
            // While `R` holds no flow back, a step costs nothing.
            0
        } else if self.fullness.is_queueing() && !self.waits_out_bursts(controller) {
            1
        } else {
            4 * ANSWERED_RTTS
        }
    }

    /// Has the link's queue followed, where that is needed.
    fn publish_line(&self, path: SteerPath<'_>, controller: &Controller) {
        let (line, settings) = (&path.terms().line, controller.settings());
        let (shapes, capacity) = (settings.extra.shapes(), controller.real_capacity());
        let rate = if shapes {
            Some(settings.shaped_rate() * (capacity / settings.capacity))
        } else {
            let has_use =
                self.two_way.is_on() || self.classes.as_ref().is_some_and(Tree::has_rivals);
            (path.way() == Way::Out && has_use).then_some(capacity)
        };
        let kib_time =
            |rate: Option<Rate>| rate.map_or(0, |rate| rate.time_for(1024.0).as_nanos() as u64);
        line.nanos_per_kib.set(kib_time(rate));
        // An estimate that nobody renews must not leave the link too slow.
        line.lapsed_nanos_per_kib.set(kib_time(shapes.then(|| settings.target())));
    }

    /// The share of the load that windows hold.
    fn windowed_share(&self, controller: &Controller) -> f64 {
        (1.0 - self.means.other_bps / controller.load().bps().max(1.0)).clamp(0.0, 1.0)
    }

    /// Whether a signal to a flow above its share would do good: by shortening a queue, or by making room that
    /// flows with windows or stamps can take.
    fn is_scarce(&self, controller: &Controller) -> bool {
        let has_takers = self.means.other_bps - self.means.stamped_bps
            < (1.0 - RIPPLE) * controller.load().bps();
        self.fullness.is_overfull() || self.fullness.is_full() && has_takers
    }

    /// Whether a flow that is slow cannot be so for the link's queue.
    fn has_room(&self, controller: &Controller) -> bool {
        let has_queue = self.fullness.is_queueing() && self.fullness.is_used()
            || self.fullness.is_line_slow() && controller.line_wait() > Some(HARMLESS);
        !has_queue && !controller.is_contested()
    }

    /// How much of a flow's wait can be in the link's queue.
    fn most_wait(&self, controller: &Controller) -> Duration {
        if controller.settings().extra.adapt() {
            controller.line_wait().map_or(Duration::ZERO, |wait| WAIT_FACTOR * wait + HARMLESS)
        } else if self.fullness.is_queueing() || self.two_way.is_on() {
            Duration::MAX
        } else {
            Duration::ZERO
        }
    }
}

/// The mean wait of what has arrived in windows. The way out has its qdisc, which no delayed acknowledgement adds to.
fn flows_wait(new: &SteerTotals, way: Way) -> Option<Duration> {
    let micros = new.get(Count::WaitByteMicros).checked_div(new.get(Count::TimedBytes));
    micros.filter(|_| way == Way::In).map(Duration::from_micros)
}

/// What has crossed the line, of a link that has taken so many `bytes`. What leaves has when it is acknowledged.
fn delivered_bytes(bytes: u64, new: &SteerTotals, way: Way) -> f64 {
    match way {
        Way::Out => {
            let unanswered = bytes.saturating_sub(new.get(Count::AnsweredBytes));
            unanswered as f64 + new.get(Count::AcknowledgedBytes) as f64 / PAYLOAD_SHARE
        }
        _ => bytes as f64,
    }
}

/// What is dropped follows no rate. Were it to count as if it did, one flood would lower `R` for all.
fn take_out_drops(arrivals: &mut Arrivals, new: &SteerTotals, way: Way) {
    let (rcp, had) = (new.get(Count::DroppedRcpBytes), *arrivals);
    take_out(arrivals, [rcp, rcp + new.get(Count::DroppedOtherBytes)]);
    // On its way in it has taken the link all the same.
    if way == Way::In {
        (arrivals.bytes, arrivals.rcp_bytes) = (had.bytes, had.rcp_bytes);
    }
}

/// Takes out `all` these bytes, of which the link has counted some as `timed`.
fn take_out(arrivals: &mut Arrivals, [timed, all]: [u64; 2]) {
    let timed = timed.min(arrivals.timed_bytes);
    let kept = 1.0 - timed as f64 / arrivals.timed_bytes.max(1) as f64;
    arrivals.rtt_byte_micros = (arrivals.rtt_byte_micros as f64 * kept) as u64;
    arrivals.timed_bytes -= timed;
    arrivals.rcp_bytes -= timed;
    arrivals.bytes = arrivals.bytes.saturating_sub(all);
}

/// The weight of the steered flows that have joined, and of those that have left.
fn steps_of(new: &SteerTotals) -> [f64; 2] {
    [new.get(Count::Joined), new.get(Count::Released) + new.get(Count::Reset)]
        .map(|weight| weight as f64 / ONE_WEIGHT)
}

/// A flow whose round trip is not known counts with the `untimed_rtt`.
fn add_held_flows(arrivals: &mut Arrivals, new: &SteerTotals, untimed_rtt: Duration) {
    let held = new.get(Count::HeldBytes);
    arrivals.rcp_bytes += held;
    arrivals.rcp_packets += new.get(Count::HeldPackets);
    arrivals.timed_bytes += held;
    let untimed = held.saturating_sub(new.get(Count::TimedBytes));
    arrivals.rtt_byte_micros +=
        new.get(Count::RttByteMicros) + untimed * untimed_rtt.as_micros() as u64;
    let [joined, released] = steps_of(new);
    arrivals.steps.joined += joined;
    arrivals.steps.released += released;
    arrivals.steps.released_bps +=
        (new.get(Count::ReleasedRate) + new.get(Count::ResetRate)) as f64 * 8.0;
}
