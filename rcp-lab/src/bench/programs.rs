//! Nanoseconds per packet, from the kernel's test runs, and what they mean at line rate.

use anyhow::{Result, anyhow, ensure};
use aya::{EbpfError, programs::Program};
use rcp_common::Outcome;
use rcp_daemon::datapath::{self, Datapath, Options};
use rcp_laws::{Hook, Rate, Totals};
use serde::Serialize;

use super::{
    figure::{Figure, less},
    packets::{self, PLAIN, Packet, STAMPED, WRAPPED},
    parking::Parking,
    rig::{Run, on_one_cpu},
    stamper::{Stamper, time},
    xdp_filter::{self, XdpFilter},
};
use crate::{Table, stats::midmean};

/// Runs of a program that the kernel times together.
const REPEAT: u32 = 5000;
/// A case takes so many turns with the empty program in each round. The kernel gives whole nanoseconds.
const TURNS: u32 = 20;
pub const PACKETS_PER_ROUND: u32 = TURNS * REPEAT;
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
    /// The hook's empty program.
    baseline: &'a Program,
    frame: &'a [u8],
    /// The counter that must show every run, for the case to deserve its name.
    proof: Option<(&'a Datapath, Outcome)>,
    link: Option<&'a Stamper>,
}

/// The programs of one hook.
struct Loaded {
    hook: Hook,
    empty: Datapath,
    count: Datapath,
    /// Each object's name, and its links with and without Ethernet headers.
    links: Vec<(&'static str, [Stamper; 2])>,
}

impl Loaded {
    fn new(hook: Hook, other: Option<&[u8]>) -> Result<Self> {
        let names =
            if hook == Hook::Xdp { ["empty_xdp", "count_xdp"] } else { ["empty_tc", "count_tc"] };
        let [empty, count] = names.map(|name| Datapath::load_program(Options::new(hook), name));
        let mut links = vec![("rcp", Stamper::pair(datapath::OBJECT, hook)?)];
        if let Some(object) = other {
            let pair = Stamper::pair(object, hook).map_err(|error| match error.downcast_ref() {
                Some(EbpfError::ParseError(cause)) => {
                    anyhow!("--beside takes an eBPF object of rcp, such as bpf/rcp.o: {cause}")
                }
                _ => error.context("cannot load the object of --beside"),
            })?;
            links.push(("other", pair));
        }
        Ok(Self { hook, empty: empty?, count: count?, links })
    }

    fn trial<'a>(
        &'a self,
        name: &'static str,
        program: &'a Program,
        packet: &'a Packet,
    ) -> Result<Trial<'a>> {
        let (names, baseline) = ((self.hook, name, packet.name), self.empty.program()?);
        Ok(Trial { names, program, baseline, frame: &packet.frame, proof: None, link: None })
    }

    fn trials<'a>(&'a self, packets: &'a [Packet]) -> Result<Vec<Trial<'a>>> {
        let trial = |name, program| self.trial(name, program, &packets[0]);
        let proof = Some((&self.count, Outcome::NoHeader));
        let mut trials = vec![
            trial("empty", self.empty.program()?)?,
            Trial { proof, ..trial("count-only", self.count.program()?)? },
        ];
        for packet in packets {
            for (name, pair) in &self.links {
                let link = &pair[usize::from(packet.is_bare_ip)];
                let (trial, proof) =
                    (self.trial(name, link.program()?, packet)?, (&link.datapath, packet.outcome));
                trials.push(Trial { proof: Some(proof), link: Some(link), ..trial });
            }
        }
        Ok(trials)
    }
}

