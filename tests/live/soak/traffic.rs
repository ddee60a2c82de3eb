//! Flows that come and go, and whose every byte is checked.

use std::{
    fmt,
    io::{Read, Write},
    net::{Shutdown, SocketAddr, UdpSocket},
    ops::Range,
    sync::{
        Arc, Mutex, RwLock, RwLockWriteGuard,
        atomic::{AtomicBool, AtomicU64, Ordering::Relaxed},
    },
    thread::{self, Scope},
    time::Duration,
};

use anyhow::{Context, Result, ensure};
use comfy_table::{Table, presets};
use rcp_ctl::host::Cgroup;
use rcp_lab::Interrupted;
use socket2::{Domain, Socket};

use super::sockets::Sockets;
use crate::access_line::{AccessLine, SERVER};

/// A connection that is silent for this long has stalled.
const PATIENCE: Duration = Duration::from_secs(60);
const BLOCK: usize = 4096;
/// The sockets that a flow makes ahead.
const BATCH: usize = 64;
/// A burst of as many datagrams earns a place in the table.
const DATAGRAMS: usize = 12;

/// What one thread does over and over: a download, an upload of half its size, and a pause.
struct Habit {
    name: &'static str,
    blocks: Range<usize>,
    longest_pause: Duration,
    keeps_its_connection: bool,
}

const HABITS: [Habit; 3] = [
    Habit {
        name: "short",
        blocks: 1..24,
        longest_pause: Duration::from_millis(800),
        keeps_its_connection: false,
    },
    Habit {
        name: "long",
        blocks: 250..1500,
        longest_pause: Duration::from_secs(2),
        keeps_its_connection: false,
    },
    Habit {
        name: "kept open",
        blocks: 1..100,
        longest_pause: Duration::from_secs(5),
        keeps_its_connection: true,
    },
];

struct Flow {
    habit: &'static Habit,
    has_rcp: bool,
    /// The first uses IPv4 through the NAT. The second uses IPv6, by the interface that is deleted.
    client: usize,
    connections: AtomicU64,
    transfers: AtomicU64,
    bytes: AtomicU64,
}

impl Flow {
    fn name(&self) -> String {
        let tcp = if self.has_rcp { "RCP" } else { "stock" };
        format!("{}, {tcp}, {}", self.habit.name, ["IPv4", "IPv6"][self.client])
    }
}

pub struct Traffic<'a> {
    /// Lets each flow finish its transfer, and end.
    pub is_over: AtomicBool,
    /// Ends them at once.
    stop: &'a AtomicBool,
    line: &'a AccessLine,
    sockets: Sockets,
    flows: Vec<Flow>,
    /// Held for writing during an outage.
    connecting: RwLock<()>,
    failures: Mutex<Vec<String>>,
}

impl<'a> Traffic<'a> {
    pub fn new(line: &'a AccessLine, cgroup: &Arc<Cgroup>, stop: &'a AtomicBool) -> Result<Self> {
        let flows = HABITS.iter().flat_map(|habit| {
            [(false, 0), (false, 1), (true, 0), (true, 1)].map(|(has_rcp, client)| {
                let [connections, transfers, bytes] = Default::default();
                Flow { habit, has_rcp, client, connections, transfers, bytes }
            })
        });
        Ok(Self {
            is_over: AtomicBool::new(false),
            stop,
            line,
            sockets: Sockets::new(cgroup)?,
            flows: flows.collect(),
            connecting: RwLock::default(),
            failures: Mutex::default(),
        })
    }

