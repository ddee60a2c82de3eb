//! The released items of `rcp-lab` that work on a real machine or read its files.

use std::{
    error::Error,
    ffi::OsStr,
    fmt::{Debug, Display},
    net::IpAddr,
    ops::Range,
    os::unix::net::SocketAddr,
    path::Path,
    process::{Command, ExitStatus},
    sync::atomic::AtomicBool,
};

use nix::sys::signal::Signal;
use rcp_lab::{
    Chain, Interrupted, Namespace, Outcome, Process, Qdisc, Qdiscs, QueueCounters, QueueProbe,
    Scenario, SteadyCpus, Testbed, is_emulated,
    keys::{Checker, Field, Keys, Source},
    netlink::Netlink,
    router_address, run,
};
use rcp_laws::{Rate, Tuning};
use serde::de::DeserializeOwned;

use crate::pins::*;

exhaustive_struct! { Chain { sender: Namespace, router: Namespace, receiver: Namespace } }
implements! { Chain: AutoTraits }
const _: () = {
    let _: fn() -> anyhow::Result<Chain> = Chain::new;
    let _: fn(&Chain, u8) -> anyhow::Result<()> = Chain::connect;
    let _: fn(&Chain, &str, u32) -> anyhow::Result<()> = Chain::shape;
};

implements! { Interrupted: Clone + Copy + Debug + Display + Error + AutoTraits }
const _: () = {
    let _: Interrupted = Interrupted;
};

implements! { Namespace: Clone + Debug + AutoTraits }
const _: () = {
    let _: fn() -> anyhow::Result<Namespace> = Namespace::new;
    let _: fn(&Namespace) -> String = Namespace::path;
    fn enter<T: Send>(
        this: &Namespace,
        work: impl FnOnce() -> anyhow::Result<T> + Send,
    ) -> anyhow::Result<T> {
        Namespace::enter::<T>(this, work)
    }
    fn command(this: &Namespace, program: impl AsRef<OsStr>) -> Command {
        Namespace::command(this, program)
    }
    let _: fn(&Namespace, &str, &str) -> anyhow::Result<()> = Namespace::batch;
    let _: fn(&Namespace, &str, &str) -> anyhow::Result<()> = Namespace::sysctl;
};

implements! { Process: Debug + AutoTraits }
const _: () = {
    fn spawn(role: impl Into<String>, command: &mut Command) -> anyhow::Result<Process> {
        Process::spawn(role, command)
    }
    let _: fn(&Process) -> u32 = Process::id;
    let _: fn(&mut Process) -> anyhow::Result<Option<ExitStatus>> = Process::status;
    let _: fn(&mut Process) -> anyhow::Result<bool> = Process::has_finished;
    let _: fn(&mut Process, Signal) -> anyhow::Result<()> = Process::signal;
    let _: fn(&Process) -> anyhow::Result<String> = Process::stdout;
    let _: fn(&Process) -> anyhow::Result<String> = Process::stderr;
};

exhaustive_struct! {
    Qdisc {
        device: u32,
        is_root: bool,
        kind: String,
        counters: QueueCounters,
        rate: Option<Rate>,
    }
}
implements! { Qdisc: Clone + Debug + AutoTraits }

implements! { Qdiscs: AutoTraits }
const _: () = {
    let _: fn() -> anyhow::Result<Qdiscs> = Qdiscs::open;
    let _: fn(&mut Qdiscs) -> anyhow::Result<Vec<Qdisc>> = Qdiscs::read;
    let _: fn(&mut Qdiscs, u32) -> anyhow::Result<Option<Rate>> = Qdiscs::shaped_rate;
    let _: fn(&mut Qdiscs, u32) -> anyhow::Result<Vec<String>> = Qdiscs::egress_filters;
};

exhaustive_struct! { QueueCounters { sent_bytes: u64, backlog_bytes: u64, drops: u64 } }
implements! { QueueCounters: Clone + Copy + Debug + Default + Eq + PartialEq + AutoTraits }

implements! { QueueProbe: AutoTraits }
const _: () = {
    let _: fn(&Namespace) -> anyhow::Result<QueueProbe> = QueueProbe::open;
    let _: fn(&mut QueueProbe) -> anyhow::Result<QueueCounters> = QueueProbe::read;
};

implements! { SteadyCpus: AutoTraits }
const _: () = {
    let _: fn(usize) -> anyhow::Result<SteadyCpus> = SteadyCpus::take;
    let _: fn(&SteadyCpus) -> f64 = SteadyCpus::stolen;
};

implements! { Testbed: Send + Sync + Unpin }
const _: () = {
    let _: fn(&Scenario, &Path, &AtomicBool) -> anyhow::Result<Testbed> = Testbed::start;
    let _: fn(&Testbed) -> &Namespace = Testbed::senders;
    let _: fn(&Testbed) -> &Namespace = Testbed::receivers;
    let _: fn(&Testbed, usize) -> &Namespace = Testbed::link;
    let _: fn(&Testbed, usize) -> IpAddr = Testbed::source;
    let _: fn(&Testbed, usize) -> IpAddr = Testbed::destination;
    let _: fn(&Testbed) -> anyhow::Result<Vec<QueueProbe>> = Testbed::queues;
};

