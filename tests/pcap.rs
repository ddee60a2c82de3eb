//! The captures that `RCP_TEST_CAPTURES` names.

use std::{env, fs, path::PathBuf};

use pcap_file::{DataLink, pcap::PcapReader};

/// Every frame, with its file. Without the folder there is none, and the test is skipped aloud.
pub fn frames() -> Vec<(PathBuf, Vec<u8>)> {
    let mut frames = Vec::new();
    let Some(folder) = env::var_os("RCP_TEST_CAPTURES") else {
        crate::privileges::announce_skip("RCP_TEST_CAPTURES names no folder of pcap files");
        return frames;
    };
    let paths = fs::read_dir(folder).unwrap().map(|entry| entry.unwrap().path());
    for path in paths.filter(|path| path.extension().is_some_and(|kind| kind == "pcap")) {
        let mut reader = PcapReader::new(fs::File::open(&path).unwrap()).unwrap();
        assert_eq!(reader.header().datalink, DataLink::ETHERNET, "{path:?}");
        while let Some(packet) = reader.next_raw_packet() {
            frames.push((path.clone(), packet.unwrap().data.into_owned()));
        }
    }
    println!("{} captured frames", frames.len());
    assert!(!frames.is_empty(), "the folder has no frame");
    frames
}
