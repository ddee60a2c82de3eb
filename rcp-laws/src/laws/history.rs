//! What a flow has sent lately, so that it can tell its mean rate over a past interval.

use std::{collections::VecDeque, time::Duration};

use super::price::FeedbackContext;
use crate::Rate;

/// The bytes that a flow had sent by an instant.
#[derive(Clone, Copy, Debug)]
struct Sample {
    at: Duration,
    bytes: f64,
}

/// What a flow has sent, by its rates.
#[derive(Debug, Default)]
pub struct SendHistory(VecDeque<Sample>);

impl SendHistory {
    /// Takes in the rate since the last feedback, and forgets all but `span` before the answered packet.
    pub fn record(&mut self, feedback: &FeedbackContext, span: Duration) {
        let last = self.0.back().copied().unwrap_or(Sample { at: feedback.now, bytes: 0.0 });
        let bytes = last.bytes + feedback.sending.bytes_in(feedback.now.saturating_sub(last.at));
        self.0.push_back(Sample { at: feedback.now, bytes });
        while self.0.get(1).is_some_and(|sample| sample.at + span < feedback.sent) {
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
        let next = self.0.partition_point(|sample| sample.at <= time);
        match (next.checked_sub(1).and_then(|last| self.0.get(last)), self.0.get(next)) {
            (Some(from), Some(to)) => {
                let share = (time - from.at).div_duration_f64(to.at - from.at);
                from.bytes + (to.bytes - from.bytes) * share
            }
            (last, next) => last.or(next).map_or(0.0, |sample| sample.bytes),
        }
    }
}