exhaustive_struct! { Checker<'static> { source: &'static Source<'static> } }
implements! { Checker<'static>: AutoTraits }
const _: () = {
    fn value<T, E: Display>(
        this: &Checker<'_>,
        field: &Field,
        parse: impl Fn(&str) -> anyhow::Result<T, E>,
    ) -> anyhow::Result<T> {
        Checker::value::<T, E>(this, field, parse)
    }
    fn optional<T, E: Display>(
        this: &Checker<'_>,
        field: &Option<Field>,
        parse: impl Fn(&str) -> anyhow::Result<T, E>,
    ) -> anyhow::Result<Option<T>> {
        Checker::optional::<T, E>(this, field, parse)
    }
    fn tables<T>(
        this: &Checker<'_>,
        tables: &[toml::Spanned<T>],
        kind: &str,
        most: usize,
    ) -> anyhow::Result<()> {
        Checker::tables::<T>(this, tables, kind, most)
    }
    fn known(this: &Checker<'_>, table: &Keys, others: &[&str]) -> anyhow::Result<()> {
        Checker::known(this, table, others)
    }
    fn tuning(this: &Checker<'_>, router: &Keys, given: Tuning) -> anyhow::Result<Tuning> {
        Checker::tuning(this, router, given)
    }
};

const _: () = {
    let _: fn(toml::Spanned<toml::Value>) -> Field = std::convert::identity;
};

implements! { Keys: Clone + Default + DeserializeOwned + AutoTraits }
const _: () = {
    let _: fn(&Keys, &str) -> Option<Field> = Keys::get;
    let _: fn(&Keys, &Keys) -> Keys = Keys::or;
};

exhaustive_struct! { Source<'static> { path: &'static str, text: &'static str } }
implements! { Source<'static>: AutoTraits }
const _: () = {
    fn error(this: &Source<'_>, span: Range<usize>, message: impl Display) -> anyhow::Error {
        Source::error(this, span, message)
    }
    fn pairs<T>(
        this: &Source<'_>,
        example: &str,
        read: impl FnMut(f64, f64) -> anyhow::Result<T>,
    ) -> anyhow::Result<Vec<T>> {
        Source::pairs::<T>(this, example, read)
    }
};

implements! { Netlink: AutoTraits }
const _: () = {
    let _: fn(i32) -> std::io::Result<Netlink> = Netlink::open;
    fn ask(
        this: &mut Netlink,
        kind: u16,
        all: bool,
        payload: &[u8],
        each: impl FnMut(&[u8]),
    ) -> std::io::Result<()> {
        Netlink::ask(this, kind, all, payload, each)
    }
};

const _: () = {
    let _: [&'static str; 2] = rcp_lab::RECEIVER;
    let _: [&'static str; 2] = rcp_lab::SENDER;
    let _: fn() -> bool = is_emulated;
    let _: fn() -> std::io::Result<SocketAddr> = router_address;
    let _: fn(&Scenario, &Path, &AtomicBool) -> anyhow::Result<Outcome> = run;
};

const _: () = {
    let _: fn(&str) -> anyhow::Result<bool> = rcp_lab::keys::boolean;
    let _: fn(&str) -> anyhow::Result<f64> = rcp_lab::keys::number;
    fn parse<T: DeserializeOwned>(source: &Source<'_>, what: &str) -> anyhow::Result<T> {
        rcp_lab::keys::parse::<T>(source, what)
    }
    let _: fn(&Path, &str) -> anyhow::Result<String> = rcp_lab::keys::read;
    let _: fn(&str) -> anyhow::Result<u32> = rcp_lab::keys::whole_number;
};

const _: () = {
    fn all_of(attributes: &[u8], kind: u16) -> impl Iterator<Item = &[u8]> {
        rcp_lab::netlink::all_of(attributes, kind)
    }
    fn bytes_at<const N: usize>(value: &[u8], at: usize) -> Option<[u8; N]> {
        rcp_lab::netlink::bytes_at::<N>(value, at)
    }
    let _: fn(u16, &[u8]) -> Vec<u8> = rcp_lab::netlink::encode;
    let _: for<'a> fn(&'a [u8], &[u16]) -> Option<&'a [u8]> = rcp_lab::netlink::find;
    let _: fn(&[u8]) -> String = rcp_lab::netlink::text;
    let _: fn(&[u8], usize) -> Option<u32> = rcp_lab::netlink::u32_at;
    let _: fn(&[u8], usize) -> Option<u64> = rcp_lab::netlink::u64_at;
};

// Second paths.
const _: () = {
    let _: fn(rcp_lab::keys::Spanned<u8>) -> toml::Spanned<u8> = std::convert::identity;
};
