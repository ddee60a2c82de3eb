//! What a sender may rely on, whatever becomes of the packets and whichever CPU sees them.

use std::{
    sync::{
        Barrier,
        atomic::{AtomicU32, Ordering::SeqCst},
    },
    thread,
};

use proptest::prelude::*;
use rcp_common::steer::{Action, Options, Pace, Packet, Terms, Way};

use crate::{rig::*, seeded};

const SHARE: u64 = 1_250_000;

/// What becomes of a packet before it reaches the router.
#[derive(Clone, Copy, Debug, PartialEq)]
enum Fate {
    Passes,
    Lost,
    /// It comes after the next.
    Late,
    /// It is merged as a list, and so keeps its own window.
    Listed,
}

/// One turn of a download.
#[derive(Clone, Debug)]
struct Turn {
    share: u64,
    time: u64,
    /// What is sent, in one merged packet.
    bytes: u32,
    /// The 256ths of what is outstanding that are acknowledged, and of the rest that SACK reports.
    parts: (u32, u32),
    /// The receiver's window field, if it wants to change that.
    field: Option<u16>,
    /// Of the data and of the acknowledgement.
    fates: [Fate; 2],
}

fn turns() -> impl Strategy<Value = Vec<Turn>> {
    let share = (4..28).prop_map(|bits| 1_u64 << bits);
    let field = prop::option::weighted(0.3, prop_oneof![0..40_u16, any::<u16>()]);
    let parts = (prop_oneof![Just(0), 0..=256_u32], 0..=256_u32);
    let fate = prop_oneof![12 => Just(Fate::Passes), 1 => Just(Fate::Lost), 1 => Just(Fate::Late), 1 => Just(Fate::Listed)];
    let turn = (share, 0..30 * MILLISECOND, 0..44 * MSS, parts, field, [fate.clone(), fate]);
    let turn = turn.prop_map(|(share, time, bytes, parts, field, fates)| Turn {
        share,
        time,
        bytes,
        parts,
        field,
        fates,
    });
    prop::collection::vec(turn, 1..150)
}

/// The packets that reach the router now, where an earlier one may be `late`.
fn arriving(mut packet: Packet, fate: Fate, late: &mut Option<Packet>) -> Vec<Packet> {
    packet.flags |= if fate == Fate::Listed { Packet::LISTED } else { 0 };
    match fate {
        Fate::Lost => Vec::new(),
        Fate::Late => late.replace(packet).into_iter().collect(),
        Fate::Passes | Fate::Listed => [packet].into_iter().chain(late.take()).collect(),
    }
}

/// What the sender knows. It takes the window of the newest acknowledgement.
struct Sender {
    scale: u16,
    has_sack: bool,
    acknowledged: u32,
    /// The window field of that, as it was given and as the receiver had it.
    given: u32,
    own: u32,
    /// The duplicates with the receiver's window unchanged, and how many of those had another for the sender.
    duplicates: u32,
    hidden: u32,
}

impl Sender {
    fn edge(&self) -> u32 {
        self.acknowledged + (self.given << self.scale)
    }

    fn take(&mut self, packet: &Packet, given: u32) -> Result<(), TestCaseError> {
        let (number, own) = (packet.ack.wrapping_sub(ack(0).ack), u32::from(packet.window));
        prop_assert!(given <= own && (given == own || !packet.has(Packet::LISTED)));
        if number < self.acknowledged {
            return Ok(());
        }
        let [edge, own_edge] = [given, own].map(|field| number + (field << self.scale));
        prop_assert!(edge >= self.edge().min(own_edge), "the edge retreats");
        prop_assert!(edge >= own_edge.min(number + MSS), "there is no room");
        if (number, own) == (self.acknowledged, self.own) && given != own {
            self.duplicates += 1;
            self.hidden += u32::from(given != self.given);
            // One may make room for the segments that cause the others.
            prop_assert!(
                self.hidden <= 1 || self.has_sack && self.duplicates > 3,
                "a duplicate is hidden"
            );
        } else {
            (self.duplicates, self.hidden) = (0, 0);
        }
        (self.acknowledged, self.given, self.own) = (number, given, own);
        Ok(())
    }
}

