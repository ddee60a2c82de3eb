//! The released items of `rcp-ctl`.

use std::{
    collections::BTreeMap,
    fmt::{Debug, Display},
    fs::File,
    hash::Hash,
    net::IpAddr,
    path::{Path, PathBuf},
    process::ExitCode,
    str::FromStr,
    sync::Arc,
};

use aya::programs::{Program, TestRunOptions, TestRunResult};
use aya_log::EbpfLogger;
use log::Log;
use nix::sys::socket::SetSockOpt;
use rcp_common::{CpuCounters, Framing, Header, LinkState, Port, Route};
use rcp_ctl::{
    datapath::{Attachment, Datapath, Exit, Forwarder, Memory, Options, XdpOptions},
    frames::Ip,
    generator::{Generator, VnetHeader},
    host::Cgroup,
    interfaces::{Changes, Drivers, Interface, XdpFeatures},
    router::{Args, Capacity, LawArgs, LinkPlan},
};
use rcp_lab::{Namespace, keys::Source};
use rcp_laws::{FastPath, Hook, Rate, Settings, Tuning};

use crate::pins::*;

public_fields! { Attachment { memory: Arc<Memory>, forwarder: Option<Forwarder> } }
implements! { Attachment: AutoTraits }
const _: () = {
    let _: fn(Attachment) = Attachment::remove;
};

