//! Version 1 of the wire format, as the releases write and read it.

use rcp_common::{
    Flags, Header, Message, MessageKind, RateCode, RttCode, Signal, WeightCode, carrier,
};
use rcp_laws::{Rate, Weight};

#[test]
fn every_field_of_a_datagram_keeps_its_place() {
    let header = Header {
        signal: Signal::WARP,
        flags: Flags(0x55),
        weight: WeightCode(0x88),
        hop: 0x3f,
        rate: RateCode(0x8401),
        rtt: RttCode(0x39c4),
        echo: RateCode(0x7002),
    };
    let message = Message {
        header,
        kind: MessageKind::Feedback,
        report: 0x0a_0b0c,
        flow: 0xdead_beef,
        sequence: 1,
        sent_ns: 2,
        received_packets: 3,
        received_bytes: 4,
    };
    let words: [u64; 7] =
        [0xd252_4350_1555_883f, 0x8401_34a3_39c4_7002, 0x030a_0b0c_dead_beef, 1, 2, 3, 4];
    let bytes = words.map(u64::to_be_bytes).concat();
    assert_eq!(message.to_bytes()[..], bytes);
    assert_eq!(Message::from_bytes(&bytes), Some(message));
}

#[test]
fn every_code_keeps_its_meaning() {
    assert_eq!((carrier::TCP_PREFIX, carrier::UDP_PORT), ([254, 16, 0x52, 0x43], 21059));
    let flags = [
        Flags::REQUEST,
        Flags::RELEASE,
        Flags::ANSWER,
        Flags::COVERED,
        Flags::JOIN,
        Flags::CONTESTED,
        Flags::PROTECTED,
    ];
    assert_eq!(flags, [1, 2, 4, 8, 0x10, 0x20, 0x40].map(Flags));
    let signals = [
        Signal::RATE,
        Signal::DELAY,
        Signal::MARKS,
        Signal::PRICE,
        Signal::HIGHEST_PRICE,
        Signal::WARP,
    ];
    assert_eq!(signals, [0, 1, 2, 3, 4, 5].map(Signal));
    let kinds = [MessageKind::Data, MessageKind::Poll, MessageKind::Feedback];
    assert_eq!(kinds.map(|kind| kind as u8), [1, 2, 3]);
    let bps = |code| Rate::from_code(RateCode(code)).map(|rate| rate.bps().round());
    assert_eq!([0, 0x5000, 0xffff].map(bps), [Some(1024.0), Some(1_048_576.0), None]);
    let weight = |text: &str| text.parse::<Weight>().unwrap().code();
    assert_eq!(["1", "2", "3"].map(weight), [0x70, 0x80, 0x88].map(WeightCode));
    assert_eq!(RttCode::from_micros(20_000), RttCode(0x39c4));
}
