//! A sender that changes its rate once for each of a link's intervals, by a law's difference equation.

use std::time::Duration;

use rcp_common::RateCode;

use super::{
    history::SendHistory,
    price::{FIRST_WINDOW_PACKETS, FeedbackContext, SenderLaw},
};
use crate::{Rate, Settings};

/// Intervals from a step until a new echo may start the next. The intervals of several links end at
/// different times, so a wait of much less than one would step more than once in each.
const WAIT_AT_NEW_ECHO: f64 = 0.7;
/// Intervals after which a step is made with the same echo, since the changes of two links may cancel.
const WAIT_AT_SAME_ECHO: f64 = 2.0;

/// What a difference equation works from.
pub struct Step {
    /// The rate in the header that stands for the path's price.
    pub echo: Rate,
    /// The rate of the last step: x(n − 1).
    pub last: Rate,
    /// The flow's rate in the interval that the price is about: x(n − D).
    pub measured: Rate,
    /// The rate since the last feedback, which loss may have held below `last`.
    pub sending: Rate,
    /// The flow's weight.
    pub weight: f64,
}

/// A sender whose `equation` gives x(n).
#[derive(Debug)]
pub struct SteppingSender {
    law: Settings,
    equation: fn(&Settings, &Step) -> Rate,
    history: SendHistory,
    progress: Option<Progress>,
}

/// What a sender has from its first stamped feedback on.
#[derive(Debug)]
struct Progress {
    rate: Rate,
    /// Links change their stamp at the end of each interval, so a new echo marks one.
    echo: RateCode,
    /// When the packet of the last step was sent.
    stepped: Duration,
}

impl SteppingSender {
    pub fn new(law: &Settings, equation: fn(&Settings, &Step) -> Rate) -> Self {
        Self { law: *law, equation, history: SendHistory::default(), progress: None }
    }
}

impl SenderLaw for SteppingSender {
    fn respond(&mut self, feedback: &FeedbackContext) -> Option<Rate> {
        let FeedbackContext { sent, flow, sending, .. } = *feedback;
        let (echo, interval) = (Rate::from_code(feedback.echo)?, self.step());
        self.history.record(feedback, interval);
        let progress = self.progress.get_or_insert(Progress {
            rate: flow.window(FIRST_WINDOW_PACKETS),
            echo: feedback.echo,
            stepped: sent,
        });
        let is_new = std::mem::replace(&mut progress.echo, feedback.echo) != feedback.echo;
        let wait = if is_new { WAIT_AT_NEW_ECHO } else { WAIT_AT_SAME_ECHO };
        if sent >= progress.stepped + interval.mul_f64(wait) {
            let measured = self.history.mean(sent, interval);
            let step = Step { echo, last: progress.rate, measured, sending, weight: flow.weight };
            let packet_a_step = Rate::of(flow.wire_bytes.into(), interval);
            progress.rate = (self.equation)(&self.law, &step).max(packet_a_step);
            progress.stepped = sent;
        }
        Some(progress.rate)
    }

    fn step(&self) -> Duration {
        self.law.params.step()
    }
}
