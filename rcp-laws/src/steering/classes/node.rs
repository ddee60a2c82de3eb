//! One class's controller. Rates are in bit/s, and times in seconds.
//!
//! Its *level* is the rate of a member of weight 1, as `R` is on a link. Its members are its own flows, the classes
//! with a weight beneath it, and the members of those without.

use std::time::Duration;

use rcp_common::{
    rules::Rule,
    scales::PAIR_FRAMES,
    steer::{
        Pace, Way,
        classes::{Class, Lane, Tally},
    },
};

use super::{
    super::{ONE_WEIGHT, STAMPED_TOLERANCE, pace},
    MOST_PROMISED,
};
use crate::{
    Rate,
    filter::response,
    rcp::equations,
    ruling::Ruling,
    scales::{ANSWERED_RTTS, FEW_BYTES, HEARD_RTTS, MOST, RECENT},
    units::FULL_FRAME,
};

/// A class aims at this share of its cap, so that what it has overshot is soon made up for.
const CAP_SHARE: f64 = 0.995;
/// It pays back a debt that is not free in so many loops, and unless it is a site in at least this long.
const DRAIN_LOOPS: f64 = 2.0;
const REPAYMENT_S: f64 = 0.5;
/// A site's debt is the queue of its line, so only a few frames are free. It aims at this share.
const SITE_SHARE: f64 = 0.95;
/// Its flows keep this share of what it is allowed, whatever its debt and its other traffic.
const LEAST_LEFT: f64 = 0.25;
/// A cap holds it back from the first share of that on, until it falls below the second.
const CAPPED_SHARES: [f64; 2] = [0.8, 0.4];
/// Its loop is at least as slow as it takes for so many frames, and as each of its flows takes for a pair. With fewer,
/// its load would be noise, and a flow would not have heard of its rate.
const LOOP_FRAMES: f64 = 8.0;
/// Flows with under a frame in each round trip wait for their turns, and follow later still: by so many such waits.
const WAITS_PER_LOOP: f64 = 6.0;
/// Flows that have not heard of a lower rate look like more flows, which would lower it further. So without steps, `n`
/// is free up to this multiple of what it was, and beyond that grows by a factor of e until they have.
const FREE_FACTOR: f64 = 1.5;
/// A member may be offered this multiple of all that the class is allowed, since few flows use all of their share.
const HEADROOM: f64 = 1.3;
/// A class with a weight makes up for what it has recently lacked or exceeded, by up to this logarithm of a factor.
const MOST_AMENDS: f64 = 0.4;
/// All that its least windows let through beyond their share is dropped once its excess is worth this long.
const THINNING_S: f64 = 0.4;
/// It sleeps once it has had no packet for this long.
const RECENT_S: f64 = RECENT.as_secs_f64();
/// No flow's share is lower, so none starves.
const LEAST_BPS: f64 = 8e3;

/// What a class and those beneath it have counted in a tick.
#[derive(Clone, Copy, Debug, Default)]
pub struct Sample {
    bytes: f64,
    other_bytes: f64,
    withheld_bytes: f64,
    /// The sum of the bytes times their round trips in seconds.
    byte_seconds: f64,
    /// The same for their waits in their flows' queues.
    waited_byte_seconds: f64,
    /// The weight that has come and gone, among the members of the class that is given this.
    pub joined: f64,
    pub released: f64,
    /// The level above which none of those would take more.
    pub most_level: f64,
    /// That above which none would be held to less than it has now.
    pub used_level: f64,
    /// What their minimums take, before those shrink to fit.
    promised: f64,
    /// What they carry, as far as those with a weight are allowed to.
    claimed: f64,
    is_awake: bool,
}

impl Sample {
    pub fn add(&mut self, more: &Self) {
        *self = Self {
            bytes: self.bytes + more.bytes,
            other_bytes: self.other_bytes + more.other_bytes,
            withheld_bytes: self.withheld_bytes + more.withheld_bytes,
            byte_seconds: self.byte_seconds + more.byte_seconds,
            waited_byte_seconds: self.waited_byte_seconds + more.waited_byte_seconds,
            joined: self.joined + more.joined,
            released: self.released + more.released,
            most_level: self.most_level.max(more.most_level),
            used_level: self.used_level.max(more.used_level),
            promised: self.promised + more.promised,
            claimed: self.claimed + more.claimed,
            is_awake: self.is_awake || more.is_awake,
        };
    }
}

