//! Nanoseconds per packet, from the kernel's test runs, and what they mean at line rate.

use anyhow::{Result, anyhow, ensure};
use aya::{EbpfError, TestRunOptions, programs::Program};
use rcp_common::{Header, Outcome, RateCode, RttCode, carrier};
use rcp_daemon::{
    datapath::{self, Datapath, Memory, Options},
    system,
};
use rcp_laws::{Hook, Link, Rate, Settings, Totals, Tuning};
use serde::Serialize;

use super::{
    figure::{Figure, less},
    rig::{Run, on_one_cpu},
    xdp_filter::XdpFilter,
};
use crate::{
    Table,
    frames::{self, Ip},
};

/// Runs of a program that the kernel times together.
pub const REPEAT: u32 = 100_000;
const STAMPED: &str = "tcp4_stamped";
const PLAIN: &str = "tcp4_plain";
/// A bare acknowledgement with our option, and a full frame, both with their frame check sequence.
const FRAME_BYTES: [u32; 2] = [86, 1518];
/// Ethernet's preamble and gap.
const GAP_BYTES: u32 = 20;

#[derive(Serialize)]
pub struct Case {
    hook: &'static str,
    program: &'static str,
    packet: &'static str,
    ns: f64,
    ns_quartiles: [f64; 2],
    added_ns: f64,
    added_ns_quartiles: [f64; 2],
}

#[derive(Serialize)]
pub struct Projection {
    line_bps: f64,
    frame_bytes: u32,
    packets_per_second: f64,
    xdp_cores: Figure,
    tc_cores: Figure,
}

/// A program and a packet.
struct Trial<'a> {
    names: (Hook, &'static str, &'static str),
    program: &'a Program,
    frame: &'a [u8],
    /// The counter that must show every run, for the case to deserve its name.
    proof: Option<(&'a Memory, Outcome)>,
}

/// Times the embedded programs, and those of an `other` object beside them.
pub fn measure(run: &mut Run, other: Option<&[u8]>) -> Result<Vec<Case>> {
    let filter = XdpFilter::load()
        .inspect_err(|error| tracing::warn!("no comparison with xdp-filter: {error:#}"))
        .ok();
    let mut loaded = Vec::new();
    for (hook, names) in
        [(Hook::Xdp, ["empty_xdp", "count_xdp"]), (Hook::Tc, ["empty_tc", "count_tc"])]
    {
        let [empty, count] = names.map(|name| Datapath::load_program(Options::new(hook), name));
        let other = other.map(|object| stamping_from(object, hook)).transpose();
        let other = other.map_err(|error| match error.downcast_ref() {
            Some(EbpfError::ParseError(cause)) => {
                anyhow!("--beside takes an eBPF object of rcp, such as bpf/rcp.o: {cause}")
            }
            _ => error.context("cannot load the object of --beside"),
        })?;
        loaded.push((hook, empty?, count?, stamping(hook)?, other));
    }
    let (packets, mut trials) = (packets()?, Vec::new());
    for (hook, empty, count, ours, other) in &loaded {
        let mut add = |name, program, packet: usize, proof| {
            let (packet, frame, _) = &packets[packet];
            trials.push(Trial { names: (*hook, name, packet), program, frame, proof });
        };
        add("empty", empty.program()?, 0, None);
        add("count-only", count.program()?, 0, Some((&**count.memory(), Outcome::NoHeader)));
        for (index, packet) in packets.iter().enumerate() {
            add("rcp", ours.program()?, index, Some((ours.memory(), packet.2)));
            if let Some(other) = other {
                add("other", other.program()?, index, Some((other.memory(), packet.2)));
            }
        }
        if let (Hook::Xdp, Some(filter)) = (hook, &filter) {
            add("xdp-filter", filter.program()?, 0, None);
        }
    }
    let times = on_one_cpu(|| run.take_turns(("programs", 1), &trials, Trial::time))?;

    let rounds = |names| trials.iter().position(|trial| trial.names == names).map(|at| &times[at]);
    let added =
        |names: (Hook, _, _)| Some(less(rounds(names)?, rounds((names.0, "empty", STAMPED))?));
    for (key, hook, over, under) in [
        ("stamp_to_xdp_filter", Hook::Xdp, STAMPED, "xdp-filter"),
        ("plain_to_stamp", Hook::Xdp, PLAIN, "rcp"),
        ("stamp_to_other_xdp", Hook::Xdp, STAMPED, "other"),
        ("stamp_to_other_tc", Hook::Tc, STAMPED, "other"),
    ] {
        let pair = added((hook, "rcp", over)).zip(added((hook, under, STAMPED)));
        run.ratios.extend(pair.map(|(over, under)| (key, Figure::ratio(&over, &under))));
    }
    let case = |Trial { names, .. }: &Trial<'_>| {
        let (all, added) = (Figure::of(rounds(*names)?), Figure::of(&added(*names)?));
        Some(Case {
            hook: names.0.name(),
            program: names.1,
            packet: names.2,
            ns: all.value,
            ns_quartiles: all.quartiles,
            added_ns: added.value,
            added_ns_quartiles: added.quartiles,
        })
    };
    Ok(trials.iter().filter_map(case).collect())
}

