//! Ideal processor sharing: at every instant, all flows on a link have equal parts of it.

use std::{cmp::Reverse, collections::BinaryHeap};

/// What happens to the link at some time.
#[derive(Clone, Copy, Debug)]
pub enum Event {
    /// A flow comes that would have the link to itself for so many seconds.
    Flow(f64),
    /// So many flows without an end start, or stop.
    Endless(f64),
}

/// For each event, when its flow ends. Times are in seconds.
pub fn endings(events: &[(f64, Event)]) -> Vec<f64> {
    let mut order: Vec<_> = (0..events.len()).collect();
    order.sort_by(|&a, &b| events[a].0.total_cmp(&events[b].0));
    let mut ends = vec![f64::INFINITY; events.len()];
    // Each flow by the service at which it ends. Numbers that are not negative order as their bits do.
    let mut running = BinaryHeap::new();
    let (mut now, mut service, mut endless) = (0.0, 0.0, 0.0);
    for next in order.into_iter().map(Some).chain([None]) {
        let time = next.map_or(f64::INFINITY, |index| events[index].0);
        while let Some(&Reverse((bits, index))) = running.peek() {
            let sharers = running.len() as f64 + endless;
            let end = now + (f64::from_bits(bits) - service) * sharers;
            if end > time {
                service += (time - now) / sharers;
                break;
            }
            (now, service, ends[index]) = (end, f64::from_bits(bits), end);
            running.pop();
        }
        now = time;
        match next.map(|index| (index, events[index].1)) {
            Some((index, Event::Flow(seconds))) => {
                running.push(Reverse(((service + seconds).to_bits(), index)))
            }
            Some((_, Event::Endless(count))) => endless += count,
            None => {}
        }
    }
    ends
}

#[cfg(test)]
mod tests {
    use super::{Event::*, *};

    #[test]
    fn flows_share_equally_while_they_overlap() {
        let events = [
            (1.0, Flow(1.0)),
            (0.0, Flow(4.0)),
            (4.0, Endless(3.0)),
            (6.0, Endless(-3.0)),
            (9.0, Flow(1.0)),
        ];
        assert_eq!(endings(&events), [3.0, 6.5, f64::INFINITY, f64::INFINITY, 10.0]);
    }
}