/// What a class hands down to its members.
#[derive(Clone, Copy, Debug, Default)]
pub struct Grant {
    pub level: f64,
    /// The most that any one of them can have.
    pub most: f64,
    /// The share of each minimum that the link has room for.
    pub kept_share: f64,
    /// Bits of [`Lane::state`].
    pub state: u16,
    /// The chance that a least window loses what it lets through beyond its share.
    pub thinning: f64,
    /// What members with a weight may exceed their shares by without that, as a share of those. Least windows drive a
    /// level far down, and their class must not lose packets while the one above has room.
    pub room: f64,
    /// Whether the operator has given it a weight, or one above it.
    pub is_weighted: bool,
}

/// What the operator has set.
#[derive(Clone, Copy, Debug, Default)]
struct Limits {
    minimum: f64,
    cap: f64,
    weight: Option<f64>,
    is_exempt: bool,
    is_host: bool,
    is_site: bool,
}

#[derive(Clone, Debug, Default)]
pub struct Node {
    pub index: u32,
    /// Its parent's place in the tree.
    pub parent: usize,
    pub grant: Grant,
    limits: Limits,
    tallies: [u64; Tally::LEN],
    /// How long its own flows have sent nothing, and all beneath it.
    own_silence: f64,
    is_silent: bool,
    is_capped: bool,
    /// How long none of its own flows has followed its rate.
    own_rest: f64,
    /// The same with all beneath it.
    rest: f64,
    /// The `n` of `R = y*/n`: the weight of the members that take all that they get.
    flows: f64,
    most_flows: f64,
    /// Its level of about a round trip ago, which they follow, and its parent's present one.
    told: f64,
    parents_level: f64,
    /// What it may have now, and at any level of its parent's.
    allowed: f64,
    most: f64,
    /// What its weight is worth, and the logarithm of what it is allowed over that.
    due: f64,
    amends: f64,
    most_level: f64,
    promised: f64,
    /// The share of its minimum that there is room for.
    kept_share: f64,
    rtt_s: f64,
    /// What a byte waits in its flow's queue, which that includes.
    wait_s: f64,
    /// The `T̄` of its loop, and how far its means move in this tick.
    loop_s: f64,
    blend: f64,
    load: f64,
    own_load: f64,
    /// What its members claim, what it may carry without a loss, and by how many bytes it has lately exceeded that.
    claimed: f64,
    tolerated: f64,
    excess_bytes: f64,
    other_load: f64,
}

fn bps(pace: Pace) -> f64 {
    8.0 * pace.bytes_per_second() as f64
}

impl Node {
    /// For a class that has just woken, and whose packets have set its rate.
    pub fn new(index: u32, lane: &Lane, rtt: Duration) -> Self {
        let rate = bps(Pace::load(&lane.rate)).max(LEAST_BPS);
        Self {
            index,
            grant: Grant { level: rate, most: rate, ..Grant::default() },
            tallies: lane.tallies(),
            told: rate,
            parents_level: rate,
            allowed: rate,
            tolerated: rate,
            most: rate,
            kept_share: 1.0,
            own_rest: RECENT_S,
            rest: RECENT_S,
            rtt_s: rtt.as_secs_f64(),
            ..Self::default()
        }
    }

    /// Takes its place under a `parent`, and reads what is set for it.
    pub fn settle(&mut self, parent: usize, class: &Class, way: Way) {
        let lane = class.lane(way);
        self.parent = parent;
        self.limits = Limits {
            minimum: bps(Pace::load(&lane.minimum)),
            cap: 8e9 * Lane::COST_BYTES as f64 / lane.cost.get() as f64,
            weight: Some(f32::from_bits(lane.weight.get()).into()).filter(|&weight| weight > 0.0),
            is_host: class.host.get() != 0,
            is_exempt: lane.is_exempt.get() != 0,
            is_site: lane.is_site.get() != 0,
        };
    }

