//! Any bytes are refused, or are a header that a stamp leaves valid. The same for the traffic tools' messages.
#![no_main]

use std::sync::LazyLock;

use rcp_common::{CpuCounters, Header, LinkState, Message};
use rcp_lab::traffic::Request;

static LINK: LazyLock<LinkState> = LazyLock::new(|| {
    let link = LinkState::default();
    link.expires.set(u64::MAX);
    link.rtt_limit.set(1_000_000);
    link.target.set(30_000);
    link.ceiling.set(30_000);
    link
});

libfuzzer_sys::fuzz_target!(|bytes: &[u8]| {
    if let Some(message) = Message::from_bytes(bytes) {
        assert_eq!(Message::from_bytes(&message.to_bytes()), Some(message));
    }
    if let Some(request) =
        bytes.first_chunk().map(|&word| Request::decode(u64::from_be_bytes(word)))
    {
        assert_eq!(Request::decode(request.encode()), request);
    }
    if let Some(Ok(mut header)) = bytes.first_chunk().map(Header::from_bytes) {
        assert_eq!(Header::from_bytes(&header.to_bytes()), Ok(header));
        LINK.flows.set(1 << LinkState::FLOW_BITS);
        LINK.stamp(&CpuCounters::default(), &mut header, 63, 1514, 0);
        assert_eq!(Header::from_bytes(&header.to_bytes()), Ok(header));
    }
});
