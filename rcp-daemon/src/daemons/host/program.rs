//! The TCP program: its settings, and its life on a cgroup.

use std::{
    collections::BTreeMap,
    fs::{self, File},
    os::{
        fd::{AsFd, AsRawFd},
        unix::fs::MetadataExt,
    },
    path::PathBuf,
    thread,
    time::{Duration, Instant},
};

use anyhow::{Result, bail, ensure};
use aya::Ebpf;
use ipnet::IpNet;
use rcp_common::{
    HostConfig, HostEvent, HostState, JumpStart,
    tcp::{ControlName, Sign, Signs},
};
use rcp_laws::{Weight, units::parse_bytes};
use socket2::{Domain, Socket, Type};

use super::{
    hooks::{self, Hook, Link, Reach},
    kernel_types, trust,
};
use crate::{
    datapath::{self, Mapped},
    os::{guardian::Guardian, system},
};

/// The program that acts on sockets.
pub const SOCKOPS: &str = "rcp_sockops";
/// The programs that go on a cgroup.
pub const PROGRAMS: [(&str, Hook); 3] =
    [("rcp_departure", Hook::Egress), ("rcp_arrival", Hook::Ingress), (SOCKOPS, Hook::SockOps)];
/// How long busy connections get to hear of the program's leaving. The slowest sends a segment a second.
const LEAVING_TIME: Duration = Duration::from_secs(3);
const POLL_INTERVAL: Duration = Duration::from_millis(2);

/// Counts by the names of [`HostEvent::ALL`].
pub type Counts = BTreeMap<String, u64>;

/// How sockets use RCP.
#[derive(clap::Args)]
pub struct SocketArgs {
    /// Give each connection this multiple of the fair rate, from 0.0625 to 256
    #[arg(long, value_name = "W", default_value = "1", allow_negative_numbers = true)]
    pub weight: Weight,
    /// Skip TCP's slow start if every router on the path runs rcp (auto), if any does (always), or never
    #[arg(long, value_name = "auto|always|never", default_value = "auto", value_parser = jump_start)]
    jump_start: JumpStart,
    /// The most that a connection sends in its first round trip, and then loses, on its peer's word
    #[arg(long, value_name = "BYTES", default_value = "1MiB", value_parser = window)]
    max_jump: u32,
    /// Believe peers in this network without the bound of --max-jump, such as 10.0.0.0/8; may be repeated
    #[arg(long, value_name = "PREFIX", value_delimiter = ',', value_parser = trust::prefix)]
    trust: Vec<IpNet>,
    /// The receive window for a peer that has RCP, so that it can skip slow start; 0 leaves the kernel's
    #[arg(long, value_name = "BYTES", default_value = "4MB", value_parser = window)]
    receive_window: u32,
}

impl SocketArgs {
    /// Whether a client may offer a larger first window than the kernel's.
    pub(super) fn offers_room(&self) -> bool {
        self.receive_window > u16::MAX.into()
    }
}

fn jump_start(text: &str) -> Result<JumpStart> {
    match text.to_lowercase().as_str() {
        "auto" => Ok(JumpStart::Auto),
        "always" => Ok(JumpStart::Always),
        "never" => Ok(JumpStart::Never),
        _ => bail!("give auto, always or never"),
    }
}

fn window(text: &str) -> Result<u32> {
    let bytes = parse_bytes(text)?;
    ensure!(bytes <= 1 << 30, "TCP's window is at most 1GiB");
    Ok(bytes as u32)
}

#[derive(Clone, Copy)]
#[repr(transparent)]
struct Config(HostConfig);

// SAFETY: it is integers without padding.
unsafe impl aya::Pod for Config {}

/// The programs on one cgroup.
struct Attached {
    cgroup_id: u64,
    links: Vec<Link>,
}

/// The program, attached until it is dropped.
pub struct HostProgram {
    guardian: Option<Guardian>,
    /// A cgroup that has been removed keeps its programs while it has sockets.
    attached: Vec<Attached>,
    ebpf: Ebpf,
    state: Mapped<HostState>,
    signs: Mapped<Signs>,
    has_programs_below: bool,
}

