//! Caps, minimums, weights and exemptions on a home's line, with and without `shape`.

use std::{
    fs,
    net::UdpSocket,
    sync::atomic::{AtomicU64, Ordering::Relaxed},
    thread,
    time::{Duration, Instant},
};

use rcp_lab::stats::quantile;
use socket2::SockRef;
use tempfile::NamedTempFile;

use super::{Claims, counted, quic, urgently};
use crate::{access_line::*, bulk::*, configuration::file, support::*};

/// Flows are measured between these seconds of their time.
const FROM: usize = 2;
const TO: usize = 6;
const TIME: &str = "--time 6.2";
/// What a frame has for each byte of TCP's payload.
const WIRE: f64 = 1514.0 / 1448.0;
const EF: u32 = 46 << 2;

/// A line behind NAT, and its router.
struct Home {
    _router: Watched,
    classes: NamedTempFile,
    line: AccessLine,
}

impl Home {
    /// Where the router shapes, its own shaper takes the place of the modem's.
    fn new(mbit: [f64; 2], shapes: bool, flags: &str, classes: &str) -> Self {
        let line = urgently(|| AccessLine::new(mbit[0], mbit[1])).with_nat();
        if shapes {
            line.home.batch("tc", "qdisc del dev wan0 root").unwrap();
        }
        let (classes, flag) =
            file(classes.replace("FIRST", CLIENTS[0]).replace("SECOND", CLIENTS[1]));
        Self {
            _router: line
                .router(&format!("--steer --shape={shapes} --max-flows 1024 {flag} {flags}")),
            classes,
            line,
        }
    }

    fn reload(&self, classes: &str) {
        fs::write(&self.classes, classes.replace("FIRST", CLIENTS[0])).unwrap();
        stdout(&mut rcp(&self.line.home, "set --reload"));
    }

    /// Sends datagrams of 1,200 bytes up from the first client. Returns how many it has sent, and the delay of each that
    /// has arrived in ms.
    fn stream(&self, mbit: f64, tos: u32, seconds: f64) -> (f64, Vec<f64>) {
        let bind = || Ok(UdpSocket::bind("0.0.0.0:0")?);
        let (from, to) =
            (self.line.clients[0].enter(bind).unwrap(), self.line.server.enter(bind).unwrap());
        SockRef::from(&from).set_tos_v4(tos).unwrap();
        to.set_read_timeout(Some(Duration::from_secs(1))).unwrap();
        let (gap, start) = (Duration::from_secs_f64(9600e-6 / mbit), Instant::now());
        let (count, port) = ((seconds / gap.as_secs_f64()) as u32, to.local_addr().unwrap().port());
        let send = || {
            for due in (0..count).map(|number| gap * number) {
                thread::sleep(due.saturating_sub(start.elapsed()));
                let mut payload = [0; 1200];
                payload[..8].copy_from_slice(&start.elapsed().as_secs_f64().to_ne_bytes());
                from.send_to(&payload, (SERVER[0], port)).unwrap();
            }
        };
        let receive = || {
            let mut sent_at = [0; 8];
            to.recv(&mut sent_at).ok()?;
            Some(1e3 * (start.elapsed().as_secs_f64() - f64::from_ne_bytes(sent_at)))
        };
        urgently(|| {
            thread::scope(|scope| {
                scope.spawn(send);
                (count.into(), std::iter::from_fn(receive).collect())
            })
        })
    }

    /// What a QUIC download to the first client has had while flows are measured, in Mbit/s of frames.
    fn quic(&self) -> f64 {
        let received = AtomicU64::new(0);
        thread::scope(|scope| {
            scope.spawn(|| quic::download(&self.line, Duration::from_secs(TO as u64), &received));
            thread::sleep(Duration::from_secs(FROM as u64));
            received.store(0, Relaxed);
        });
        received.load(Relaxed) as f64 * 8e-6 * 1494.0 / 1419.0 / (TO - FROM) as f64
    }
}

fn mbit(fetch: &mut Watched) -> f64 {
    goodputs(fetch, FROM, TO).iter().sum::<f64>() * WIRE / 1e6
}

fn with_and_without_shape(test: impl Fn(&dyn Fn(&str), &Claims, bool)) {
    counted(|claims| {
        for (shapes, how) in [(true, "with shape"), (false, "without")] {
            test(&|case| claims.case(&format!("{case}, {how}")), claims, shapes);
        }
    });
}

const GUESTS: &str =
    "[[class]]\nname = 'guests'\naddresses = 'FIRST'\nmax_up = '2mbit'\nmax_down = '5mbit'";

