//! What a socket bears while it does not send, and after its program has gone.

use rcp_common::{
    Flags,
    tcp::{self, Outlook},
};

use crate::{
    FAST, echo, payload_rate, server,
    socket::{End, NO_CLAMP, UNLIMITED},
};

const BBR: [u8; 16] = *b"bbr\0\0\0\0\0\0\0\0\0\0\0\0\0";

/// The pacing limit, and whether the connection counts as limited.
fn settle(end: &mut End, outlook: Outlook) -> (u32, bool) {
    tcp::settle(&mut end.kernel, &mut end.connection, outlook);
    (end.kernel.limit, end.connection.is_limited())
}

/// It has a clamp too.
fn busy_server() -> End {
    let mut end = server();
    end.send(20);
    end.acknowledge(Some(echo(FAST, Flags::default())));
    assert_ne!(end.kernel.clamp, NO_CLAMP);
    end
}

#[test]
fn a_limit_is_on_the_socket_only_while_it_sends() {
    let (mut end, rate) = (busy_server(), payload_rate(FAST));
    assert_eq!(settle(&mut end, Outlook::Unchanged), (rate, true));
    assert_eq!(settle(&mut end, Outlook::Awaits), (UNLIMITED, true));
    assert_eq!(settle(&mut end, Outlook::Rests), (UNLIMITED, false));
    assert_eq!(end.kernel.clamp, NO_CLAMP);
    assert_eq!(settle(&mut end, Outlook::MaySend), (UNLIMITED, false));
    assert_eq!(settle(&mut end, Outlook::Sends), (rate, true));
}

#[test]
fn a_led_connection_has_bbr_from_the_end_of_a_pause_to_its_next_acknowledgement() {
    for (own, pause, kept) in [
        ("cubic", 600_000, "bbr"),
        ("reno", 600_000, "bbr"),
        ("cubic", 30_000, "cubic"),
        ("dctcp", 600_000, "dctcp"),
    ] {
        let mut end = busy_server();
        (end.kernel.control, end.kernel.now) = (own.to_owned(), end.kernel.now + pause);
        settle(&mut end, Outlook::MaySend);
        end.send(10);
        assert_eq!(end.kernel.control, kept);
        end.acknowledge(Some(echo(FAST, Flags::default())));
        assert_eq!(end.kernel.control, own);
    }
}

#[test]
fn a_limit_that_the_application_sets_at_any_time_is_the_one_that_stays() {
    let rate = payload_rate(FAST);
    for (own, is_resting) in
        [(rate / 2, true), (rate / 2, false), (2 * rate, true), (2 * rate, false)]
    {
        let mut end = server();
        settle(&mut end, if is_resting { Outlook::Rests } else { Outlook::Sends });
        end.kernel.limit = own;
        for _ in 0..2 {
            assert_eq!(settle(&mut end, Outlook::Rests), (own, false));
            assert_eq!(settle(&mut end, Outlook::Sends), (own.min(rate), own > rate));
        }
    }
}

#[test]
fn any_event_frees_a_socket_once_its_daemon_is_leaving() {
    for outlook in [Outlook::Unchanged, Outlook::Sends, Outlook::Awaits, Outlook::Rests] {
        let mut end = busy_server();
        end.kernel.is_leaving = true;
        assert_eq!((settle(&mut end, outlook), end.kernel.clamp), ((UNLIMITED, false), NO_CLAMP));
    }
}

#[test]
fn leftovers_are_lifted_outside_a_cut_and_only_a_control_that_rcp_may_have_set_is_replaced() {
    for (limit, before, after) in [
        (1000, "reno", "bbr"),
        (1000, "cubic", "bbr"),
        (1000, "dctcp", "dctcp"),
        (UNLIMITED, "reno", "reno"),
    ] {
        let mut kernel = End::new().kernel;
        (kernel.limit, kernel.clamp, kernel.control) = (limit, 20, before.to_owned());
        let had_limit = tcp::lift_leftover_limit(&mut kernel);
        kernel.is_cutting_window = true;
        assert!(!tcp::lift_leftover_window(&mut kernel, had_limit, BBR) && kernel.clamp == 20);
        kernel.is_cutting_window = false;
        assert!(tcp::lift_leftover_window(&mut kernel, had_limit, BBR));
        assert_eq!((kernel.limit, kernel.clamp, &*kernel.control), (UNLIMITED, NO_CLAMP, after));
    }
}
