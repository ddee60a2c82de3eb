//! Steps (19) whose flows have not yet had time to arrive.

use std::{collections::VecDeque, time::Duration};

/// How long an idle link, which cannot know the round trip, waits for a request's data.
const IDLE_PATIENCE: Duration = Duration::from_secs(1);

/// Room that has been promised, in flows.
///
/// The load says nothing about a step until a round trip later, so (6) leaves it alone that long.
/// In equilibrium this changes nothing. On an idle link it keeps R from climbing while the first
/// flow's data is on its way.
#[derive(Clone, Debug, Default)]
pub(crate) struct PendingSteps {
    steps: VecDeque<(Duration, f64)>,
}

impl PendingSteps {
    pub fn push(&mut self, now: Duration, flows: f64) {
        if flows > 0.0 {
            self.steps.push_back((now, flows));
        }
    }

    pub fn total(&self) -> f64 {
        self.steps.iter().map(|&(_, flows)| flows).sum()
    }

    /// Removes the steps that the load now shows, and returns their sum. `last_data` is when a flow
    /// that knows its round trip last sent.
    pub fn take_due(&mut self, now: Duration, rtt: Duration, last_data: Duration) -> f64 {
        let mut due = 0.0;
        while let Some(&(taken, flows)) = self.steps.front()
            && now >= taken + if last_data >= taken { rtt } else { rtt.max(IDLE_PATIENCE) }
        {
            self.steps.pop_front();
            due += flows;
        }
        due
    }
}
