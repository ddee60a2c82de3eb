//! A home router that steers its access line, through NAT, with whatever a home sends.

use std::{
    net::UdpSocket,
    sync::atomic::{AtomicBool, AtomicU64, Ordering::Relaxed},
    thread,
    time::{Duration, Instant},
};

use rcp_lab::stats::quantile;

use super::{counted, quic};
use crate::{access_line::*, bulk::*, support::*};

/// Flows are measured between these seconds of their time.
const FROM: usize = 1;
const TO: usize = 3;
pub const TIME: &str = "--time 3.2";

/// The median waits downwards and upwards, in ms, from [`FROM`] to [`TO`] seconds after now.
pub fn queues_ms(line: &AccessLine) -> [f64; 2] {
    thread::sleep(Duration::from_secs(FROM as u64));
    let (mut queues, start, mut backlogs) = (line.queues(), Instant::now(), [vec![], vec![]]);
    while start.elapsed().as_secs() < (TO - FROM) as u64 {
        thread::sleep(Duration::from_micros(4937));
        for (queue, backlogs) in queues.iter_mut().zip(&mut backlogs) {
            backlogs.push(queue.read().unwrap().backlog_bytes as f64);
        }
    }
    [0, 1].map(|way| quantile(&backlogs[way], 0.5) * 8.0 / line.mbit[way] / 1e3)
}

pub fn mbit(fetch: &mut Watched) -> f64 {
    goodputs(fetch, FROM, TO).iter().sum::<f64>() / 1e6
}

#[test]
#[ignore = "slow"]
fn uploads_and_downloads_together_each_get_what_the_acknowledgements_leave() {
    for (up, flows) in [(10.0, 4), (10.0, 1)] {
        counted(|claims| {
            let line = AccessLine::new(50.0, up).with_nat();
            let _daemons = (line.router("--steer"), line.serve("cubic"));
            let common = format!("--flows {flows} {TIME}");
            let mut clients = [
                line.fetch(0, &common),
                line.fetch(1, &format!("{common} --upload --congestion cubic")),
            ];
            let queues = queues_ms(&line);
            let goodputs = clients.each_mut().map(mbit);
            claims.at_most("both median queues, ms", queues[0] + queues[1], 5.0);
            for (way, name) in ["down", "up"].into_iter().enumerate() {
                // The fewest acknowledgements that TCP allows: 66 bytes for two segments.
                let left = (line.mbit[way] - goodputs[1 - way] * 66.0 / 2896.0) * 1448.0 / 1514.0;
                println!("{name}: {:.1} Mbit/s", goodputs[way]);
                claims.at_least(
                    &format!("{name}: goodput over what is left"),
                    goodputs[way] / left,
                    0.85,
                );
            }
        });
    }
}

#[test]
#[ignore = "slow"]
fn a_quic_download_gets_its_share_by_marks_or_by_drops() {
    for (has_ecn, tcp_flows) in [(true, 1), (false, 4)] {
        counted(|claims| {
            let line = AccessLine::new(50.0, 10.0).with_nat();
            if !has_ecn {
                let bleach = "table ip t { chain c { type filter hook forward priority 0; ip ecn set not-ect; }; }";
                stdout(line.provider.command("nft").arg(bleach));
            }
            let (_daemons, received) =
                ((line.router("--steer"), line.serve("cubic")), AtomicU64::new(0));
            let mut tcp = line.fetch(1, &format!("--flows {tcp_flows} {TIME}"));
            let (queue, quic) = thread::scope(|scope| {
                scope.spawn(|| quic::download(&line, Duration::from_millis(3200), &received));
                let before = scope.spawn(|| {
                    thread::sleep(Duration::from_secs(FROM as u64));
                    received.load(Relaxed)
                });
                let queue = queues_ms(&line)[0];
                (
                    queue,
                    (received.load(Relaxed) - before.join().unwrap()) as f64 * 8e-6
                        / (TO - FROM) as f64,
                )
            });
            let (tcp, steering) = (mbit(&mut tcp), line.link("in")["steering"].take());
            println!(
                "QUIC {quic:.1} Mbit/s, {tcp_flows} of TCP {tcp:.1}; {} marks, {} drops",
                steering["marked"], steering["dropped"]
            );
            assert_eq!(number(&steering["marked"]) > 0.0, has_ecn, "{steering}");
            claims.near(
                "QUIC over an equal share",
                quic * f64::from(tcp_flows + 1) / (quic + tcp),
                1.0,
                0.25,
            );
            claims.at_least("all goodput, Mbit/s", quic + tcp, 42.5);
            claims.at_most("median queue, ms", queue, 5.0);
        });
    }
}