    /// What its own flows have counted in the last `elapsed`.
    pub fn read(&mut self, lane: &Lane, untimed_rtt: f64, elapsed: f64) -> Sample {
        let before = std::mem::replace(&mut self.tallies, lane.tallies());
        let count = |tally| self.tallies[tally as usize].wrapping_sub(before[tally as usize]);
        let new = |tally| count(tally) as f64;
        let (bytes, other_bytes) = (new(Tally::Bytes), new(Tally::OtherBytes));
        let rtt = Some(f64::from(lane.rtt.get()) / 1e6).filter(|&rtt| rtt > 0.0);
        let wait_s = new(Tally::WaitedMicros) / 1e6 / new(Tally::WaitedPackets).max(1.0);
        let rtt_s = rtt.unwrap_or(untimed_rtt);
        self.own_silence = if bytes > 0.0 { 0.0 } else { self.own_silence + elapsed };
        let is_awake = self.own_silence < RECENT_S;
        let [own_frame_s, flow_frame_s] =
            [self.allowed, self.told].map(|rate| 8.0 * FULL_FRAME / rate.max(LEAST_BPS));
        let flows_s =
            f64::from(PAIR_FRAMES) * flow_frame_s + WAITS_PER_LOOP * self.wait_s.min(flow_frame_s);
        self.loop_s = self.rtt_s.max(LOOP_FRAMES * own_frame_s).max(flows_s);
        self.blend = response(elapsed / self.loop_s);
        self.own_load += (rate_of(bytes, elapsed) - self.own_load) * self.blend;
        let sample = Sample {
            used_level: self.own_load,
            bytes,
            other_bytes,
            withheld_bytes: count(Tally::WithheldBytes).cast_signed() as f64,
            byte_seconds: (bytes - other_bytes).max(0.0) * rtt_s,
            waited_byte_seconds: (bytes - other_bytes).max(0.0) * wait_s,
            joined: new(Tally::Joined) / ONE_WEIGHT,
            released: new(Tally::Released) / ONE_WEIGHT,
            most_level: if is_awake { self.grant.most } else { 0.0 },
            promised: 0.0,
            claimed: self.own_load,
            is_awake,
        };
        self.own_rest = if bytes > other_bytes { 0.0 } else { self.own_rest + elapsed };
        sample
    }

    /// Takes in `all` that it and those beneath it have counted, and returns that as its parent sees it.
    pub fn count(&mut self, all: &Sample, (gain, rules): (f64, &Ruling), elapsed: f64) -> Sample {
        let held = all.bytes - all.other_bytes;
        self.load += (rate_of(all.bytes, elapsed) - self.load) * self.blend;
        self.other_load += (rate_of(all.other_bytes, elapsed) - self.other_load) * self.blend;
        if all.byte_seconds > 0.0 && held > 0.0 {
            // A flow that waits in its queue follows a new rate once that wait is over. A site's line cannot wait for that.
            let waits = if self.limits.is_site { 0.0 } else { all.waited_byte_seconds };
            self.wait_s += (waits / held - self.wait_s) * self.blend;
            self.rtt_s += ((all.byte_seconds + waits) / held - self.rtt_s) * self.blend;
        }
        (self.is_silent, self.most_level, self.promised, self.claimed) =
            (!all.is_awake, all.most_level, all.promised, all.claimed);
        let Limits { minimum, cap, weight, is_exempt, .. } = self.limits;
        if is_exempt {
            return Sample { is_awake: all.is_awake, ..Sample::default() };
        }

        let [spent, most] = [elapsed, THINNING_S].map(|time| self.tolerated * time / 8.0);
        self.excess_bytes = (self.excess_bytes + all.bytes - spent).clamp(0.0, most);

        if rules.acts(Rule::Amends, self.due > 0.0) {
            // One that leaves its share unused has nothing to make up for.
            let is_eager = self.load.max(self.flows * self.most_level) >= MOST * self.allowed;
            let lack = elapsed
                * if is_eager {
                    1.0 - rate_of(all.bytes, elapsed) / self.due
                } else {
                    -self.amends
                };
            self.amends = (self.amends + lack / RECENT_S).clamp(-MOST_AMENDS, MOST_AMENDS);
        }
        let flows =
            self.follow_load(rate_of(held + all.withheld_bytes, elapsed), (gain, rules), elapsed);
        let joined = equations::flows_after_step(flows, all.joined);
        (self.flows, self.most_flows) =
            ((joined - all.released).max(0.0), self.most_flows + all.joined);

        // Its parent need not wait for its own count to show that it has fallen silent.
        let quiet_s = f64::from(ANSWERED_RTTS) * self.loop_s;
        let was_quiet = self.rest > quiet_s;
        self.rest = if held > 0.0 { 0.0 } else { self.rest + elapsed };
        let is_quiet = self.rest > quiet_s;
        let [before, with_joined, after] =
            [(flows, was_quiet), (joined, was_quiet && is_quiet), (self.flows, is_quiet)].map(
                |(flows, is_quiet)| {
                    if rules.acts(Rule::QuietClass, is_quiet) { 0.0 } else { self.weight_of(flows) }
                },
            );
        Sample {
            joined: if self.index == 0 { all.joined } else { with_joined - before },
            released: if self.index == 0 { all.released } else { with_joined - after },
            most_level: weight
                .map_or(all.most_level.min(cap / self.flows), |weight| self.most / weight),
            used_level: weight
                .map_or(all.used_level, |weight| self.load / weight / self.amends.exp()),
            promised: (all.promised / weight.map_or(1.0, |_| MOST_PROMISED))
                .max(minimum.min(self.load / (MOST_PROMISED * self.kept_share))),
            claimed: weight.map_or(all.claimed, |_| self.load.min(self.allowed)),
            ..*all
        }
    }

