//! What the kernel knows of a packet beside its bytes: its segments, and a NIC's sum of it.

use std::{
    io,
    os::fd::{AsFd, AsRawFd},
};

use aya::{TestRunOptions, programs::Program, util::KernelVersion};
use rcp_common::steer::{Terms, Way};
use rcp_ctl::{
    datapath::{self, Options},
    frames::{self, Ip},
};
use rcp_laws::{Hook, Law, Tuning, framing};

use crate::{
    marks::{self, segment},
    rig::{Kind, Rig},
    steering::{self, OFFER, download},
};

#[test]
fn a_gso_packet_that_does_not_tell_its_segments_has_a_framing_for_each() {
    needs_root!();
    // The offsets of these fields in `struct __sk_buff`.
    const WIRE_LEN: usize = 160;
    const GSO_SEGS: usize = 164;
    const GSO_SIZE: usize = 176;
    const HEADERS: u32 = 54;
    let framing = framing::parse("ethernet").unwrap();
    let rig = Rig::with(Kind::Tc, Tuning::default(), Options { framing, ..Options::new(Hook::Tc) });
    for (payload, segments) in [(3000, 6), (2600, 6), (2500, 5), (502, 2), (1000, 2)] {
        let frame = frames::tcp(Ip::V4, &[], &vec![0; payload as usize]).unwrap();
        let [told, untold] = [segments, 0].map(|told| {
            let mut context = [0; GSO_SIZE + 4];
            for (at, value) in
                [(WIRE_LEN, payload + segments * HEADERS), (GSO_SEGS, told), (GSO_SIZE, 500)]
            {
                context[at..at + 4].copy_from_slice(&u32::to_ne_bytes(value));
            }
            let before = rig.totals().bytes();
            let options = TestRunOptions {
                data_in: Some(&frame),
                ctx_in: Some(&context),
                ..Default::default()
            };
            datapath::test_run(rig.datapath.program().unwrap(), options).unwrap();
            rig.totals().bytes() - before
        });
        assert_eq!(untold, told, "{payload}");
        assert!(told.abs_diff((payload + segments * (40 + 38)).into()) < segments.into(), "{told}");
    }
}

/// Runs a frame that a NIC has summed, and returns it. The kernel fails the run if the sum no longer holds.
fn run_summed(program: &Program, frame: &[u8]) -> io::Result<Vec<u8>> {
    const BPF_PROG_TEST_RUN: i32 = 10;
    const BPF_F_TEST_SKB_CHECKSUM_COMPLETE: u64 = 4;
    let (mut out, len) = (vec![0_u8; frame.len()], frame.len() as u64);
    // The `test` of `union bpf_attr`, whose flags aya does not let a caller set.
    let mut attributes = [0_u64; 10];
    attributes[..4].copy_from_slice(&[
        program.fd().unwrap().as_fd().as_raw_fd() as u64,
        len | len << 32,
        frame.as_ptr() as u64,
        out.as_mut_ptr() as u64,
    ]);
    attributes[8] = BPF_F_TEST_SKB_CHECKSUM_COMPLETE;
    // SAFETY: both buffers have the length that the attributes give.
    let status = unsafe {
        libc::syscall(
            libc::SYS_bpf,
            BPF_PROG_TEST_RUN,
            &raw mut attributes,
            size_of_val(&attributes),
        )
    };
    if status == 0 { Ok(out) } else { Err(io::Error::last_os_error()) }
}

#[test]
fn no_mark_stamp_or_window_spoils_a_nics_sum() {
    needs_root!();
    if KernelVersion::current().unwrap() < KernelVersion::new(6, 11, 0) {
        return crate::privileges::announce_skip("test runs have a NIC's sum since Linux 6.11");
    }
    let changes = |program, frame: &[u8]| run_summed(program, frame).unwrap() != frame;
    let (marking, stamping) = (marks::rig(Kind::Tc, Law::Primal), marks::rig(Kind::Tc, Law::Rcp));
    marking.state().marking.set(1 << 32);
    let (windows, meters) =
        (steering::Rig::new(0), steering::Rig::new(Terms::FULL | Terms::METERS));
    for ip in [Ip::V4, Ip::V6] {
        for ecn in [1, 2] {
            assert!(changes(marking.datapath.program().unwrap(), &segment(ip, &[], ecn, 0)));
        }
        assert!(changes(stamping.datapath.program().unwrap(), &crate::packets::tcp(ip)));
        let lowered = download(ip, 1, &OFFER, &[])
            .map(|(way, frame)| changes(windows.0.program(way).unwrap(), &frame));
        assert_eq!(lowered, [false, false, true, false]);
        let mut datagram = frames::udp(ip, (1, 2), &[0; 1400]).unwrap();
        datagram[15] |= if ip == Ip::V4 { 2 } else { 2 << 4 };
        assert!((0..100).any(|_| changes(meters.0.program(Way::In).unwrap(), &datagram)));
    }
}