proptest! {
    #![proptest_config(ProptestConfig { cases: 2000, ..seeded() })]

    #[test]
    fn no_edge_retreats_no_window_stalls_and_no_duplicate_is_hidden(
        scale in 0..=14_u16, has_sack: bool, is_paced: bool, has_room: bool, turns in turns(),
    ) {
        let mut rig = Rig::new(SHARE);
        let terms = rig.steering.terms(Way::In);
        terms.state.set(if has_room { Terms::HAS_ROOM } else { Terms::FULL | Terms::METERS });
        if is_paced {
            Pace::of(SHARE).store(&terms.pacer.pace);
        }
        let given = rig.open(handshake(if has_sack { USUAL } else { Options::SCALE }, scale));
        let mut sender = Sender { scale, has_sack, acknowledged: 0, given, own: 0xffff, duplicates: 0, hidden: 0 };
        let (mut sent, mut arrived, mut done, mut own, mut late) = (0, 0, 0, u16::MAX, [None; 2]);
        for Turn { share, time, bytes, parts, field, fates } in turns {
            rig.set_share(share);
            rig.now += time;
            let mut packet = data(sent, bytes.min(sender.edge().saturating_sub(sent)));
            packet.segments = packet.payload.div_ceil(MSS).max(1);
            sent += packet.payload;
            for packet in arriving(packet, fates[0], &mut late[0]) {
                rig.send(Way::In, &packet);
                arrived = arrived.max(packet.seq.wrapping_sub(ack(0).ack) + packet.payload);
            }

            let edge = done + (u32::from(own) << scale);
            done += (arrived - done) * parts.0 / 256;
            // A receiver takes nothing back either.
            own = field.unwrap_or(own).max(edge.saturating_sub(done).div_ceil(1 << scale) as u16);
            let mut packet = ack(done);
            packet.window = own;
            if has_sack && done < arrived {
                packet.options.present = Options::SACK;
                packet.options.sacked = ack(done + (arrived - done) * parts.1 / 256).ack;
            }
            for packet in arriving(packet, fates[1], &mut late[1]) {
                let verdict = rig.send(Way::Out, &packet);
                if verdict.action != Action::Drop {
                    sender.take(&packet, verdict.window.unwrap_or(packet.window).into())?;
                }
            }
        }
    }
}

/// An acknowledgement that begins after another has ended must not have a lower edge, whatever runs beside them.
#[test]
fn no_edge_retreats_with_one_flow_on_two_cpus() {
    let mut rig = Rig::new(SHARE);
    rig.open(handshake(USUAL, 7));
    let (segments, furthest) = (AtomicU32::new(0), AtomicU32::new(0));
    let pace = Barrier::new(2);
    let cpu = |seed| {
        let (mut random, mut retreats) = (fastrand::Rng::with_seed(seed), 0);
        for turn in 0..300_000 {
            // No CPU falls far behind, since the kernel runs a program to its end.
            if turn % 100 == 0 {
                pace.wait();
            }
            rig.set_share(1 << random.u32(10..24));
            let (promised, bytes) = (furthest.load(SeqCst), 100 * segments.fetch_add(1, SeqCst));
            rig.send(Way::In, &data(bytes, 100));
            let edge = bytes + 100 + (rig.answer(&ack(bytes + 100)) << 7);
            // A sender takes no window from one that a later one has overtaken.
            let is_newest = 100 * segments.load(SeqCst) == bytes + 100;
            retreats += u32::from(is_newest && edge < promised.min(bytes + (0xffff << 7)));
            furthest.fetch_max(edge, SeqCst);
        }
        assert_eq!(retreats, 0);
    };
    thread::scope(|scope| {
        scope.spawn(|| cpu(1));
        cpu(2);
    });
}
