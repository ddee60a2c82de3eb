//! The TCP sender's decisions, one event at a time.
#![cfg(test)]

mod lead;
mod rest;
mod socket;

use rcp_common::{
    Flags, Header, HostEvent, JumpStart, RateCode, RttCode, WeightCode,
    tcp::{self, Host},
};

use self::socket::{End, NO_CLAMP, PAYLOAD, TTL, UNLIMITED};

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
    // No link has said that the client's own path is covered, and ten segments are far below its rate.
    assert_eq!(client.kernel.limit, UNLIMITED);
}

#[test]
fn a_syn_that_is_sent_again_has_no_option() {
    let mut client = End::new();
    assert_eq!([client.syn().is_some(), client.syn().is_some()], [true, false]);
    assert_eq!(client.kernel.events, [HostEvent::SynLost]);
}

#[test]
fn a_peer_without_rcp_gets_no_second_offer_and_changes_nothing() {
    let mut client = End::new();
    client.syn();
    tcp::on_connected(&mut client.kernel, &mut client.connection, None, TTL);
    assert_eq!([client.send(0), client.send(1)], [None, None]);
    let kernel = &client.kernel;
    assert_eq!((kernel.limit, kernel.window, &*kernel.control), (UNLIMITED, 10, "bbr"));
    assert_eq!(kernel.events, [HostEvent::PlainPeer]);
}

#[test]
fn an_offer_that_the_listener_could_not_answer_is_answered_once_and_then_taken_up() {
    let mut end = End::new();
    tcp::on_accepted_plain(&mut end.kernel, &mut end.connection);
    assert_eq!([end.send(0).is_some(), end.send(1).is_some()], [true, false]);
    end.acknowledge(Some(Header::new(TTL)));
    assert!(end.send(1).is_some() && end.kernel.events == [HostEvent::Negotiated]);
}

#[test]
fn a_ceiling_is_set_only_once_the_window_is_near_it() {
    let mut end = accept(End::new(), echo(FAST, Flags::ANSWER));
    for (window, limit) in [(80, UNLIMITED), (160, payload_rate(FAST))] {
        end.kernel.window = window;
        end.acknowledge(Some(echo(FAST, Flags::default())));
        assert_eq!(end.kernel.limit, limit);
    }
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
        assert_eq!(kernel.limit, if jumps { payload_rate(FAST) } else { UNLIMITED });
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
fn a_socket_loses_its_ceiling_after_200_ms_without_a_stamp_and_follows_again() {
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
    end.send(10);
    end.acknowledge(Some(echo(FAST, Flags::COVERED)));
    assert_ne!(end.kernel.clamp, NO_CLAMP);
    end.kernel.is_leaving = true;
    end.acknowledge(Some(echo(FAST, Flags::COVERED)));
    assert_eq!((end.kernel.limit, end.kernel.clamp), (UNLIMITED, NO_CLAMP));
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
fn a_grant_that_has_never_been_used_lapses_to_twenty_segments_a_round_trip() {
    let mut end = server();
    end.send(2);
    end.acknowledge(Some(echo(FAST, Flags::COVERED)));
    end.kernel.now += 600_000;
    end.send(2);
    assert_eq!(end.kernel.limit, 20 * PAYLOAD * 50);
}
#[test]
fn a_client_that_has_only_said_hello_joins_with_its_first_data() {
    let mut client = End::new();
    client.syn();
    tcp::on_connected(&mut client.kernel, &mut client.connection, Some(&echo(FAST, COVERED)), TTL);
    client.kernel.written = PAYLOAD;
    client.send(1);
    client.acknowledge(Some(echo(FAST, Flags::default())));
    // That is less than a round trip of the echo, which holds only while no other client starts.
    (client.kernel.now, client.kernel.written) = (100_001, 90 * PAYLOAD);
    assert!(client.send(2).unwrap().flags.has(Flags::JOIN));
    assert_eq!(client.kernel.limit, 20 * PAYLOAD * 50);
}

#[test]
fn a_kept_connection_resumes_at_its_highest_rate_after_a_long_pause_and_at_its_last_after_a_short_one()
 {
    for (pause, rate) in [(600_000, FAST), (0, SLOW)] {
        let mut end = server();
        end.kernel.written = 20 * PAYLOAD;
        end.send(20);
        end.acknowledge(Some(echo(SLOW, Flags::COVERED)));
        // Linux would not take a higher limit up once the data is there.
        assert_eq!(end.kernel.limit, payload_rate(FAST));
        (end.kernel.now, end.kernel.written) = (end.kernel.now + pause, 1000 * PAYLOAD);
        let header = end.send(2).unwrap();
        assert!(header.flags.has(Flags::JOIN) && header.flags.has(Flags::REQUEST));
        assert!(end.kernel.limit.abs_diff(payload_rate(rate)) <= 1, "{pause}");
    }
}

#[test]
fn after_a_loss_a_connection_goes_no_faster_than_bbrs_start_up_would() {
    let mut end = server();
    (end.kernel.written, end.kernel.delivered, end.kernel.retransmissions) = (90 * PAYLOAD, 40, 1);
    end.send(20);
    end.acknowledge(Some(echo(RateCode::MAX, Flags::COVERED)));
    assert_eq!(end.kernel.limit, 3 * 40 * PAYLOAD * 50);
}

#[test]
fn a_writer_that_keeps_little_unsent_joins_once_and_stays() {
    let mut end = accept(End::new(), echo(FAST, COVERED));
    end.kernel.written = 0;
    let mut steps = Vec::new();
    for packet in 1..=2000 {
        // It is woken at six segments, and adds a packet of 64 kB. The rate sends 110 packets in a round trip.
        if end.kernel.written - end.kernel.next_to_send <= 6 * PAYLOAD {
            end.kernel.written += 44 * PAYLOAD;
        }
        let flags = end.send(2).unwrap().flags;
        steps.extend(flags.has(Flags::STEPS).then_some(flags.has(Flags::JOIN)));
        if packet % 110 == 0 {
            end.acknowledge(Some(echo(FAST, Flags::COVERED)));
        }
    }
    assert_eq!(steps, [true]);
}

#[test]
fn a_socket_whose_sack_blocks_crowd_the_echo_out_keeps_a_ceiling_and_goes_by_the_queue() {
    for (rtt_micros, rises) in [(20_000, true), (40_000, false)] {
        let mut end = server();
        (end.kernel.is_recovering, end.kernel.delivered) = (true, 221);
        end.kernel.rtt_micros = rtt_micros;
        for _ in 0..13 {
            end.send(2);
            end.acknowledge(None);
        }
        let (rate, step) = (payload_rate(FAST), payload_rate(FAST) / 8);
        assert_eq!(end.kernel.limit, if rises { rate + step } else { rate - step });
    }
}
