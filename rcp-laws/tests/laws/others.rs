//! The other laws' parameters, and their senders under any feedback. The simulator tests their dynamics.

use std::time::Duration;

use proptest::prelude::*;
use rcp_common::{Header, RateCode};
use rcp_laws::{Feedback, Law, Pacing, Params, Sender, SenderConfig, Settings, Tuning, Weight};

use crate::rig::{CAPACITY, seeded};

const LAWS: [(Law, &str, &str); 7] = [
    (Law::DelayDual, "backlog", "1kB"),
    (Law::DelayDual, "peak", "1G"),
    (Law::Primal, "rule", "Reno"),
    (Law::Primal, "rule", "100, 1e-6, 1.9, 2"),
    (Law::Kelly, "increase", "2.5 Mbit/s"),
    (Law::Mkc, "step", "1.5ms"),
    (Law::Warp, "protocols", "RRP+brp, fairness"),
];

#[test]
fn parameters_read_back_from_their_spelling() {
    for (_, key, text) in LAWS {
        let params = Params::one(key, text).unwrap();
        let given: Vec<_> = params.given().collect();
        assert_eq!((given.len(), Params::one(given[0].0, &given[0].1)), (1, Ok(params)));
    }
}

proptest! {
    #![proptest_config(seeded(300))]

    #[test]
    fn any_text_is_a_parameter_or_an_error(key in 0..Params::KEYS.len(), text in "[0-9a-z ,.e+-]{0,16}") {
        if let Ok(params) = Params::one(Params::KEYS[key], &text) {
            prop_assert_eq!(params.given().count(), 1);
        }
    }

    #[test]
    fn no_feedback_makes_a_rate_that_is_no_rate(
        (law, key, text) in proptest::sample::select(&LAWS[..]),
        answers in proptest::collection::vec((0..400_000_u64, any::<u16>(), any::<u32>(), any::<Option<u64>>(), any::<bool>()), 1..200),
    ) {
        let tuning = Tuning { law: Some(law), params: Params::one(key, text).unwrap(), ..Tuning::default() };
        let config = SenderConfig { weight: Weight::ONE, wire_bytes: 1514, ttl: 64, pacing: Pacing::Periodic, seed: 1 };
        let mut sender = Sender::new(config, Duration::ZERO).under(&Settings::new(CAPACITY, tuning).unwrap());
        let mut now = Duration::ZERO;
        for (micros, echo, report, received, is_honest) in answers {
            now = now.max(sender.deadline());
            let (sent, sequence) = (if is_honest { now } else { now / 2 }, sender.next_packet(now).unwrap().sequence);
            now += Duration::from_micros(micros);
            let header = Header { echo: RateCode(echo), ..Header::new(64) };
            let received = received.unwrap_or(sequence + 1);
            sender.on_feedback(now, &Feedback { header, sequence, sent, received, report });
            prop_assert!((1e4..1e14).contains(&sender.rate().unwrap().bps()));
        }
    }
}