#[test]
fn a_guest_has_its_cap_with_sixteen_uploads_and_with_a_flood() {
    with_and_without_shape(|case, claims, shapes| {
        let home = Home::new([20.0, 10.0], shapes, "", GUESTS);
        let _server = home.line.serve("cubic");
        // The uploads would go on from their sockets' buffers, so they come last.
        case("a flood");
        let passed = home.stream(9.0, 0, 8.0).1.len() as f64 * 1242.0 * 8e-6 / 8.0;
        claims.within("share of the cap", passed / 2.0, 0.9..=1.03);
        case("16 uploads");
        let uploads = mbit(
            &mut home.line.fetch(0, &format!("--flows 16 --upload --congestion cubic {TIME}")),
        );
        claims.within("share of the cap", uploads / 2.0, 0.9..=1.03);
    });
}

#[test]
#[ignore = "slow"]
fn a_cap_holds_one_download_and_a_hundred() {
    with_and_without_shape(|case, claims, shapes| {
        let home = Home::new([20.0, 10.0], shapes, "", GUESTS);
        case("QUIC");
        claims.within("share of the cap", home.quic() / 5.0, 0.9..=1.03);
        for (congestion, flows) in [("cubic", 1), ("bbr", 1), ("cubic", 100), ("bbr", 100)] {
            case(&format!("{flows} of {congestion}"));
            let _server = home.line.serve(congestion);
            // A crowd whose packets wait longer than its timeouts collapses only by degrees.
            let to = if flows > 1 { 2 * TO } else { TO };
            let mut fetch = home.line.fetch(0, &format!("--flows {flows} --time {to}.2"));
            let downloads = goodputs(&mut fetch, FROM, to).iter().sum::<f64>() * WIRE / 1e6;
            claims.within("share of the cap", downloads / 5.0, 0.9..=1.03);
        }
    });
}

#[test]
#[ignore = "slow"]
fn weights_hold_whatever_the_numbers_of_connections() {
    let classes = |first, second| {
        format!("class = [{{ name = 'a', addresses = 'FIRST', weight = {first} }}{second}]")
    };
    let second = format!(", {{ name = 'b', addresses = '{}', weight = 1 }}", CLIENTS[1]);
    with_and_without_shape(|case, claims, shapes| {
        let home = Home::new([20.0, 20.0], shapes, "", &classes(3.0, &*second));
        let pair = |flows: [u32; 2], how: &str| {
            let mut clients = [0, 1]
                .map(|at| home.line.fetch(at, &format!("--flows {} {how} {TIME}", flows[at])));
            clients.each_mut().map(mbit)
        };
        for (congestion, flows, how) in [
            ("cubic", [1, 12], ""),
            ("bbr", [12, 1], ""),
            ("bbr", [1, 12], "--upload --congestion bbr"),
        ] {
            case(format!("{flows:?} of {congestion} {how}").trim_end());
            let _server = home.line.serve(congestion);
            let [first, second] = pair(flows, how);
            claims.near("weight 3 over weight 1", first / second, 3.0, 0.1);
        }
        let _server = home.line.serve("cubic");
        case("QUIC and 4 of cubic");
        let mut others = home.line.fetch(1, &format!("--flows 4 {TIME}"));
        claims.near("weight 3 over weight 1", home.quic() / mbit(&mut others), 3.0, 0.1);

        case("a backup of weight 0.1");
        home.reload(&classes(0.1, ""));
        let [backup, ordinary] = pair([8, 1], "--upload --congestion cubic");
        claims.at_most("over one ordinary flow", backup / ordinary, 0.2);
        let alone =
            mbit(&mut home.line.fetch(0, &format!("--flows 8 --upload --congestion cubic {TIME}")));
        claims.at_least("share of the line alone", alone / 20.0, 0.9);
    });
}

/// The loss of a marked call that starts with eight uploads, its added delay at p95 in ms, and their Mbit/s.
fn call_beside_uploads(shapes: bool, congestion: &str) -> [f64; 3] {
    let home = Home::new([20.0, 5.0], shapes, "--classes diffserv", "");
    let (_server, idle) = (home.line.serve("cubic"), quantile(&home.stream(1.5, EF, 0.2).1, 0.5));
    let mut backup =
        home.line.fetch(1, &format!("--flows 8 --upload --congestion {congestion} {TIME}"));
    let (sent, delays) = home.stream(1.5, EF, TO as f64);
    [1.0 - delays.len() as f64 / sent, quantile(&delays, 0.95) - idle, mbit(&mut backup)]
}

