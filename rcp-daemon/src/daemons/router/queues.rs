//! Reading the counters of links' queues, each with the time at which it had them.

use std::time::Duration;

use rcp_laws::QueueReading;

use crate::{
    net::qdiscs::{Node, Qdiscs, QueueCounters, ROOT},
    os::system,
};

/// Counters that took longer than this to read have no exact time.
const MAX_READING_TIME: Duration = Duration::from_micros(500);
/// A list of all qdiscs disturbs nobody, but takes a microsecond or two for each. Where there are more than
/// these, each queue is asked for by itself.
const MAX_LISTED: usize = 100;

/// A device's index, and the parents of its qdiscs that have to be read.
pub type Queue = (u32, Vec<u32>);

/// A reading of each queue, or None where that took too long. The namespace has so many `qdiscs`.
pub fn read(socket: &mut Qdiscs, queues: &[Queue], qdiscs: usize) -> Vec<Option<QueueReading>> {
    if qdiscs <= MAX_LISTED {
        let (all, at) = timed(|| socket.nodes().unwrap_or_default());
        let own = |device| all.iter().filter(move |node| node.device == device);
        return queues.iter().map(|&(device, _)| reading(own(device), at?)).collect();
    }
    let ask = |(device, parents): &Queue| {
        let each = parents.iter().filter_map(|&parent| socket.node(*device, parent));
        let (own, at) = timed(|| each.collect::<Vec<_>>());
        reading(own.iter(), at?)
    };
    queues.iter().map(ask).collect()
}

fn timed<T>(work: impl FnOnce() -> T) -> (T, Option<Duration>) {
    let (before, result, after) = (system::now(), work(), system::now());
    (result, (after - before < MAX_READING_TIME).then_some((before + after) / 2))
}

fn reading<'a>(
    mut own: impl Iterator<Item = &'a Node> + Clone,
    at: Duration,
) -> Option<QueueReading> {
    // An acknowledgement that cake has filtered out was not dropped for want of room.
    let filtered: u64 = own.clone().map(|node| node.filtered_acks).sum();
    let QueueCounters { sent_bytes, backlog_bytes, drops } =
        own.find(|node| node.parent == ROOT)?.counters;
    Some(QueueReading { at, sent_bytes, backlog_bytes, drops: drops.saturating_sub(filtered) })
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::net::canned::cake;

    #[test]
    fn what_cakes_ack_filter_removes_is_no_drop() {
        let alone = [cake("cake", [0x1_0000, ROOT], 100, &[60, 0, 30])];
        let shared = [
            cake("cake_mq", [0x1_0000, ROOT], 100, &[]),
            cake("cake", [0, 0x1_0001], 65, &[60]),
            cake("cake", [0, 0x1_0002], 35, &[30]),
        ];
        for nodes in [&alone[..], &shared] {
            assert_eq!(reading(nodes.iter(), Duration::ZERO).unwrap().drops, 10);
        }
    }

    #[test]
    fn a_reading_that_is_slow_or_finds_no_queue_is_missed() {
        assert_eq!(timed(|| std::thread::sleep(MAX_READING_TIME)).1, None);
        let absent = [(i32::MAX as u32, vec![ROOT])];
        for qdiscs in [MAX_LISTED, MAX_LISTED + 1] {
            assert_eq!(read(&mut Qdiscs::open().unwrap(), &absent, qdiscs), [None]);
        }
    }
}
