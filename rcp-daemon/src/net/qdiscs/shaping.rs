//! What passes shapers that stand in a row or side by side.
//!
//! Shapers count a packet's bytes in different ways. To compare them, rates here are the bit/s of full frames
//! as they are handed to the qdisc.

use rcp_common::Framing;
use rcp_laws::Rate;

/// The IP length of a full frame.
pub const FULL_PACKET: u32 = 1500;

/// One thing that limits a rate.
#[derive(Clone, Debug, PartialEq)]
pub struct Limit {
    /// What passes it. It is infinite if nothing limits.
    pub bps: f64,
    /// What it was set to.
    set_bps: f64,
    /// What it counts a packet as, if not as its frame.
    pub framing: Option<Framing>,
    /// What it is, such as `htb class 1:11 of eth0`.
    pub by: String,
}

/// What `framing` counts for each byte of a full frame that has a link header of this length.
pub fn cost(framing: Option<Framing>, header: i16) -> f64 {
    let frame = f64::from(FULL_PACKET) + f64::from(header);
    framing.map_or(1.0, |framing| f64::from(framing.wire_bytes(FULL_PACKET, 1).max(1)) / frame)
}

impl Limit {
    pub const NONE: Self =
        Self { bps: f64::INFINITY, set_bps: f64::INFINITY, framing: None, by: String::new() };

    pub fn new(set_bps: f64, framing: Option<Framing>, header: i16, by: String) -> Self {
        Self { bps: set_bps / cost(framing, header), set_bps, framing, by }
    }

    /// What it was set to, if it limits.
    pub fn rate(&self) -> Option<Rate> {
        self.set_bps.is_finite().then(|| Rate::from_bps(self.set_bps))
    }

    pub fn min(self, other: Self) -> Self {
        if other.bps < self.bps { other } else { self }
    }
}

/// What passes, by where filters, priorities and hashes may send it.
#[derive(Clone, Debug, PartialEq)]
pub struct Shaping {
    /// For traffic that nothing classifies. None if that depends on the flow or its destination.
    pub usual: Option<Limit>,
    /// For traffic that all takes the slowest way.
    pub least: Limit,
    /// The bit/s of traffic that fills every way.
    pub most: f64,
}

impl Shaping {
    pub const NONE: Self =
        Self { usual: Some(Limit::NONE), least: Limit::NONE, most: f64::INFINITY };

    /// One limit for all traffic.
    pub fn of(limit: Limit) -> Self {
        Self { most: limit.bps, usual: Some(limit.clone()), least: limit }
    }

    /// Traffic passes this, and then `next`.
    pub fn then(self, next: Self) -> Self {
        // Which way a flow takes does not matter if even the slowest is fast enough.
        let hides =
            |known: Option<Limit>, other: &Self| known.filter(|one| one.bps <= other.least.bps);
        let usual = match (self.usual.clone(), next.usual.clone()) {
            (Some(one), Some(other)) => Some(one.min(other)),
            (one, other) => hides(one, &next).or(hides(other, &self)),
        };
        Self { usual, least: self.least.min(next.least), most: self.most.min(next.most) }
    }

    /// Each packet takes one of these `ways`, and that of place `usual` if nothing classifies it.
    pub fn either(ways: &[Self], usual: Option<usize>) -> Self {
        let least = ways.iter().map(|way| way.least.clone()).fold(Limit::NONE, Limit::min);
        let usual = match usual.or((ways.len() == 1).then_some(0)).and_then(|at| ways.get(at)) {
            Some(way) => way.usual.clone(),
            None => least.rate().is_none().then_some(Limit::NONE),
        };
        let most = ways.iter().map(|way| way.most).reduce(|sum, most| sum + most);
        Self { usual, least, most: most.unwrap_or(f64::INFINITY) }
    }

    /// Some of the traffic passes this, and the usual does not.
    pub fn aside(self) -> Self {
        Self::either(&[Self::NONE, self], Some(0))
    }

    /// Adds the device to the names of its limits.
    pub fn on(mut self, device: &str) -> Self {
        for limit in self.usual.iter_mut().chain([&mut self.least]) {
            limit.by = format!("{} of {device}", limit.by);
        }
        self
    }

    /// [`Self::most`] for a link that counts by `framing`.
    pub fn most_as(&self, framing: Option<Framing>, header: i16) -> Option<Rate> {
        let bps = (self.most * cost(framing, header)).round();
        bps.is_finite().then(|| Rate::from_bps(bps))
    }
}
