//! Any messages about qdiscs, classes and filters give rates that are numbers.
#![no_main]

libfuzzer_sys::fuzz_target!(|bytes: &[u8]| {
    // Each has its length before it, in two bytes.
    let (mut messages, mut rest) = (Vec::new(), bytes);
    while let Some((len, tail)) = rest.split_first_chunk() {
        let (message, next) = tail.split_at(tail.len().min(u16::from_le_bytes(*len).into()));
        messages.push(message);
        rest = next;
    }
    let (least, usual, most) = rcp_daemon::qdiscs::rates_in(&messages);
    assert!(least >= 0.0 && most >= 0.0, "{least} to {most}");
    assert!(usual.is_none_or(|usual| usual >= 0.0), "{usual:?}");
});