impl HostProgram {
    /// Loads it, for no cgroup yet.
    pub fn load(args: &SocketArgs) -> Result<Self> {
        let sysctl =
            |name| fs::read_to_string(format!("/proc/sys/net/{name}")).ok()?.trim().parse().ok();
        let write_seq_offset = kernel_types::offset_of("tcp_sock", "write_seq").unwrap_or_else(|| {
            tracing::warn!("this kernel has no BTF, so connections ask for room by their age and not by their backlog");
            0
        });
        let config = Config(HostConfig {
            weight: (args.weight.get() * f64::from(1 << HostConfig::WEIGHT_BITS)).round() as u32,
            receive_window: args.receive_window,
            jiffy_micros: system::jiffy()?.as_micros() as u32,
            write_seq_offset,
            weight_code: args.weight.code().0,
            jump_start: args.jump_start as u8,
            ttl: sysctl("ipv4/ip_default_ttl").unwrap_or(64),
            hop_limit: sysctl("ipv6/conf/default/hop_limit").unwrap_or(64),
        });
        let [congestion_state_offset, timeout_margin_offset] = ["icsk_ca_state", "icsk_rto_min"]
            .map(|member| kernel_types::offset_of("inet_connection_sock", member).unwrap_or(0));
        let send_window_offset = kernel_types::offset_of("tcp_sock", "snd_wnd").unwrap_or(0);
        let control = default_control();
        load_bbr();
        let mut loader = datapath::loader(false);
        loader.override_global("HOST_CONFIG", &config, true);
        loader.override_global("CONGESTION_STATE_OFFSET", &congestion_state_offset, true);
        loader.override_global("TIMEOUT_MARGIN_OFFSET", &timeout_margin_offset, true);
        loader.override_global("SEND_WINDOW_OFFSET", &send_window_offset, true);
        loader.override_global("DEFAULT_CONTROL", &control, true);
        loader.override_global("MAX_JUMP", &args.max_jump, true);
        loader.map_max_entries(trust::MAP, args.trust.len().max(1) as u32);
        let mut ebpf = datapath::load_maps(&mut loader, &datapath::embedded()?)?;
        trust::publish(&mut ebpf, &args.trust)?;
        for (name, _) in PROGRAMS {
            datapath::load_program(&mut ebpf, name)?;
        }
        let (state, signs) = (Mapped::new(&ebpf, "HOST", 1)?, Mapped::new(&ebpf, "SIGNS", 1)?);
        // The guardian would keep a copy of that memory.
        system::release_free_memory();
        Ok(Self {
            guardian: None,
            attached: Vec::new(),
            ebpf,
            state,
            signs,
            has_programs_below: false,
        })
    }

    /// Makes the new TCP sockets of a cgroup, and of those below it, use RCP.
    pub fn attach(&mut self, cgroup: &File) -> Result<()> {
        // Before its first callback, for the programs above.
        self.look_for_neighbours(cgroup, false);
        let link = |&(name, hook)| {
            Link::new(datapath::find_program(&self.ebpf, name)?.fd()?.as_fd(), cgroup, hook)
        };
        let links = PROGRAMS.iter().map(link).collect::<Result<_>>()?;
        self.attached.push(Attached { cgroup_id: cgroup.metadata()?.ino(), links });
        self.look_for_neighbours(cgroup, true);
        self.renew_guardian();
        Ok(())
    }

    pub fn is_attached_to(&self, cgroup_id: u64) -> bool {
        self.attached.iter().any(|attached| attached.cgroup_id == cgroup_id)
    }

    /// Closes the links of cgroups that are no more.
    pub fn forget_ended_links(&mut self) {
        self.attached.retain(|attached| !attached.links.iter().all(Link::has_ended));
    }