implements! { Datapath: AutoTraits }
const _: () = {
    let _: fn(Datapath, &Interface, &XdpOptions) -> anyhow::Result<Attachment> = Datapath::attach;
    let _: fn(Options) -> anyhow::Result<Datapath> = Datapath::load;
    let _: fn(&[u8], Options) -> anyhow::Result<Datapath> = Datapath::load_from;
    let _: fn(Options, &'static str) -> anyhow::Result<Datapath> = Datapath::load_program;
    let _: fn(&Datapath) -> &Arc<Memory> = Datapath::memory;
    let _: fn(&mut Datapath) -> anyhow::Result<EbpfLogger<&'static dyn Log>> = Datapath::logger;
    let _: fn(&Datapath) -> anyhow::Result<&Program> = Datapath::program;
};

implements! { Exit: AutoTraits }

public_fields! { Forwarder { exit: Arc<Exit> } }
implements! { Forwarder: AutoTraits }
const _: () = {
    let _: fn(&mut Forwarder, Port, &BTreeMap<u32, Arc<Exit>>) -> anyhow::Result<()> =
        Forwarder::wire;
};

implements! { Memory: AutoTraits }
const _: () = {
    let _: fn(&Memory) -> FastPath<'_> = Memory::fast_path;
    let _: fn(&Memory) -> &LinkState = Memory::state;
    let _: fn(&Memory, Route) -> u64 = Memory::routed;
    let _: fn(&Memory) -> &[CpuCounters] = Memory::cpus;
};

exhaustive_struct! {
    Options {
        hook: Hook,
        forward: bool,
        multi_buffer: bool,
        udp_port: u16,
        bare_ip: bool,
        framing: Option<Framing>,
        marking: bool,
        debug: bool,
    }
}
implements! { Options: Clone + Copy + Debug + Eq + PartialEq + AutoTraits }
const _: () = {
    let _: fn(Hook) -> Options = Options::new;
};

exhaustive_struct! { XdpOptions { generic: bool, pin_folder: Option<PathBuf> } }
implements! { XdpOptions: Clone + Debug + Default + Eq + PartialEq + AutoTraits }

fieldless_enum! { Ip { V4 = 0, V6 = 1 } }
implements! { Ip: Clone + Copy + Debug + Eq + PartialEq + AutoTraits }

implements! { Generator: AutoTraits }
const _: () = {
    let _: fn(&Namespace, &str) -> anyhow::Result<Generator> = Generator::open;
    let _: fn(&Generator, &[u8], usize) -> anyhow::Result<()> = Generator::send_singly;
    let _: fn(&Generator, &[u8], usize) -> anyhow::Result<()> = Generator::send_burst;
};

implements! {
    VnetHeader: Clone + Copy + Debug + Eq + Hash + PartialEq + SetSockOpt<Val = bool>
        + AutoTraits
}
const _: () = {
    let _: VnetHeader = VnetHeader;
};

implements! { Cgroup: AutoTraits }
const _: () = {
    let _: fn() -> anyhow::Result<Cgroup> = Cgroup::create;
    let _: fn(&Cgroup) -> &Path = Cgroup::folder;
    let _: fn(&Cgroup) -> &File = Cgroup::handle;
    let _: fn(&Cgroup) -> std::io::Result<File> = Cgroup::entrance;
    let _: fn(&Cgroup) -> bool = Cgroup::is_populated;
};

implements! { Changes: Send + Sync + Unpin }
const _: () = {
    let _: fn() -> anyhow::Result<Changes> = Changes::listen;
    async fn next(this: &Changes) {
        Changes::next(this).await
    }
};

implements! { Drivers: AutoTraits }
const _: () = {
    let _: fn() -> anyhow::Result<Drivers> = Drivers::open;
    let _: fn(&mut Drivers) -> Option<BTreeMap<u32, XdpFeatures>> = Drivers::xdp_features;
    let _: fn(&mut Drivers, &Interface) -> Option<Rate> = Drivers::speed;
    let _: fn(&mut Drivers, &Interface) -> Vec<String> = Drivers::offloads;
    let _: fn(&Interface) -> Option<String> = Drivers::name;
    let _: fn(&Interface) -> std::io::Result<()> = Drivers::turn_tso_and_gro_off;
};

public_fields! {
    Interface {
        name: String,
        index: u32,
        kind: String,
        address: Option<[u8; 6]>,
        mtu: u32,
        is_up: bool,
        has_master: bool,
        has_xdp: bool,
        lower: Option<u32>,
    }
}
implements! { Interface: Clone + Debug + Eq + PartialEq + AutoTraits }
const _: () = {
    let _: fn() -> anyhow::Result<Vec<Interface>> = Interface::all;
    let _: fn(&str) -> anyhow::Result<Interface> = Interface::find;
    let _: fn(&str, &[Interface]) -> anyhow::Error = Interface::missing;
    let _: fn(&Interface, &str) -> bool = Interface::is_called;
    let _: fn(&Interface) -> anyhow::Result<bool> = Interface::is_bare_ip;
};

implements! { XdpFeatures: Clone + Copy + Debug + Default + AutoTraits }
const _: () = {
    let _: XdpFeatures = XdpFeatures::ALL;
    let _: fn(XdpFeatures) -> bool = XdpFeatures::is_native;
    let _: fn(XdpFeatures) -> bool = XdpFeatures::redirects;
    let _: fn(XdpFeatures, bool) -> bool = XdpFeatures::sends;
};

implements! { Args: Default + clap::Args + clap::FromArgMatches + AutoTraits }

exhaustive_enum! { Capacity { Auto, Fixed { 0: Rate } } }
implements! {
    Capacity: Clone + Copy + Debug + FromStr<Err = anyhow::Error> + PartialEq + AutoTraits
}

implements! { LawArgs: Default + clap::Args + clap::FromArgMatches + AutoTraits }
const _: () = {
    let _: fn(&LawArgs) -> Tuning = LawArgs::tuning;
};

exhaustive_struct! {
    LinkPlan {
        interface: String,
        capacity: Capacity,
        tuning: Tuning,
        framing: Option<Framing>,
        observe: bool,
        wait: bool,
    }
}
implements! { LinkPlan: Clone + Debug + Display + PartialEq + AutoTraits }
const _: () = {
    let _: fn(&LinkPlan) -> Hook = LinkPlan::hook;
    let _: fn(&LinkPlan) -> anyhow::Result<()> = LinkPlan::check;
    let _: fn(&LinkPlan, &Interface) -> anyhow::Result<Settings> = LinkPlan::settings;
};

const _: () = {
    let _: fn() -> ExitCode = rcp_ctl::cli::main;
};

const _: () = {
    let _: usize = rcp_ctl::datapath::MAX_LINKS;
    let _: &[u8] = rcp_ctl::datapath::OBJECT;
    let _: fn() -> bool = rcp_ctl::datapath::has_tcx;
    let _: fn(&Interface) = rcp_ctl::datapath::remove_stale_filter;
    let _: fn(&str) -> anyhow::Error = rcp_ctl::datapath::slot_is_taken;
    let _: fn(&Program, TestRunOptions<'_>) -> anyhow::Result<TestRunResult> =
        rcp_ctl::datapath::test_run;
};

const _: () = {
    let _: [u8; 12] = rcp_ctl::frames::TIMESTAMP_OPTION;
    let _: u8 = rcp_ctl::frames::TTL;
    let _: fn(Ip, &[u8], &[u8]) -> anyhow::Result<Vec<u8>> = rcp_ctl::frames::tcp;
    let _: fn([u8; 6], (IpAddr, IpAddr), &[u8], &[u8]) -> anyhow::Result<Vec<u8>> =
        rcp_ctl::frames::tcp_between;
    let _: fn(&Header) -> Vec<u8> = rcp_ctl::frames::tcp_option;
    let _: fn(Ip, (u16, u16), &[u8]) -> anyhow::Result<Vec<u8>> = rcp_ctl::frames::udp;
    let _: fn(&Header) -> Vec<u8> = rcp_ctl::frames::udp_payload;
};

const _: () = {
    let _: usize = rcp_ctl::generator::BATCH;
};

const _: () = {
    let _: fn(&Source<'_>) -> anyhow::Result<Vec<LinkPlan>> = rcp_ctl::router::check_config;
    let _: fn(&str) -> bool = rcp_ctl::router::is_plain;
    let _: fn(Args, bool) -> anyhow::Result<()> = rcp_ctl::router::run;
};
