//! The key `udp` of a `[[flow]]` table: traffic that has neither RCP's header nor a window to steer by.

use std::time::Duration;

use anyhow::{Result, bail, ensure};
use rcp_laws::Rate;

use super::{FlowGroup, IpVersion, file, tables::Tables, values::time};

/// A call's default, which is that of most codecs.
const CALL_GAP: Duration = Duration::from_millis(20);
const MIN_CALL_GAP: Duration = Duration::from_millis(1);
const MIN_STREAM_RATE: Rate = Rate::from_bps(8e3);
const MAX_STREAM_RATE: Rate = Rate::from_bps(10e9);

/// What such flows are.
#[derive(Clone, Copy, Debug, PartialEq)]
pub(crate) enum Udp {
    /// Transfers that respond to loss and delay, and whose headers tell a router nothing.
    Quic,
    /// A small packet at each `gap`, which the far end sends back.
    Call { gap: Duration },
    /// Packets whose payload comes to `rate`, whatever happens to them.
    Stream { rate: Rate },
}

impl Udp {
    /// The IP length of its packets, if a scenario may choose another.
    pub(super) fn packet_bytes(self) -> Option<u32> {
        match self {
            Self::Quic => None,
            Self::Call { .. } => Some(228),
            Self::Stream { .. } => Some(1228),
        }
    }
}

impl FlowGroup {
    /// Whether it is of calls or streams, which send the same whatever becomes of that.
    pub(crate) fn is_inelastic(&self) -> bool {
        self.udp.is_some_and(|udp| udp != Udp::Quic)
    }

    /// The time between two packets of one of those.
    pub(crate) fn gap(&self, ip: IpVersion) -> Option<Duration> {
        match self.udp? {
            Udp::Quic => None,
            Udp::Call { gap } => Some(gap),
            Udp::Stream { rate } => Some(rate.time_for(self.payload_bytes(ip).into())),
        }
    }
}

impl Tables<'_> {
    pub(super) fn udp(&self, flow: &file::Flow) -> Result<Option<Udp>> {
        let rate = self.optional(&flow.rate, |text| {
            let rate: Rate = text.parse()?;
            ensure!(
                (MIN_STREAM_RATE..=MAX_STREAM_RATE).contains(&rate),
                "a stream's rate is from {MIN_STREAM_RATE} to {MAX_STREAM_RATE}, not {rate}"
            );
            Ok(rate)
        })?;
        let udp = self.optional(&flow.udp, |text| match (&*text.trim().to_lowercase(), rate) {
            ("quic", _) => Ok(Udp::Quic),
            ("call", _) => Ok(Udp::Call { gap: CALL_GAP }),
            ("stream", Some(rate)) => Ok(Udp::Stream { rate }),
            ("stream", None) => bail!("a stream keeps to one rate: add a `rate`"),
            _ => bail!("{text:?} is not a kind of UDP: quic, call or stream"),
        })?;
        let is_stream = matches!(udp, Some(Udp::Stream { .. }));
        let is_endless = udp.is_some_and(|udp| udp != Udp::Quic);
        const ENDLESS: &str = "a call or a stream runs from `start` to `stop`: remove this key";
        self.refuse_misplaced(&[
            (&flow.tcp, udp.is_some(), "a flow is TCP or UDP: keep one of `tcp` and `udp`"),
            (&flow.rate, !is_stream, "`rate` is for udp = \"stream\": remove it"),
            (&flow.pacing, udp.is_some(), "`pacing` is for RCP's own UDP flows: remove it"),
            (&flow.packet_size, udp == Some(Udp::Quic), "QUIC sizes its own packets: remove this"),
            (&flow.upload, is_endless, "its `route` says which way it goes: remove `upload`"),
            (&flow.every, is_stream, ENDLESS),
            (&flow.pause, is_endless, ENDLESS),
            (&flow.size, is_endless, ENDLESS),
            (&flow.sizes, is_endless, ENDLESS),
        ])?;
        let Some(Udp::Call { gap }) = udp else { return Ok(udp) };
        let every = self.optional(&flow.every, |text| {
            let gap = time(text)?;
            ensure!(gap >= MIN_CALL_GAP, "a call's packets are at least {MIN_CALL_GAP:?} apart");
            Ok(gap)
        })?;
        Ok(Some(Udp::Call { gap: every.unwrap_or(gap) }))
    }
}