    /// Tells the program whether it shares the sockets of its cgroup with other programs. `is_thorough` has it
    /// look at the cgroups below too, which may be thousands.
    pub fn look_for_neighbours(&mut self, cgroup: &File, is_thorough: bool) {
        let count = |reach| hooks::sockops_programs(cgroup, reach).map(|ids| ids.len());
        let (Ok(own), Ok(all)) = (count(Reach::Own), count(Reach::Inherited)) else { return };
        if is_thorough {
            let folder = PathBuf::from(format!("/proc/self/fd/{}", cgroup.as_raw_fd()));
            let within = hooks::sockops_programs_within(&folder);
            self.has_programs_below = within.is_ok_and(|within| within.len() > own);
        }
        self.signs().set_neighbours(all > 1 || self.has_programs_below, all > own);
    }

    /// Whether other sockops programs see its sockets.
    pub fn has_neighbours(&self) -> bool {
        self.signs().has_neighbours()
    }

    fn renew_guardian(&mut self) {
        let links = self.attached.iter().flat_map(|attached| &attached.links);
        let kept = links.map(Link::as_raw_fd).collect();
        // SAFETY: leaving only uses shared memory, the clock and sleep.
        match unsafe { Guardian::start(c"rcp-release", kept, || self.leave()) } {
            Ok(guardian) => self.guardian = Some(guardian),
            Err(error) => tracing::warn!(
                "cannot start a second process, so if this one is killed, busy connections keep \
                 their last rate until another starts: {error}"
            ),
        }
    }

    /// Has every connection let go, and waits for that. Those that rest have nothing to let go of.
    fn leave(&self) {
        self.state().leaving.set(1);
        // A callback that is running may not have seen that.
        thread::sleep(POLL_INTERVAL);
        wait_until(LEAVING_TIME, || self.total(Sign::Limited) <= 0);
    }

    fn signs(&self) -> &Signs {
        &self.signs.entries()[0]
    }

    /// The count of a sign.
    pub fn total(&self, sign: Sign) -> i64 {
        self.signs().total(sign)
    }

    fn state(&self) -> &HostState {
        &self.state.entries()[0]
    }

    /// How often something has happened.
    pub fn count(&self, event: HostEvent) -> u64 {
        self.state().events[event as usize].get()
    }

    /// What has happened to connections so far.
    pub fn counts(&self) -> Counts {
        HostEvent::ALL.map(|(event, name)| (name.to_owned(), self.count(event))).into()
    }

    /// Waits until no connection has more to send, for at most `time`.
    pub fn drain(&self, time: Duration) {
        wait_until(time, || self.count(HostEvent::Finished) >= self.count(HostEvent::Negotiated));
    }
}

fn wait_until(time: Duration, is_done: impl Fn() -> bool) {
    let deadline = Instant::now() + time;
    while !is_done() && Instant::now() < deadline {
        thread::sleep(POLL_INTERVAL);
    }
}

/// Has the kernel load the module, which it does not do for an eBPF program.
fn load_bbr() {
    let socket = Socket::new(Domain::IPV4, Type::STREAM, None);
    if let Err(error) = socket.and_then(|socket| socket.set_tcp_congestion(b"bbr")) {
        tracing::warn!(
            "cannot use BBR ({error}), so connections under CUBIC resume slowly after a pause: \
             run `modprobe tcp_bbr`"
        );
    }
}

fn default_control() -> ControlName {
    let text = fs::read_to_string("/proc/sys/net/ipv4/tcp_congestion_control").unwrap_or_default();
    let mut name = ControlName::default();
    name.iter_mut().zip(text.trim().bytes()).for_each(|(place, byte)| *place = byte);
    name
}

impl Drop for HostProgram {
    /// Without the program, nothing would ever lift a connection's last rate.
    fn drop(&mut self) {
        self.leave();
        if let stuck @ 1.. = self.total(Sign::Limited) {
            tracing::warn!(
                "{stuck} connections fell silent while they were limited, and stay so until \
                 `rcp-ctl host` runs for them again"
            );
        }
    }
}
