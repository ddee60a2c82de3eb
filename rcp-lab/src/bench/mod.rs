//! `rcp-ctl bench`: what RCP costs a router and a host.
//!
//! Whatever is compared takes turns in short rounds, and each ratio is taken within a round, so that a
//! machine whose speed drifts gives the same ratios. `docs/research/benchmark.md` explains the method and the keys.

mod conditions;
mod controller;
mod download;
mod figure;
mod forwarding;
mod isp;
mod lines;
mod meter;
mod packets;
mod parking;
mod programs;
mod ratios;
mod rig;
mod scaling;
mod stamper;
mod steering;
mod subscribers;
mod tcp;
mod wiring;
mod xdp_filter;

use std::{
    collections::BTreeMap,
    fmt,
    fs::File,
    io::Read,
    path::{Path, PathBuf},
};

use anyhow::{Context, Result, ensure};
use rcp_daemon::{output, system};
use serde::Serialize;

use self::{figure::Figure, rig::Run};
use crate::{Page, Report, Section, Table};

const NOTE: &str =
    "Each figure is the mean of the middle half of its rounds, with their quartiles in brackets.";

/// Far above any object of rcp's.
const MAX_OBJECT_BYTES: u64 = 64 << 20;

/// Arguments of `rcp-ctl bench`.
#[derive(clap::Args)]
pub struct Args {
    /// How many times to time each case
    #[arg(long, value_name = "N", default_value_t = 60, value_parser = clap::value_parser!(u32).range(1..=10_000))]
    rounds: u32,
    /// Measure only these parts, separated by commas [default: all]
    #[arg(long, value_name = "PART", value_delimiter = ',')]
    only: Vec<Part>,
    /// Time another build's eBPF object beside this build's, in the part `programs`
    #[arg(long, value_name = "FILE.o")]
    beside: Option<PathBuf>,
    /// Time `rcp-ctl sim` instead of the router and the host; needs no root
    #[arg(long, conflicts_with_all = ["rounds", "only", "report", "beside"])]
    simulator: bool,
    /// Print the result as JSON
    #[arg(long)]
    json: bool,
    /// Where to write the report with plots [default: rcp-bench.html, or none with --json]
    #[arg(long, value_name = "FILE.html")]
    report: Option<PathBuf>,
}

#[derive(Clone, Copy, PartialEq, clap::ValueEnum)]
enum Part {
    /// The eBPF programs' time per packet
    Programs,
    /// The TC program with a cold cache, a ticking controller and a mix of packets
    Conditions,
    /// Stamping and steps on several cores, and with many flows
    Scaling,
    /// Packets a second through a router
    Forwarding,
    /// What steering and policing add to that, beside conntrack
    Steering,
    /// A TCP download with and without RCP
    Tcp,
    /// The CPU time of steered downloads, beside shaped ones
    Shaping,
    /// Stamped and steered downloads at 10 Gbit/s
    TenGigabit,
    /// The CPU time and memory of the router's process
    Controller,
    /// What 10,000 subscribers' plans add to a packet, beside an htb tree
    Plans,
    /// The CPU time of their downloads, beside an htb tree with a FIFO or cake at each leaf
    PlannedDownloads,
    /// The router's start, reload, CPU time and memory with subscribers, and its start on 100 interfaces
    Subscribers,
}

#[derive(Default, Serialize)]
struct Results {
    /// Whether the CPU was emulated, which makes every time meaningless.
    emulated: bool,
    rounds: u32,
    packets_per_round: u32,
    cases: Vec<programs::Case>,
    projection: Vec<programs::Projection>,
    conditions: Vec<conditions::Case>,
    cores: Vec<scaling::Cores>,
    steps: Vec<scaling::Steps>,
    flows: Vec<scaling::Flows>,
    forwarding: Vec<forwarding::Case>,
    steering: Vec<steering::Case>,
    tcp: Vec<tcp::Case>,
    shaping: Vec<lines::Case>,
    ten_gigabit: Vec<lines::Case>,
    controller: Vec<controller::Case>,
    plans: Vec<steering::Case>,
    planned_downloads: Vec<lines::Case>,
    subscribers: Vec<subscribers::Case>,
    /// The CPU time in which a router starts to steer 100 interfaces.
    steered_interfaces_start_s: Option<Figure>,
    /// Null where one was not measured.
    ratios: BTreeMap<&'static str, Option<f64>>,
    ratio_quartiles: BTreeMap<&'static str, [f64; 2]>,
}