    /// The `n` after a tick in which its members have sent this `load`.
    ///
    /// It is equation (6) without the queue term. As `dR/R = −dn/n`, that is `dn = −a (n − y/R) dt / T̄`.
    fn follow_load(&mut self, load: f64, (gain, rules): (f64, &Ruling), elapsed: f64) -> f64 {
        let round_trips = (elapsed / self.loop_s).min(1.0 / gain);
        let growth =
            equations::small_buffer_log_growth(gain, self.flows - load / self.told, round_trips);
        self.told += (self.grant.level - self.told) * response(elapsed / self.rtt_s);
        let (flows, one) =
            ((self.flows - growth).max(0.0), (self.allowed / self.most_level).min(1.0));
        let grown = self.most_flows * (round_trips / f64::from(HEARD_RTTS)).exp();
        self.most_flows = grown.min(FREE_FACTOR * flows).max(one);
        rules.apply(Rule::ClassWindup, flows, flows.min(self.most_flows))
    }

    /// What it counts as among its parent's members, with so many `flows`.
    fn weight_of(&self, flows: f64) -> f64 {
        let Limits { cap, weight, .. } = self.limits;
        let used = (flows * self.most_level / self.allowed).min(1.0);
        weight.map_or(flows, |weight| weight * used).min(cap / self.parents_level)
    }

    /// Takes what the class `above` grants, and finds what it has for its members. The link itself has all of that.
    pub fn divide(&mut self, above: Grant, lane: &Lane, is_link: bool, now_ns: u64) {
        (self.parents_level, self.kept_share) = (above.level, above.kept_share);
        if is_link {
            (self.allowed, self.tolerated) = (above.most, above.most);
            self.grant = Grant { thinning: self.thinning(), room: self.room(), ..above };
            return;
        }
        let Limits { minimum, weight, .. } = self.limits;
        let capped = self.capped(lane, now_ns);
        let least = (above.kept_share * minimum.max(self.promised / MOST_PROMISED)).min(capped);
        let most = above.most.min(capped).max(least);
        self.most = most;
        let level_for = |rate: f64| {
            let left = (rate - self.other_load).max(LEAST_LEFT * rate);
            // A higher level than any member follows would only be slow to come down. But a class may get a flow of its own
            // before the next tick, which a site with subscribers hardly does.
            let has_none = self.limits.is_site && self.own_silence >= RECENT_S && !self.is_silent;
            let own = if has_none { 0.0 } else { rate };
            (left / self.flows.max(f64::EPSILON)).min(HEADROOM * self.most_level.max(own))
        };
        let (level, most) = match weight {
            Some(weight) => {
                self.due = (weight * above.level).clamp(least, most);
                self.allowed = (self.due * self.amends.exp()).clamp(least, most);
                (level_for(self.allowed), self.allowed)
            }
            None => {
                let own_least = (above.kept_share * minimum).min(capped);
                let level = above.level.max(level_for(own_least)).min(level_for(most));
                self.allowed = (level * self.flows.max(1.0) + self.other_load).clamp(least, most);
                (level, most)
            }
        };
        let is_weighted = above.is_weighted || weight.is_some() && !self.limits.is_host;
        let is_bound = weight.is_some() || self.allowed >= capped;
        self.tolerated = (self.allowed * (1.0 + above.room)).min(self.most).max(self.allowed);
        let (thinning, room) =
            if is_bound { (self.thinning(), self.room()) } else { (above.thinning, above.room) };
        self.is_capped = self.load >= CAPPED_SHARES[usize::from(self.is_capped)] * capped;
        let state = bit(self.is_capped, Lane::CAPPED) | bit(self.load < minimum, Lane::GUARANTEED);
        self.grant = Grant {
            level: level.max(LEAST_BPS),
            most,
            state: state | above.state,
            thinning,
            room,
            is_weighted,
            kept_share: above.kept_share.min(MOST_PROMISED * capped / self.promised),
        };
    }

