//! That this kernel takes every program, and how large they are once it has.

use aya::{Ebpf, programs::Program};
use rcp_common::steer::Way;
use rcp_ctl::datapath::{Datapath, Options, SteerOptions, SteerPrograms};
use rcp_daemon::classes::Tree;
use rcp_laws::Hook;

use crate::rig::object;

#[test]
fn the_verifier_accepts_every_program() {
    needs_root!();
    let mut ebpf = Ebpf::load(&object()).unwrap();
    let mut count = 0;
    for (name, program) in ebpf.programs_mut() {
        let loaded = match program {
            Program::Xdp(program) => program.load(),
            Program::SchedClassifier(program) => program.load(),
            Program::SockOps(program) => program.load(),
            Program::CgroupSkb(program) => program.load(),
            _ => panic!("{name} is of a new kind"),
        };
        loaded.unwrap_or_else(|error| panic!("{name}: {error}"));
        count += 1;
    }
    assert!(count >= 20, "{count}");
}

/// The bounds are a tenth above the sizes. Whoever raises one runs `rcp-ctl bench` first.
#[test]
fn the_verified_programs_do_not_grow() {
    needs_root!();
    let mut grown = Vec::new();
    for (name, hook, most) in
        [("rcp_xdp", Hook::Xdp, 1640), ("rcp_tc", Hook::Tc, 2650), ("rcp_fwd", Hook::Xdp, 490)]
    {
        let datapath = Datapath::load_program(Options::new(hook), name).unwrap();
        let instructions =
            datapath.program().unwrap().info().unwrap().size_translated().unwrap() / 8;
        // What the verifier walks decides how long a link takes to attach.
        let walked =
            datapath.program().unwrap().info().unwrap().verified_instruction_count().unwrap();
        println!("{name}: {instructions} instructions, {walked} walked");
        if instructions > most || walked > 40_000 {
            grown.push((name, instructions, walked));
        }
    }
    assert_eq!(grown, []);
}

/// The verifier gives up at a million, and older ones walk more than newer.
#[test]
fn the_steering_programs_stay_far_from_the_verifiers_limit() {
    needs_root!();
    let options = SteerOptions::new(64, &Options::new(Hook::Tc));
    let plain = SteerPrograms::load_from(&object(), options).unwrap();
    let tree = Tree::parse("class = [{ name = 'all' }]").unwrap();
    let classed = SteerPrograms::load_with_classes(&object(), options, &tree).unwrap();
    let all = [("steering", &plain, 100_000), ("classes", &classed, 300_000)];
    for ((name, programs, most), way) in
        all.into_iter().flat_map(|one| Way::BOTH.map(|way| (one, way)))
    {
        let info = programs.program(way).unwrap().info().unwrap();
        let (instructions, walked) =
            (info.size_translated().unwrap() / 8, info.verified_instruction_count().unwrap());
        println!("{name} {way}: {instructions} instructions, {walked} walked");
        assert!(walked < most);
    }
}
