//! The TCP sender's decisions, one event at a time.
#![cfg(test)]

mod socket;

use rcp_common::{
    Flags, Header, HostEvent, JumpStart, RateCode, RttCode, WeightCode,
    tcp::{self, Host},
};

use self::socket::{End, PAYLOAD, TTL, UNLIMITED};

/// 2^27 bit/s: 221 segments in a round trip.
const FAST: RateCode = RateCode(17 * 2048);
/// 2^21 bit/s: three segments in a round trip.
const SLOW: RateCode = RateCode(11 * 2048);
const COVERED: Flags = Flags::ANSWER.with(Flags::COVERED, true);

fn echo(rate: RateCode, flags: Flags) -> Header {
    Header { echo: rate, flags, ..Header::new(TTL) }
}

/// The bytes of payload per second that fit into a rate.
fn payload_rate(rate: RateCode) -> u32 {
    (rate.bytes_per_second() * u64::from(PAYLOAD) / 1514) as u32
}

/// A server whose handshake ends with this answer, and that has 100 MB to send.
fn accept(mut end: End, answer: Header) -> End {
    tcp::on_accepted(&mut end.kernel, &mut end.connection, &answer);
    end.kernel.written = 100_000_000;
    end
}

fn server() -> End {
    accept(End::new(), echo(FAST, COVERED))
}

#[test]
fn the_handshake_asks_and_answers_for_both_directions() {
    let mut client = End::new();
    let syn = client.syn().unwrap();
    assert_eq!(syn.flags, Flags::REQUEST);
    let stamped = Header { rate: FAST, hop: TTL - 2, ..syn };
    for (arrival_ttl, is_covered) in [(TTL - 2, true), (TTL - 3, false), (0, false)] {
        let answer = tcp::syn_ack_header(&client.kernel.config(), false, &stamped, arrival_ttl);
        let flags = Flags::REQUEST.with(Flags::ANSWER, true).with(Flags::COVERED, is_covered);
        assert_eq!((answer.echo, answer.flags), (FAST, flags));
    }
    let syn_ack = Header { rate: SLOW, hop: TTL - 1, ..echo(FAST, Flags::REQUEST) };
    tcp::on_connected(&mut client.kernel, &mut client.connection, Some(&syn_ack), TTL - 1);
    let ack = client.send(0).unwrap();
    assert_eq!((ack.echo, ack.flags), (SLOW, COVERED));
    assert_eq!(client.kernel.limit, payload_rate(FAST));
}

#[test]
fn a_syn_that_is_sent_again_has_no_option() {
    let mut client = End::new();
    assert_eq!([client.syn().is_some(), client.syn().is_some()], [true, false]);
    assert_eq!(client.kernel.events, [HostEvent::SynLost]);
}

#[test]
fn a_peer_without_rcp_gets_one_more_offer_and_changes_nothing() {
    let mut client = End::new();
    client.syn();
    tcp::on_connected(&mut client.kernel, &mut client.connection, None, TTL);
    assert_eq!([client.send(0).is_some(), client.send(1).is_some()], [true, false]);
    let kernel = &client.kernel;
    assert_eq!((kernel.limit, kernel.window, &*kernel.control), (UNLIMITED, 10, "bbr"));
    assert_eq!(kernel.events, [HostEvent::PlainPeer]);
}

#[test]
fn only_a_path_whose_every_link_stamps_gets_a_jump_start_by_default() {
    for (setting, flags, jumps) in [
        (JumpStart::Auto, COVERED, true),
        (JumpStart::Auto, Flags::ANSWER, false),
        (JumpStart::Always, Flags::ANSWER, true),
        (JumpStart::Never, COVERED, false),
    ] {
        let mut end = End::new();
        end.kernel.jump_start = setting;
        let kernel = accept(end, echo(FAST, flags)).kernel;
        assert_eq!(kernel.limit, payload_rate(FAST));
        assert_eq!(kernel.events.contains(&HostEvent::JumpStart), jumps);
        assert!(if jumps { kernel.window >= 221 * 3 / 2 } else { kernel.window == 10 });
    }
}

