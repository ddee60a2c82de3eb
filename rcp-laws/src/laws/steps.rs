//! A sender's steps, one for each of a link's intervals, and the rate that the link measured in it.

use std::{collections::VecDeque, time::Duration};

use rcp_common::RateCode;

use super::Heard;
use crate::Rate;

/// What a flow has sent, by its rates.
#[derive(Debug, Default)]
pub struct History(VecDeque<(Duration, f64)>);

impl History {
    /// Takes in the rate since the last feedback, and forgets all but `span` before the answered packet.
    pub fn record(&mut self, heard: &Heard<'_>, span: Duration) {
        let (last, bytes) = self.0.back().copied().unwrap_or((heard.now, 0.0));
        self.0
            .push_back((heard.now, bytes + heard.sending.bytes_in(heard.now.saturating_sub(last))));
        while self.0.get(1).is_some_and(|&(time, _)| time + span < heard.feedback.sent) {
            self.0.pop_front();
        }
    }

    /// The mean rate over the `span` before `end`.
    pub fn mean(&self, end: Duration, span: Duration) -> Rate {
        Rate::from_bps(
            8.0 * (self.sent(end) - self.sent(end.saturating_sub(span))) / span.as_secs_f64(),
        )
    }

    fn sent(&self, time: Duration) -> f64 {
        let next = self.0.partition_point(|&(at, _)| at <= time);
        match (next.checked_sub(1).and_then(|last| self.0.get(last)), self.0.get(next)) {
            (Some(&(from, before)), Some(&(to, after))) => {
                before + (after - before) * (time - from).div_duration_f64(to - from)
            }
            (last, next) => last.or(next).map_or(0.0, |&(_, bytes)| bytes),
        }
    }
}

/// Links change their stamp at the end of each interval, so a new echo marks one.
#[derive(Debug)]
pub struct Steps {
    pub interval: Duration,
    history: History,
    /// The last echo, and when the packet of the last step was sent.
    last: Option<(RateCode, Duration)>,
}

impl Steps {
    pub fn new(interval: Duration) -> Self {
        Self { interval, history: History::default(), last: None }
    }

    /// If it is time for a step, the flow's rate in the interval that the echo is about: x(n − D).
    pub fn due(&mut self, heard: &Heard<'_>) -> Option<Rate> {
        let (echo, sent) = (heard.feedback.header.echo, heard.feedback.sent);
        self.history.record(heard, self.interval);
        let (last_echo, stepped) = self.last.get_or_insert((echo, sent));
        // The intervals of several links end at different times, and their changes may cancel.
        let wait = if std::mem::replace(last_echo, echo) == echo { 2.0 } else { 0.7 };
        (sent >= *stepped + self.interval.mul_f64(wait)).then(|| {
            *stepped = sent;
            self.history.mean(sent, self.interval)
        })
    }
}