/// Measures, and prints the result.
pub fn run(args: &Args) -> Result<()> {
    let stop = system::stop_flag()?;
    if args.simulator {
        return output::print(&crate::Speed::measure(&stop)?, args.json);
    }
    let wants = |part| args.only.is_empty() || args.only.contains(&part);
    ensure!(
        args.beside.is_none() || wants(Part::Programs),
        "--beside is timed in the part `programs`: add that to --only"
    );
    let other = args.beside.as_deref().map(read_object).transpose()?;
    system::require(&system::LOAD_EBPF, "the benchmark")?;
    let is_test_run =
        |part: &Part| matches!(part, Part::Programs | Part::Conditions | Part::Scaling);
    if args.only.is_empty() || !args.only.iter().all(is_test_run) {
        system::require(&system::MAKE_NAMESPACES, "the benchmark")?;
    }
    let report = Report::prepare(args.report.as_deref(), args.json, Some("bench"))?;
    let mut run = Run::new(args.rounds, stop);
    let mut results = Results {
        rounds: args.rounds,
        packets_per_round: programs::PACKETS_PER_ROUND,
        ..Results::default()
    };
    results.emulated = crate::is_emulated();
    if wants(Part::Programs) {
        results.cases = programs::measure(&mut run, other.as_deref())?;
        results.projection = programs::project(&results.cases);
    }
    if wants(Part::Conditions) {
        results.conditions = conditions::measure(&run)?;
    }
    if wants(Part::Scaling) {
        results.steps = scaling::steps(&run)?;
        (results.cores, results.flows) = (scaling::cores(&mut run)?, scaling::flows(&mut run)?);
    }
    if wants(Part::Forwarding) {
        results.forwarding = forwarding::measure(&mut run)?;
    }
    if wants(Part::Steering) {
        results.steering = steering::measure(&mut run)?;
    }
    if wants(Part::Tcp) {
        results.tcp = tcp::measure(&mut run)?;
    }
    if wants(Part::Shaping) {
        results.shaping = lines::shaping(&mut run)?;
    }
    if wants(Part::TenGigabit) {
        results.ten_gigabit = lines::ten_gigabit(&mut run)?;
    }
    if wants(Part::Controller) {
        results.controller = controller::measure(&run)?;
    }
    if wants(Part::Plans) {
        results.plans = steering::measure_plans(&mut run)?;
    }
    if wants(Part::PlannedDownloads) {
        results.planned_downloads = lines::planned(&mut run)?;
    }
    if wants(Part::Subscribers) {
        results.subscribers = subscribers::measure(&mut run)?;
        results.steered_interfaces_start_s = Some(subscribers::start_of_interfaces(&run)?);
    }
    results.ratios = ratios::ALL.map(|(key, _)| (key, None)).into();
    results.ratios.extend(run.ratios.iter().map(|(&key, ratio)| (key, Some(ratio.value))));
    results.ratio_quartiles =
        run.ratios.iter().map(|(&key, ratio)| (key, ratio.quartiles)).collect();
    output::print(&results, args.json)?;
    report.write(|| Ok(Page::of_sections("What RCP costs", &results.note(), results.sections())))
}

fn read_object(path: &Path) -> Result<Vec<u8>> {
    let mut object = Vec::new();
    File::open(path)
        .and_then(|file| file.take(MAX_OBJECT_BYTES + 1).read_to_end(&mut object))
        .with_context(|| format!("cannot read the eBPF object {}", path.display()))?;
    ensure!(
        object.len() as u64 <= MAX_OBJECT_BYTES,
        "{} is larger than 64 MiB, the limit for an eBPF object",
        path.display()
    );
    Ok(object)
}

impl Results {
    fn note(&self) -> String {
        let label = if self.emulated {
            " They are from emulation, and say nothing of a real CPU."
        } else {
            ""
        };
        format!("{NOTE}{label}")
    }

    fn sections(&self) -> Vec<Section> {
        let ratios =
            ratios::ALL.into_iter().chain(ratios::TO_OTHER).filter_map(|(key, meaning)| {
                let ratio = Figure {
                    value: (*self.ratios.get(key)?)?,
                    quartiles: *self.ratio_quartiles.get(key)?,
                };
                Some([meaning.to_owned(), format!("{ratio:.3}"), key.to_owned()])
            });
        let tables = [
            ("The programs, in the kernel's test runs", programs::table(&self.cases)),
            (
                "A projection, not a measurement: the share of one core that stamping adds at line rate",
                programs::projection_table(&self.projection),
            ),
            (
                "The TC program, one packet at a time, with the controller ticking",
                conditions::table(&self.conditions),
            ),
            ("Cores that stamp for one link", scaling::cores_table(&self.cores)),
            ("Cores that make steps for one link", scaling::steps_table(&self.steps)),
            (
                "Flows through one link, each packet timed by itself",
                scaling::flows_table(&self.flows),
            ),
            ("Forwarding through namespaces, on one core", forwarding::table(&self.forwarding)),
            ("Steering and policing through namespaces", steering::table(&self.steering)),
            ("One TCP download through namespaces", tcp::table(&self.tcp)),
            ("Downloads, steered and shaped", lines::table(&self.shaping)),
            ("Downloads at 10 Gbit/s", lines::table(&self.ten_gigabit)),
            ("The controller", controller::table(&self.controller)),
            ("An ISP's plans, packet by packet", steering::table(&self.plans)),
            ("Downloads at an ISP's plans", lines::table(&self.planned_downloads)),
            ("The router with an ISP's subscribers", subscribers::table(&self.subscribers)),
            (
                "Starting to steer 100 interfaces",
                Table::new(
                    ["s of CPU time"],
                    self.steered_interfaces_start_s.iter().map(|time| [format!("{time:.2}")]),
                ),
            ),
            ("Ratios", Table::new(["ratio", "value", "key"], ratios)),
        ];
        let measured = tables.into_iter().filter(|(_, table)| !table.is_empty());
        measured
            .map(|(title, table)| Section { title: title.to_owned(), tables: vec![table] })
            .collect()
    }
}

impl fmt::Display for Results {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        crate::write_sections(f, &self.sections())?;
        f.write_str(&self.note())
    }
}