#[test]
fn an_applications_own_pacing_limit_holds() {
    let mut end = server();
    for (own, expected) in [(1_000_000, 1_000_000), (UNLIMITED, payload_rate(FAST))] {
        end.kernel.limit = own;
        end.send(2);
        end.acknowledge(Some(echo(FAST, Flags::COVERED)));
        assert_eq!(end.kernel.limit, expected);
    }
}

#[test]
fn a_socket_gets_its_own_control_back_after_200_ms_without_a_stamp_and_follows_again() {
    let mut end = server();
    let round_trips = (1..100).find(|_| {
        end.send(2);
        end.acknowledge(None);
        end.kernel.limit == UNLIMITED
    });
    assert_eq!((round_trips, &*end.kernel.control), (Some(12), "bbr"));
    assert_eq!(end.send(2).unwrap().rtt, RttCode::UNKNOWN);
    end.acknowledge(Some(echo(FAST, Flags::COVERED)));
    assert_eq!(end.kernel.limit, payload_rate(FAST));
}

#[test]
fn a_socket_lets_go_with_the_next_echo_once_its_daemon_is_leaving() {
    let mut end = server();
    end.kernel.is_leaving = true;
    end.acknowledge(Some(echo(FAST, Flags::COVERED)));
    assert_eq!((end.kernel.limit, &*end.kernel.control), (UNLIMITED, "bbr"));
}

#[test]
fn a_long_transfer_joins_once_and_releases_a_round_trip_before_its_end() {
    let mut end = server();
    let join = end.send(4).unwrap();
    // Each of the packet's segments has a copy.
    assert_eq!((join.flags, join.weight.fixed() * 4), (Flags::JOIN, WeightCode::ONE.fixed()));
    end.kernel.is_closing = true;
    end.kernel.written = end.kernel.next_to_send + 224 * PAYLOAD;
    let flags = [(); 4].map(|()| end.send(2).unwrap()).map(|header| (header.flags, header.rtt.0));
    assert_eq!(flags.map(|(flags, _)| flags.has(Flags::STEPS)), [false, false, true, false]);
    assert_eq!(flags[2], (Flags::RELEASE, FAST.0));
}

#[test]
fn a_transfer_that_fits_a_round_trip_never_joins() {
    let mut end = server();
    end.kernel.written = 200 * PAYLOAD;
    assert!((0..100).all(|_| !end.send(2).unwrap().flags.has(Flags::STEPS)));
}

#[test]
fn a_low_grant_lets_the_first_packets_leave_one_for_each_acknowledgement() {
    let mut end = accept(End::new(), echo(SLOW, COVERED));
    let is_held = |end: &mut End| end.send(2).is_some() && end.kernel.is_held;
    assert_eq!([is_held(&mut end), is_held(&mut end)], [false, true]);
    end.acknowledge(Some(echo(SLOW, Flags::COVERED)));
    assert_eq!([is_held(&mut end), is_held(&mut end)], [false, true]);

    let mut end = server();
    assert!((0..5).all(|_| !is_held(&mut end)));
}

#[test]
fn data_after_a_pause_starts_at_twenty_segments_a_round_trip_and_asks_again() {
    let mut end = server();
    end.send(2);
    end.acknowledge(Some(echo(FAST, Flags::COVERED)));
    end.kernel.now += 600_000;
    end.send(2);
    assert_eq!(end.kernel.limit, 20 * PAYLOAD * 50);
}

#[test]
fn a_contested_link_keeps_losses_from_cutting_the_window_until_it_is_calm() {
    let mut end = server();
    end.acknowledge(Some(echo(FAST, Flags::COVERED.with(Flags::PROTECTED, true))));
    assert_eq!(end.kernel.clamp, Some(2 * 221));
    for (is_recovering, clamp) in [(true, 2 * 221), (false, i32::MAX as u32)] {
        end.kernel.is_recovering = is_recovering;
        end.acknowledge(Some(echo(FAST, Flags::COVERED)));
        assert_eq!(end.kernel.clamp, Some(clamp));
    }
}
