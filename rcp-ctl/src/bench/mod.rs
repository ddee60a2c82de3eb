//! `rcp-ctl bench`: the fast path's cost per packet, from the kernel's test runs.
//!
//! Cases take turns in short rounds, and each is compared with the empty program of its own round,
//! so that a machine whose speed drifts gives the same ratios.

mod results;
mod xdp_filter;

use anyhow::{Result, ensure};
use aya::{TestRunOptions, programs::Program};
use rcp_common::{Header, Outcome, RateCode, RttCode, carrier};
use rcp_laws::{Hook, Link, Rate, Settings, Totals, Tuning};

use self::{
    results::{Results, Timing},
    xdp_filter::XdpFilter,
};
use crate::{
    datapath::{self, Datapath, Memory, Options},
    frames::{self, Ip},
    output, system,
};

/// Runs of a program that the kernel times together.
const REPEAT: u32 = 100_000;

/// Arguments of `rcp-ctl bench`.
#[derive(clap::Args)]
pub struct Args {
    /// How many times to time each case
    #[arg(long, value_name = "N", default_value_t = 60, value_parser = clap::value_parser!(u32).range(1..=10_000))]
    rounds: u32,
    /// Time the packet simulator instead, which needs no root
    #[arg(long, conflicts_with = "rounds")]
    simulator: bool,
    /// Print JSON
    #[arg(long)]
    json: bool,
}

/// A program and a packet.
struct Case<'a> {
    timing: Timing,
    program: &'a Program,
    frame: Vec<u8>,
    /// The counter that must show every run, for the case to deserve its name.
    proof: Option<(&'a Memory, Outcome)>,
}

/// Times every case and prints the result.
pub fn run(args: &Args) -> Result<()> {
    if args.simulator {
        return output::print(&rcp_lab::Speed::measure(&*system::stop_flag()?)?, args.json);
    }
    system::require(&system::LOAD_EBPF, "the benchmark")?;
    let datapaths = [(Hook::Xdp, stamping(Hook::Xdp)?), (Hook::Tc, stamping(Hook::Tc)?)];
    let filter = XdpFilter::load()
        .inspect_err(|error| tracing::warn!("no comparison with xdp-filter: {error:#}"))
        .ok();

    let packets = packets()?;
    let mut cases = Vec::new();
    for (hook, datapath) in &datapaths {
        let case = |name, program, (packet, frame, _): &Packet, proof| Case {
            timing: Timing::new(*hook, name, packet),
            program,
            frame: frame.clone(),
            proof,
        };
        cases.push(case(results::EMPTY, datapath.empty_program()?, &packets[0], None));
        for packet in &packets {
            let proof = Some((&**datapath.memory(), packet.2));
            cases.push(case(results::RCP, datapath.program()?, packet, proof));
        }
        if let (Hook::Xdp, Some(filter)) = (hook, &filter) {
            cases.push(case(results::XDP_FILTER, filter.program()?, &packets[0], None));
        }
    }
    for _ in 0..args.rounds {
        cases.iter_mut().try_for_each(Case::time)?;
    }
    let timings: Vec<_> = cases.into_iter().map(|case| case.timing).collect();
    output::print(&Results::new(&timings, args.rounds, REPEAT), args.json)
}

/// A program whose rate never expires.
fn stamping(hook: Hook) -> Result<Datapath> {
    let mut datapath = Datapath::load(Options::new(hook))?;
    datapath.load_empty()?;
    let memory = datapath.memory();
    let settings = Settings::new(Rate::from_bps(100e9), Tuning::default())?;
    Link::start(settings, memory.fast_path(), system::now());
    memory.state().expires.set(u64::MAX);
    Ok(datapath)
}

/// A name, a frame, and what must become of it.
type Packet = (&'static str, Vec<u8>, Outcome);

fn packets() -> Result<[Packet; 6]> {
    // Stamped upstream, so that (9) has two rates to combine: the dearer case.
    let header = Header {
        rate: RateCode::MAX,
        rtt: RttCode::from_micros(20_000),
        ..Header::new(frames::TTL + 1)
    };
    let plain = frames::TIMESTAMP_OPTION;
    let options = [&plain[..], &frames::tcp_option(&header)].concat();
    let udp = frames::udp_payload(&header);
    let data = [0; 64];
    Ok([
        (results::STAMPED_TCP, frames::tcp(Ip::V4, &options, &data)?, Outcome::Stamped),
        ("tcp6_stamped", frames::tcp(Ip::V6, &options, &data)?, Outcome::Stamped),
        ("udp4_stamped", frames::udp(Ip::V4, (40_000, carrier::UDP_PORT), &udp)?, Outcome::Stamped),
        (results::PLAIN_TCP, frames::tcp(Ip::V4, &plain, &data)?, Outcome::NoHeader),
        ("tcp6_plain", frames::tcp(Ip::V6, &plain, &data)?, Outcome::NoHeader),
        ("udp4_plain", frames::udp(Ip::V4, (40_000, 443), &data)?, Outcome::NoHeader),
    ])
}

impl Case<'_> {
    fn time(&mut self) -> Result<()> {
        let counted =
            || self.proof.map(|(memory, outcome)| Totals::read(memory.cpus()).count(outcome));
        let before = counted();
        let options =
            TestRunOptions { data_in: Some(&self.frame), repeat: REPEAT, ..Default::default() };
        let mean = datapath::test_run(self.program, options)?.duration;
        ensure!(
            counted() == before.map(|before| before + u64::from(REPEAT)),
            "the packet {} did not take the path that it is named for",
            self.timing.packet
        );
        self.timing.rounds_ns.push(mean.as_nanos() as f64);
        Ok(())
    }
}