/// A program whose rate never expires.
pub fn stamping(hook: Hook) -> Result<Datapath> {
    stamping_from(datapath::OBJECT, hook)
}

fn stamping_from(object: &[u8], hook: Hook) -> Result<Datapath> {
    let datapath = Datapath::load_from(object, Options::new(hook))?;
    let memory = datapath.memory();
    let settings = Settings::new(Rate::from_bps(100e9), Tuning::default())?;
    Link::start(settings, memory.fast_path(), system::now());
    memory.state().expires.set(u64::MAX);
    Ok(datapath)
}

/// The header of a flow that has been stamped upstream, so that (9) has two rates to combine: the dearer case.
pub fn header() -> Header {
    Header {
        rate: RateCode::MAX,
        rtt: RttCode::from_micros(20_000),
        ..Header::new(frames::TTL + 1)
    }
}

/// Established TCP's options, with a header among them.
pub fn tcp_options(header: &Header) -> Vec<u8> {
    [&frames::TIMESTAMP_OPTION[..], &frames::tcp_option(header)].concat()
}

/// A name, a frame, and what must become of it.
type Packet = (&'static str, Vec<u8>, Outcome);

fn packets() -> Result<[Packet; 7]> {
    let (plain, options) = (frames::TIMESTAMP_OPTION, tcp_options(&header()));
    let (udp, data) = (frames::udp_payload(&header()), [0; 64]);
    let mut tagged = frames::tcp(Ip::V4, &options, &data)?;
    tagged.splice(12..12, [0x81, 0, 0, 7]);
    Ok([
        (STAMPED, frames::tcp(Ip::V4, &options, &data)?, Outcome::Stamped),
        ("tcp6_stamped", frames::tcp(Ip::V6, &options, &data)?, Outcome::Stamped),
        ("udp4_stamped", frames::udp(Ip::V4, (40_000, carrier::UDP_PORT), &udp)?, Outcome::Stamped),
        ("vlan_tcp4_stamped", tagged, Outcome::Stamped),
        (PLAIN, frames::tcp(Ip::V4, &plain, &data)?, Outcome::NoHeader),
        ("tcp6_plain", frames::tcp(Ip::V6, &plain, &data)?, Outcome::NoHeader),
        ("udp4_plain", frames::udp(Ip::V4, (40_000, 443), &data)?, Outcome::NoHeader),
    ])
}

/// The mean time of so many runs, each of which sees the frame as the last one left it.
pub fn time(program: &Program, frame: &[u8], repeat: u32) -> Result<f64> {
    let options = TestRunOptions { data_in: Some(frame), repeat, ..Default::default() };
    Ok(datapath::test_run(program, options)?.duration.as_nanos() as f64)
}

impl Trial<'_> {
    fn time(&self) -> Result<f64> {
        let counted =
            || self.proof.map(|(memory, outcome)| Totals::read(memory.cpus()).count(outcome));
        let before = counted();
        let mean = time(self.program, self.frame, REPEAT)?;
        ensure!(
            counted() == before.map(|before| before + u64::from(REPEAT)),
            "the packet {} did not take the path that it is named for",
            self.names.2
        );
        Ok(mean)
    }
}

impl Case {
    fn added(&self) -> Figure {
        Figure { value: self.added_ns, quartiles: self.added_ns_quartiles }
    }
}

pub fn project(cases: &[Case]) -> Vec<Projection> {
    let project = |line_bps: f64, frame_bytes: u32| {
        let packets_per_second = line_bps / 8.0 / f64::from(frame_bytes + GAP_BYTES);
        let cores = |hook| {
            let case = cases
                .iter()
                .find(|case| (case.hook, case.program, case.packet) == (hook, "rcp", STAMPED));
            case.map(|case| case.added().times(packets_per_second / 1e9))
        };
        Some(Projection {
            line_bps,
            frame_bytes,
            packets_per_second,
            xdp_cores: cores("xdp")?,
            tc_cores: cores("tc")?,
        })
    };
    [10e9, 25e9, 100e9]
        .into_iter()
        .flat_map(|line| FRAME_BYTES.map(|bytes| project(line, bytes)))
        .flatten()
        .collect()
}

pub fn table(cases: &[Case]) -> Table {
    let rows = cases.iter().map(|case| {
        let all = Figure { value: case.ns, quartiles: case.ns_quartiles };
        [
            case.hook.to_owned(),
            case.program.to_owned(),
            case.packet.to_owned(),
            all.to_string(),
            case.added().to_string(),
        ]
    });
    Table::new(["hook", "program", "packet", "ns per packet", "added to empty"], rows)
}

pub fn projection_table(lines: &[Projection]) -> Table {
    let rows = lines.iter().map(|line| {
        [
            Rate::from_bps(line.line_bps).to_string(),
            format!("{} bytes", line.frame_bytes),
            format!("{:.2}", line.packets_per_second / 1e6),
            format!("{:.3}", line.xdp_cores),
            format!("{:.3}", line.tc_cores),
        ]
    });
    Table::new(["line", "frames", "Mpps", "cores with XDP", "cores with TC"], rows)
}
