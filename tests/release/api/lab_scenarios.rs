//! The released scenarios, simulator and reports of `rcp-lab`.

use std::{
    fmt::{Debug, Display, Formatter},
    path::{Path, PathBuf},
    str::FromStr,
    sync::{Arc, atomic::AtomicBool},
    time::Duration,
};

use comfy_table::Row;
use indicatif::ProgressBar;
use rcp_lab::{
    Analysis, Arrival, Comparison, Engine, FlowGroup, IpVersion, Link, Outcome, Overrides, Page,
    ReportFile, Reproductions, Results, Scenario, Section, SimOptions, Speed, Sweep, SweptKey,
    Table, Tcp, Update, read_plan, simulate, write_sections,
};
use rcp_laws::{Law, Pacing, Rate, Settings, Tuning, Weight, units::ParseError};
use serde::Serialize;

use crate::pins::*;

implements! { Analysis: Display + Serialize + AutoTraits }
const _: () = {
    let _: fn(Tuning, Option<f64>, Option<&Scenario>) -> anyhow::Result<Analysis> = Analysis::new;
    let _: fn(&Analysis, &AtomicBool) -> anyhow::Result<Page> = Analysis::report;
};

exhaustive_struct! { Arrival { after: Duration, bytes: u64 } }
implements! { Arrival: Clone + Copy + Debug + Eq + PartialEq + AutoTraits }

implements! { Comparison: Clone + Debug + Serialize + AutoTraits }

fieldless_enum! { Engine { Packet = 0, Fluid = 1 } }
implements! {
    Engine: Clone + Copy + Debug + Default + Display + Eq + FromStr<Err = ParseError>
        + PartialEq + AutoTraits
}
const _: () = {
    let _: fn(Engine) -> &'static str = Engine::name;
    const fn name(this: Engine) -> &'static str {
        Engine::name(this)
    }
};

public_fields! {
    FlowGroup {
        name: String,
        route: Vec<usize>,
        count: u32,
        weight: Weight,
        rtt: Duration,
        jitter: Duration,
        start: Duration,
        stagger: Duration,
        stop: Duration,
        pacing: Pacing,
        packet_bytes: u32,
        tcp: Option<Tcp>,
        size: Option<u64>,
        arrivals: Option<Arc<[Arrival]>>,
    }
}
implements! { FlowGroup: Clone + Debug + PartialEq + AutoTraits }
const _: () = {
    let _: fn(&FlowGroup) -> Duration = FlowGroup::last_start;
    let _: fn(&FlowGroup, u32) -> (Duration, Option<u64>) = FlowGroup::member;
    let _: fn(&FlowGroup) -> bool = FlowGroup::obeys;
    let _: fn(&FlowGroup, IpVersion) -> f64 = FlowGroup::payload_share;
    let _: fn(&FlowGroup, Duration) -> bool = FlowGroup::is_active;
};

fieldless_enum! { IpVersion { V4 = 0, V6 = 1 } }
implements! { IpVersion: Clone + Copy + Debug + Default + Eq + PartialEq + AutoTraits }

public_fields! {
    Link {
        name: String,
        settings: Settings,
        rtt: Duration,
        buffer_bytes: u64,
        rcp: bool,
        optimal_load_bytes: Option<u64>,
    }
}
implements! { Link: Clone + Debug + PartialEq + AutoTraits }

exhaustive_enum! { Outcome { Single { 0: Results }, Compared { 0: Comparison } } }
implements! { Outcome: Clone + Debug + Display + Serialize + AutoTraits }
const _: () = {
    let _: fn(&Outcome, &Scenario, bool) -> Page = Outcome::report;
};

exhaustive_struct! { Overrides { tuning: Tuning, ip: Option<IpVersion>, sim: SimOptions } }
implements! { Overrides: Clone + Copy + Debug + Default + AutoTraits }

implements! { Page: AutoTraits }
const _: () = {
    let _: fn(&str, &str, Vec<Section>) -> Page = Page::of_sections;
};

implements! { ReportFile: Debug + AutoTraits }
const _: () = {
    let _: fn(PathBuf) -> anyhow::Result<ReportFile> = ReportFile::prepare;
    let _: fn(ReportFile, &Page) -> anyhow::Result<PathBuf> = ReportFile::write;
};

implements! { Reproductions: Display + Serialize + AutoTraits }
const _: () = {
    let _: fn(&AtomicBool) -> anyhow::Result<Reproductions> = Reproductions::run;
    let _: fn(Reproductions) -> Page = Reproductions::report;
};