    /// What its cap lets it have, with the debt that it has now.
    fn capped(&self, lane: &Lane, now_ns: u64) -> f64 {
        let seconds = |nanos: u64| nanos as f64 / 1e9;
        let share = if self.limits.is_site {
            let lead_s = seconds(lane.lead_nanos(now_ns)) - 8.0 * FEW_BYTES / self.limits.cap;
            SITE_SHARE - lead_s.max(0.0) / (DRAIN_LOOPS * self.loop_s)
        } else {
            CAP_SHARE - seconds(lane.due_nanos(now_ns)) / REPAYMENT_S.max(DRAIN_LOOPS * self.loop_s)
        };
        self.limits.cap * share.max(LEAST_LEFT)
    }

    fn thinning(&self) -> f64 {
        self.excess_bytes / (self.tolerated * THINNING_S / 8.0)
    }

    fn room(&self) -> f64 {
        (self.tolerated / self.claimed.max(LEAST_BPS) - 1.0).max(0.0)
    }

    /// That of each of its own flows.
    pub fn share(&self) -> f64 {
        self.grant.level.min(HEADROOM * self.grant.most).max(LEAST_BPS)
    }

    /// Tells its lane of that. The link stamps the highest share of all, so each class `lowers_stamps` to its own.
    pub fn publish(&self, lane: &Lane, state: u16, lowers_stamps: bool) {
        let share = Rate::from_bps(if self.index == 0 { self.grant.level } else { self.share() });
        pace(share).store(&lane.rate);
        pace(Rate::from_bps(self.told).max(share) * STAMPED_TOLERANCE).store(&lane.stamped_rate);
        pace(Rate::from_bps(self.allowed)).store(&lane.allowed);
        pace(Rate::from_bps(self.load)).store(&lane.load);
        lane.stamp.set(if lowers_stamps { share.code().0.into() } else { 0 });
        lane.thinning.set((self.grant.thinning * f64::from(u16::MAX)) as u16);
        lane.state.set(state);
    }

    pub fn put_to_sleep(&self, lane: &Lane) {
        Pace::default().store(&lane.load);
        lane.stamp.set(0);
        lane.state.set(0);
    }

    pub fn is_silent(&self) -> bool {
        self.is_silent
    }

    /// Whether it is to get other than what its flows would.
    pub fn has_claim(&self) -> bool {
        self.limits.minimum > 0.0 || self.limits.weight.is_some()
    }

    pub fn load(&self) -> f64 {
        self.load
    }

    /// Whether it has running flows of its own.
    pub fn is_party(&self) -> bool {
        !self.limits.is_exempt && self.own_rest < RECENT_S
    }

    pub fn promised(&self) -> f64 {
        self.promised
    }
}

pub fn bit(is_so: bool, bit: u16) -> u16 {
    if is_so { bit } else { 0 }
}

fn rate_of(bytes: f64, elapsed: f64) -> f64 {
    if elapsed > 0.0 { 8.0 * bytes / elapsed } else { 0.0 }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_class_that_uses_its_shrunken_minimum_still_claims_all_of_it() {
        let (class, above) =
            (Class::default(), Grant { most: 1e7, kept_share: 0.5, ..Grant::default() });
        let lane = class.lane(Way::Out);
        pace(Rate::from_bps(8e6)).store(&lane.minimum);
        let mut node = Node::new(1, lane, Duration::from_millis(20));
        node.settle(0, &class, Way::Out);
        node.divide(above, lane, false, 0);
        let sample = Sample { bytes: 5e6, ..node.read(lane, 0.02, 10.0) };
        let promised = node.count(&sample, (0.4, &Ruling::default()), 10.0).promised;
        assert!((promised / 8e6 - 1.0).abs() < 0.01, "{promised}");
    }

    #[test]
    fn a_class_that_is_about_to_sleep_has_a_share_for_its_next_packet() {
        let (class, link) = (Class::default(), Grant { level: 5e6, most: 5e6, ..Grant::default() });
        let lane = class.lane(Way::Out);
        lane.weight.set(1_f32.to_bits());
        let mut node = Node::new(1, lane, Duration::from_millis(20));
        node.settle(0, &class, Way::Out);
        let sample = node.read(lane, 0.02, RECENT_S);
        node.count(&sample, (0.4, &Ruling::default()), RECENT_S);
        node.divide(link, lane, false, 0);
        assert!(node.is_silent() && node.share() > 3e6, "{}", node.share());
    }
}