#[test]
fn a_marked_call_loses_nothing_beside_eight_uploads() {
    with_and_without_shape(|case, claims, shapes| {
        for congestion in ["cubic", "bbr"] {
            case(congestion);
            let [loss, _, uploads] = call_beside_uploads(shapes, congestion);
            claims.below("the call's loss", loss, 0.005);
            claims.at_least("the uploads, Mbit/s", uploads, 2.8);
        }
    });
}

#[test]
#[ignore = "slow"]
fn a_marked_call_hardly_waits_with_shape() {
    counted(|claims| {
        for congestion in ["cubic", "bbr"] {
            claims.case(congestion);
            claims.below(
                "its added delay at p95, ms",
                call_beside_uploads(true, congestion)[1],
                5.0,
            );
        }
    });
}

#[test]
#[ignore = "slow"]
fn a_copy_to_the_modems_network_is_not_held_and_holds_nobody() {
    with_and_without_shape(|case, claims, shapes| {
        case("exempt");
        let home = Home::new([20.0, 5.0], shapes, "--exempt 198.18.1.0/24", "");
        if !shapes {
            home.line.home.batch("tc", "qdisc del dev wan0 root").unwrap();
        }
        home.line.clients[0]
            .batch("tc", "qdisc add dev eth0 root tbf rate 30mbit burst 15k limit 60k")
            .unwrap();
        let _servers =
            (home.line.serve("cubic"), daemon(&mut rcp(&home.line.provider, "serve"), "listening"));
        let args = format!("fetch 198.18.1.1 --json --interval 1 --upload {TIME}");
        let mut copy = Watched::spawn(&mut rcp(&home.line.clients[0], &args));
        let upload = mbit(&mut home.line.fetch(1, &format!("--upload {TIME}")));
        claims.at_least("the copy's share of the LAN", mbit(&mut copy) / 30.0, 0.97);
        claims.near("the upload's share of the line", upload / 5.0, 0.95, 0.03);
    });
}

/// The first classes need other programs, and so do more than there is room for.
#[test]
#[ignore = "slow"]
fn reloads_lose_no_packet_and_move_an_open_upload() {
    let many: String =
        (1..600).map(|at| format!("[[class]]\nname = '{at}'\naddresses = '::{at}'\n")).collect();
    with_and_without_shape(|case, claims, shapes| {
        case("reloads");
        let home = Home::new([20.0, 10.0], shapes, "", "");
        let _server = home.line.serve("cubic");
        let mut upload = home.line.fetch(0, "--upload --congestion cubic --time 16.2");
        let (sent, arrived) = thread::scope(|scope| {
            let (stream, start) = (scope.spawn(|| home.stream(0.5, 0, 16.0)), Instant::now());
            for classes in [
                GUESTS,
                "",
                GUESTS,
                &GUESTS.replace("2mbit", "6mbit"),
                &(many.clone() + &GUESTS.replace("2mbit", "4mbit")),
            ] {
                thread::sleep(Duration::from_millis(500));
                home.reload(classes);
            }
            claims.below("the time of the reloads, s", start.elapsed().as_secs_f64(), 11.0);
            stream.join().unwrap()
        });
        claims.at_most("packets lost", sent - arrived.len() as f64, 0.0);
        // Its window is six segments or fewer, for seconds each.
        claims.near(
            "the upload at last, Mbit/s",
            goodputs(&mut upload, 12, 16)[0] * WIRE / 1e6,
            3.48,
            0.05,
        );
    });
}

#[test]
#[ignore = "slow"]
fn the_lab_runs_a_scenarios_classes_and_hosts_with_rcp_are_stamped_with_their_rates() {
    let scenario = "duration = '4s'
        router = { steer = true }
        link = [{ name = 'l', rate = '20mbit', rtt = '20ms', direction = 'out' }]
        class = [{ name = 'a', weight = 3 }, { name = 'b', max_up = '2mbit' }]
        flow = [{ route = ['l'], class = 'a' }, { route = ['l'], class = 'b', count = 2 }, { route = ['l'], tcp = 'rcp' }]";
    counted(|claims| {
        let phase = run_lab(scenario, "")["phases"][0].take();
        for (group, mbit) in phase["flows"].as_array().unwrap().iter().zip([12.75, 1.0, 4.25]) {
            claims.near("predicted, Mbit/s", number(&group["predicted_bps"]) / 1e6, mbit, 0.001);
            claims.near("measured, Mbit/s", number(&group["rate_bps"]) / 1e6, mbit, 0.05);
        }
        claims.at_most("drops", number(&phase["links"][0]["drops"]), 0.0);
    });
}