#[test]
#[ignore = "slow"]
fn a_host_behind_the_nat_gains_nothing_by_many_connections() {
    counted(|claims| {
        let line = AccessLine::new(50.0, 10.0).with_nat();
        let _daemons = (line.router("--steer --share host"), line.serve("cubic"));
        let mut clients = [line.fetch(0, &format!("--flows 12 {TIME}")), line.fetch(1, TIME)];
        claims.at_most("median queue, ms", queues_ms(&line)[0], 2.0);
        let [many, one] = clients.each_mut().map(mbit);
        claims.near("twelve connections over one", many / one, 1.0, 0.15);
        claims.at_least("all goodput, Mbit/s", many + one, 43.0);
    });
}

/// Windows sends no timestamps, a NIC merges what arrives, and a route changes under a running download.
#[test]
#[ignore = "slow"]
fn other_hosts_offloads_and_paths_are_steered_as_well() {
    for case in ["GRO", "a longer route", "a longer route without timestamps"] {
        counted(|claims| {
            let line = AccessLine::new(50.0, 10.0);
            if case.contains("timestamps") {
                line.clients[0].sysctl("ipv4/tcp_timestamps", "0").unwrap();
            } else if case == "GRO" {
                stdout(&mut command(&line.provider, "ethtool", "-K line tso off"));
                stdout(&mut command(&line.home, "ethtool", "-K wan0 gro on"));
            }
            let _daemons = (line.router("--steer"), line.serve("cubic"));
            let mut client = line.fetch(0, &format!("--flows 2 {TIME}"));
            if case.contains("route") {
                thread::sleep(Duration::from_millis(300));
                line.change_path(|path| path.rtt *= 2);
            }
            claims.at_most(&format!("{case}: median queue, ms"), queues_ms(&line)[0], 2.0);
            claims.at_least("goodput, Mbit/s", mbit(&mut client), 43.0);
        });
    }
}

#[test]
#[ignore = "slow"]
fn a_flood_upwards_is_held_to_its_share_and_a_call_beside_it_loses_nothing() {
    counted(|claims| {
        let line = AccessLine::new(50.0, 20.0).with_nat();
        let _daemons = (line.router("--steer"), line.serve("cubic"));
        let is_over = AtomicBool::new(false);
        // Datagrams of this size and at this gap. Returns how many were sent, and how many arrived.
        let stream = |port: u16, len: usize, gap: Duration| {
            let bind = || Ok(UdpSocket::bind(("0.0.0.0", port))?);
            let (from, to) =
                (line.clients[0].enter(bind).unwrap(), line.server.enter(bind).unwrap());
            to.set_nonblocking(true).unwrap();
            let (start, mut counts) = (Instant::now(), [0, 0]);
            while !is_over.load(Relaxed) {
                while gap * counts[0] < start.elapsed().min(Duration::from_secs(TO as u64)) {
                    from.send_to(&vec![0; len], (SERVER[0], port)).unwrap();
                    counts[0] += 1;
                }
                thread::sleep(Duration::from_millis(1));
                counts[1] += std::iter::from_fn(|| to.recv(&mut [0; 1]).ok()).count() as u32;
            }
            counts.map(f64::from)
        };
        thread::scope(|scope| {
            let flood = scope.spawn(|| stream(5001, 1472, Duration::from_micros(300)));
            let call = scope.spawn(|| stream(5002, 160, Duration::from_millis(20)));
            let mut upload = line.fetch(1, &format!("--upload --congestion cubic {TIME}"));
            let queue = queues_ms(&line)[1];
            let upload = mbit(&mut upload);
            thread::sleep(Duration::from_millis(200));
            is_over.store(true, Relaxed);
            let (flood, call) = (flood.join().unwrap(), call.join().unwrap());
            claims.at_most("median queue, ms", queue, 3.0);
            claims.at_least("the upload, Mbit/s", upload, 8.0);
            claims.at_most("the flood, Mbit/s", flood[1] * 1472.0 * 8e-6 / TO as f64, 11.0);
            claims.at_most("drops", call[0] - call[1], 0.0);
        });
    });
}