/// Times the embedded programs, and those of an `other` object beside them.
pub fn measure(run: &mut Run, other: Option<&[u8]>) -> Result<Vec<Case>> {
    let load = |(name, build)| {
        let filter = XdpFilter::load(build);
        Some((
            name,
            filter
                .inspect_err(|error| tracing::warn!("no comparison with {name}: {error:#}"))
                .ok()?,
        ))
    };
    let builds = [("xdp-filter", xdp_filter::DEFAULT), ("xdp-filter-tcp", xdp_filter::TCP_ONLY)];
    let filters: Vec<_> = builds.into_iter().filter_map(load).collect();
    let (xdp, tc, packets) =
        (Loaded::new(Hook::Xdp, other)?, Loaded::new(Hook::Tc, other)?, packets::all()?);
    let mut trials = xdp.trials(&packets)?;
    for (name, filter) in &filters {
        trials.push(xdp.trial(name, filter.program()?, &packets[0])?);
    }
    trials.extend(tc.trials(&packets)?);
    let parking = Parking::of(trials.iter().map(|trial| trial.program)).inspect_err(|error| {
        tracing::warn!("the programs' times are rough without a namespace: {error:#}")
    });
    let turns = if parking.is_ok() { TURNS } else { 1 };
    let times = on_one_cpu(|| run.take_turns(("programs", 1), &trials, |trial| trial.time(turns)))?;

    let (alls, addeds): (Vec<Vec<_>>, Vec<Vec<_>>) =
        times.into_iter().map(|rounds| rounds.into_iter().unzip()).unzip();

    let added = |names| trials.iter().position(|trial| trial.names == names).map(|at| &addeds[at]);
    let ratio = |hook, over, under| {
        Some(Figure::ratio(added((hook, "rcp", over))?, added((hook, under, STAMPED))?))
    };
    for (key, hook, over, under) in [
        ("stamp_to_xdp_filter", Hook::Xdp, STAMPED, "xdp-filter"),
        ("stamp_to_xdp_filter_tcp", Hook::Xdp, STAMPED, "xdp-filter-tcp"),
        ("plain_to_stamp", Hook::Xdp, PLAIN, "rcp"),
        ("stamp_to_other_xdp", Hook::Xdp, STAMPED, "other"),
        ("stamp_to_other_tc", Hook::Tc, STAMPED, "other"),
    ] {
        run.ratios.extend(ratio(hook, over, under).map(|ratio| (key, ratio)));
    }
    let wrapped =
        [Hook::Xdp, Hook::Tc].map(|hook| WRAPPED.map(|packet| ratio(hook, packet, "rcp")));
    let worst = wrapped.into_iter().flatten().flatten().max_by(|a, b| a.value.total_cmp(&b.value));
    run.ratios.extend(worst.map(|ratio| ("wrapped_to_stamp", ratio)));
    let case = |((Trial { names, .. }, all), added): ((&Trial<'_>, &Vec<_>), &Vec<_>)| {
        let (all, added) = (Figure::of(all), Figure::of(added));
        Case {
            hook: names.0.name(),
            program: names.1,
            packet: names.2,
            ns: all.value,
            ns_quartiles: all.quartiles,
            added_ns: added.value,
            added_ns_quartiles: added.quartiles,
        }
    };
    Ok(trials.iter().zip(&alls).zip(&addeds).map(case).collect())
}

impl Trial<'_> {
    /// The time of a run, and what that adds to the empty program's just before it.
    fn time(&self, turns: u32) -> Result<(f64, f64)> {
        let counted = || {
            self.proof
                .map(|(datapath, outcome)| Totals::read(datapath.memory().cpus()).count(outcome))
        };
        let (mut alls, mut baselines) = (Vec::new(), Vec::new());
        for _ in 0..turns {
            let before = counted();
            self.link.inspect(|link| link.renew());
            baselines.push(time(self.baseline, self.frame, REPEAT)?);
            alls.push(time(self.program, self.frame, REPEAT)?);
            ensure!(
                counted() == before.map(|before| before + u64::from(REPEAT)),
                "the packet {} did not take the path that it is named for",
                self.names.2
            );
        }
        Ok((midmean(&alls), midmean(&less(&alls, &baselines))))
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
