//! Other people's traffic, which must pass as it is.

use rcp_common::Outcome;

use crate::{
    pcap::frames,
    rig::{Kind, Rig},
};

/// The most that a test run takes in one buffer.
const ONE_BUFFER: usize = 3000;

#[test]
fn every_captured_frame_passes_every_program_byte_for_byte() {
    needs_root!();
    let rigs = Rig::all();
    for (path, frame) in frames() {
        for rig in &rigs {
            // The live tests send the longer ones whole, through an interface.
            let most = if rig.kind == Kind::MultiBufferXdp { usize::MAX } else { ONE_BUFFER };
            let frame = &frame[..frame.len().min(most)];
            let (out, outcome) = rig.run_counted(frame);
            assert!(
                out == frame && outcome != Outcome::Stamped,
                "{path:?}, {:?}: {frame:02x?}",
                rig.kind
            );
        }
    }
}
