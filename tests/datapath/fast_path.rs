//! That ordinary packets take the fast path.
//!
//! Both paths give the same answers, so these tests cut the slow path out of the compiled object.
//! Only what the fast path handles is then counted.

use object::{Object, ObjectSection, ObjectSymbol, RelocationTarget, read::elf::ElfFile64};
use rcp_common::{Flags, Framing, Outcome};
use rcp_ctl::{
    datapath::Options,
    frames::{self, Ip},
};
use rcp_laws::{Hook, Tuning};

use crate::{
    packets::*,
    rig::{self, KINDS, Rig},
};

/// In the names of the slow path's entries.
const SLOW_PATH: &str = "slow_path";
const INSTRUCTION_LEN: usize = 8;
const CALL: u8 = 0x85;
/// `r0 = 0`.
const NO_CALL: [u8; INSTRUCTION_LEN] = [0xb7, 0, 0, 0, 0, 0, 0, 0];
/// An ELF relocation is the offset that it applies to, and then as many bytes about its target.
const RELOCATION_LEN: usize = 16;
/// An instruction's offset that no program reaches, so that the loader passes a relocation over.
const NOWHERE: u64 = 1 << 30;

/// The object, with every call of the slow path taken out.
fn without_slow_path() -> Vec<u8> {
    let whole = rig::object();
    let (elf, mut cut) = (ElfFile64::<object::Endianness>::parse(&*whole).unwrap(), whole.clone());
    let entries = elf.symbols().filter(|symbol| symbol.name().unwrap().contains(SLOW_PATH));
    let entries: Vec<_> = entries.map(|symbol| symbol.address()).collect();
    for section in elf.sections() {
        for (place, (offset, relocation)) in section.relocations().enumerate() {
            let RelocationTarget::Symbol(base) = relocation.target() else { continue };
            let at = (section.file_range().unwrap().0 + offset) as usize;
            // A call counts instructions from its symbol, less one.
            let distance = i32::from_le_bytes(*whole[at + 4..].first_chunk().unwrap());
            let distance = (i64::from(distance) + 1) * INSTRUCTION_LEN as i64;
            let callee = elf.symbol_by_index(base).unwrap().address().wrapping_add_signed(distance);
            let is_code = section.kind() == object::SectionKind::Text;
            if is_code && whole[at] == CALL && entries.contains(&callee) {
                cut[at..at + INSTRUCTION_LEN].copy_from_slice(&NO_CALL);
                let table =
                    elf.section_by_name(&format!(".rel{}", section.name().unwrap())).unwrap();
                let entry = table.file_range().unwrap().0 as usize + place * RELOCATION_LEN;
                cut[entry..entry + size_of::<u64>()].copy_from_slice(&NOWHERE.to_le_bytes());
            }
        }
    }
    assert!(cut != whole, "no program calls a function named {SLOW_PATH}");
    cut
}

/// Each hook, on a link with a framing and without.
fn rigs(bare_ip: bool) -> Vec<Rig> {
    let (object, mut rigs) = (without_slow_path(), Vec::new());
    for framing in [None, Some(Framing::default())] {
        for kind in KINDS {
            let options = Options { framing, bare_ip, ..Options::new(Hook::Tc) };
            let rig = Rig::load(&object, kind, Tuning::default(), options);
            // The first packet on a CPU after a change of R leaves it to the slow path to work R out.
            for cpu in rig.datapath.memory().cpus() {
                rig.state().stamp(cpu, &mut header(), frames::TTL, 0, 0);
            }
            rigs.push(rig);
        }
    }
    rigs
}

/// What a frame was counted as, if it was.
fn outcome(rig: &Rig, frame: &[u8]) -> Option<Outcome> {
    let before = rig.totals();
    rig.run(frame);
    let after = rig.totals();
    let mut outcomes = Outcome::ALL.into_iter().map(|(outcome, _)| outcome);
    outcomes.find(|&outcome| after.count(outcome) > before.count(outcome))
}

#[test]
fn ordinary_packets_need_no_slow_path() {
    needs_root!();
    type Layout = fn(Vec<u8>) -> Vec<u8>;
    let on_ethernet: [Layout; 5] = [
        |frame| frame,
        |frame| tagged(frame, &[0x8100]),
        |frame| tagged(frame, &[0x88a8, 0x8100]),
        in_pppoe,
        |frame| tagged(in_pppoe(frame), &[0x8100]),
    ];
    let bare: [Layout; 1] = [|frame| frame[14..].to_vec()];
    for (bare_ip, layouts) in [(false, &on_ethernet[..]), (true, &bare)] {
        for (rig, ip) in rigs(bare_ip).iter().flat_map(|rig| [(rig, Ip::V4), (rig, Ip::V6)]) {
            let plain_tcp = |options| frames::tcp(ip, options, &[0; 1400]).unwrap();
            for (name, frame, expected) in [
                ("TCP with timestamps and RCP", tcp(ip), Outcome::Stamped),
                ("TCP with only RCP", tcp_between(ip, &[], &[]), Outcome::Stamped),
                ("UDP with RCP", udp(ip), Outcome::Stamped),
                ("TCP with timestamps", plain_tcp(&frames::TIMESTAMP_OPTION), Outcome::NoHeader),
                ("TCP without options", plain_tcp(&[]), Outcome::NoHeader),
                ("other UDP", udp_between(ip, (40_000, 443)), Outcome::NoHeader),
            ] {
                for frame in layouts.iter().map(|layout| layout(frame.clone())) {
                    assert_eq!(
                        outcome(rig, &frame),
                        Some(expected),
                        "{name}, {:?}: {frame:02x?}",
                        rig.kind
                    );
                }
            }
        }
    }
}

/// The control: the cut does take something away.
#[test]
fn rare_packets_do() {
    needs_root!();
    let request = frames::udp_payload(&flagged(Flags::REQUEST, 1.0));
    let request = frames::udp(Ip::V4, (40_000, rcp_common::carrier::UDP_PORT), &request).unwrap();
    for rig in rigs(false) {
        for frame in [&request, &with_ip_options(tcp(Ip::V4), 4)] {
            assert_eq!(outcome(&rig, frame), None, "{:?}: {frame:02x?}", rig.kind);
        }
    }
}