implements! { Results: Clone + Debug + Serialize + AutoTraits }

public_fields! {
    Scenario {
        name: String,
        description: String,
        file_stem: String,
        path: String,
        source: String,
        duration: Duration,
        ip: IpVersion,
        tuning: Tuning,
        sim: SimOptions,
        compare: Vec<Tcp>,
        laws: Vec<Law>,
        links: Vec<Link>,
        flows: Vec<FlowGroup>,
    }
}
implements! { Scenario: Clone + Debug + PartialEq + AutoTraits }
const _: () = {
    let _: fn(&str, &Overrides) -> anyhow::Result<Scenario> = Scenario::open;
    let _: fn(&str, &str, &Overrides) -> anyhow::Result<Scenario> = Scenario::parse;
    let _: fn(&Scenario, Tcp) -> Scenario = Scenario::under;
    let _: fn(&Scenario, Law) -> anyhow::Result<Scenario> = Scenario::under_law;
    let _: fn(&Scenario) -> Law = Scenario::law;
    let _: fn(&Scenario, Duration) -> Vec<Option<Rate>> = Scenario::predict;
};

exhaustive_struct! { Section { title: String, tables: Vec<Table> } }
implements! { Section: AutoTraits }

exhaustive_struct! {
    SimOptions {
        engine: Option<Engine>,
        update: Option<Update>,
        seed: Option<u64>,
        queue_switch: Option<bool>,
        warm_start: Option<f64>,
    }
}
implements! { SimOptions: Clone + Copy + Debug + Default + PartialEq + AutoTraits }
const _: () = {
    let _: fn(SimOptions, SimOptions) -> SimOptions = SimOptions::or;
};

implements! { Speed: Display + Serialize + AutoTraits }
const _: () = {
    let _: fn(&AtomicBool) -> anyhow::Result<Speed> = Speed::measure;
};

implements! { Sweep: Display + Serialize + AutoTraits }
const _: () = {
    let _: fn(&Scenario, &Overrides, &[SweptKey], &AtomicBool) -> anyhow::Result<Sweep> =
        Sweep::run;
    let _: fn(&Sweep) -> Page = Sweep::report;
};

implements! { SweptKey: Clone + Debug + FromStr<Err = anyhow::Error> + AutoTraits }

implements! { Table: AutoTraits }
const _: () = {
    fn new<const N: usize>(header: [&str; N], rows: impl Iterator<Item = [String; N]>) -> Table {
        Table::new::<N>(header, rows)
    }
    let _: fn(&Table) -> bool = Table::is_empty;
};

fieldless_enum! { Tcp { Rcp = 0, Cubic = 1, Bbr = 2, Reno = 3, FqCodel = 4, Cake = 5, Dctcp = 6 } }
implements! {
    Tcp: Clone + Copy + Debug + Display + Eq + FromStr<Err = anyhow::Error> + PartialEq
        + Serialize + AutoTraits
}
const _: () = {
    let _: fn(Tcp) -> &'static str = Tcp::name;
    const fn name(this: Tcp) -> &'static str {
        Tcp::name(this)
    }
};

fieldless_enum! { Update { Tick = 0, PerEvent = 1 } }
implements! {
    Update: Clone + Copy + Debug + Default + Display + Eq + FromStr<Err = ParseError>
        + PartialEq + AutoTraits
}
const _: () = {
    let _: fn(Update) -> &'static str = Update::name;
    const fn name(this: Update) -> &'static str {
        Update::name(this)
    }
};

const _: () = {
    let _: fn(&Path) -> anyhow::Result<Vec<Arrival>> = read_plan;
    let _: fn(&Scenario, &AtomicBool) -> anyhow::Result<Outcome> = simulate;
    let _: fn(&mut Formatter<'_>, &[Section]) -> std::fmt::Result = write_sections;
};

const _: () = {
    let _: fn(&[f64]) -> f64 = rcp_lab::stats::mean;
    let _: fn(&[f64]) -> f64 = rcp_lab::stats::midmean;
    let _: fn(&[f64], f64) -> f64 = rcp_lab::stats::quantile;
    let _: fn(&[f64]) -> f64 = rcp_lab::stats::variation;
};

const _: () = {
    let _: fn(f64) -> String = rcp_lab::text::millis;
    let _: fn(&str, u64) -> anyhow::Result<ProgressBar> = rcp_lab::text::progress_bar;
    fn table(header: impl Into<Row>, rows: impl IntoIterator<Item = impl Into<Row>>) -> String {
        rcp_lab::text::table(header, rows)
    }
};