    pub fn start<'scope>(&'scope self, scope: &'scope Scope<'scope, '_>) {
        for flow in &self.flows {
            scope.spawn(move || self.note(self.repeat(flow).with_context(|| flow.name())));
        }
        scope.spawn(move || self.note(self.send_datagrams().context("UDP")));
    }

    /// Without a route `connect` fails, whatever rcp does. Open connections go on.
    pub fn hold_new_connections(&self) -> RwLockWriteGuard<'_, ()> {
        self.connecting.write().unwrap()
    }

    /// Fails if a transfer has.
    pub fn check(&self) -> Result<()> {
        let failures = self.failures.lock().unwrap();
        ensure!(failures.is_empty(), "a transfer failed: {}", failures.join("; "));
        Ok(())
    }

    fn note(&self, result: Result<()>) {
        if let Err(error) = result
            && !self.stop.load(Relaxed)
        {
            self.failures.lock().unwrap().push(format!("{error:#}"));
        }
    }

    fn repeat(&self, flow: &Flow) -> Result<()> {
        let address = SocketAddr::new(SERVER[flow.client].parse()?, 0);
        let make = |namespace, count| {
            self.sockets.make(namespace, Domain::for_address(address), flow.has_rcp, count)
        };
        let listener = make(&self.line.server, 1)?.remove(0);
        listener.bind(&address.into())?;
        listener.listen(1)?;
        listener.set_read_timeout(Some(PATIENCE))?;
        let mut spare = Vec::new();
        while !self.is_over.load(Relaxed) {
            if spare.is_empty() {
                let count = if flow.habit.keeps_its_connection { 1 } else { BATCH };
                spare = make(&self.line.clients[flow.client], count)?;
            }
            let ends = self.connect(spare.remove(0), &listener).context("cannot connect")?;
            flow.connections.fetch_add(1, Relaxed);
            loop {
                let blocks = fastrand::usize(flow.habit.blocks.clone());
                self.transfer(flow, [&ends[1], &ends[0]], blocks).context("a download")?;
                self.transfer(flow, [&ends[0], &ends[1]], blocks.div_ceil(2))
                    .context("an upload")?;
                thread::sleep(flow.habit.longest_pause.mul_f64(fastrand::f64()));
                if !flow.habit.keeps_its_connection || self.is_over.load(Relaxed) {
                    break;
                }
            }
            // One in four ends with a reset.
            ends[0].set_linger((fastrand::u8(..4) == 0).then_some(Duration::ZERO))?;
        }
        Ok(())
    }

    /// The client's end, and the server's.
    fn connect(&self, client: Socket, listener: &Socket) -> Result<[Socket; 2]> {
        let _no_outage = self.connecting.read().unwrap();
        client.connect_timeout(&listener.local_addr()?, PATIENCE)?;
        let ends = [client, listener.accept()?.0];
        for end in &ends {
            end.set_read_timeout(Some(PATIENCE))?;
            end.set_write_timeout(Some(PATIENCE))?;
        }
        Ok(ends)
    }

    fn transfer(&self, flow: &Flow, [mut from, mut to]: [&Socket; 2], blocks: usize) -> Result<()> {
        let seed = fastrand::u64(..);
        let data = || {
            let mut random = fastrand::Rng::with_seed(seed);
            (0..blocks).map(move |_| {
                let mut block = [0; BLOCK];
                random.fill(&mut block);
                block
            })
        };
        let sender = from;
        thread::scope(|scope| {
            let sending = scope.spawn(move || data().try_for_each(|block| from.write_all(&block)));
            let received = data().enumerate().try_for_each(|(number, expected)| {
                ensure!(!self.stop.load(Relaxed), Interrupted);
                let mut block = [0; BLOCK];
                to.read_exact(&mut block)
                    .with_context(|| format!("block {number} of {blocks} did not come"))?;
                ensure!(block == expected, "block {number} of {blocks} differs");
                flow.bytes.fetch_add(BLOCK as u64, Relaxed);
                Ok(())
            });
            if received.is_err() {
                // It wakes the sender.
                let _ = sender.shutdown(Shutdown::Both);
            }
            received.and(sending.join().unwrap().context("cannot send"))
        })?;
        flow.transfers.fetch_add(1, Relaxed);
        Ok(())
    }

    /// Flows that say no goodbye, so that only their age takes them out of the table.
    fn send_datagrams(&self) -> Result<()> {
        let sink = self.line.server.enter(|| Ok(UdpSocket::bind((SERVER[0], 0))?))?;
        while !self.is_over.load(Relaxed) {
            let socket = self.line.clients[0].enter(|| Ok(UdpSocket::bind("0.0.0.0:0")?))?;
            for _ in 0..DATAGRAMS {
                socket.send_to(&[0; 200], sink.local_addr()?)?;
                thread::sleep(Duration::from_millis(40));
            }
        }
        Ok(())
    }
}

impl fmt::Display for Traffic<'_> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let mut table = Table::new();
        table.load_preset(presets::NOTHING);
        table.set_header(["flows", "connections", "transfers", "kB checked"]);
        for flow in &self.flows {
            let [connections, transfers, bytes] =
                [&flow.connections, &flow.transfers, &flow.bytes].map(|count| count.load(Relaxed));
            let figures = [connections, transfers, bytes / 1000].map(|it| it.to_string());
            table.add_row([flow.name()].into_iter().chain(figures));
        }
        let failed = self.failures.lock().unwrap().len();
        writeln!(f, "{}\n\nTransfers that failed: {failed}", table.trim_fmt())
    }
}
