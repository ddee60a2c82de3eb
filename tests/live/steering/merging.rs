//! Connections that send both ways finish, however the router's ports merge and split their segments.

use std::{thread, time::Duration};

use rcp_lab::Namespace;

use super::transfer::Connection;
use crate::{access_line::*, support::*};

/// In each of the twelve set-ups.
const ROUNDS: usize = 6;
const TOGETHER: usize = 7;
const LEN: usize = 400_000;

fn set(namespace: &Namespace, device: &str, features: &str) {
    stdout(&mut command(namespace, "ethtool", &format!("-K {device} {features}")));
}

#[test]
fn five_hundred_two_way_connections_finish_with_the_right_bytes() {
    needs_root!();
    let _alone = alone();
    let merges = ["gro off", "gro on rx-gro-list off", "gro on rx-gro-list on"];
    let splits = ["gso off tso off", "gso on tso off", "gso on tso on", "gso off tso off tx off"];
    for (merge, (family, split)) in merges
        .into_iter()
        .flat_map(|merge| splits.into_iter().enumerate().map(move |split| (merge, split)))
    {
        let line = AccessLine::new(200.0, 200.0);
        line.change_path(|path| path.rtt /= 5);
        // A veth merges only what its peer could not have sent whole.
        set(&line.provider, "line", "tso off gso off");
        set(&line.clients[0], "eth0", "tso off gso off");
        for port in ["wan0", "lan0"] {
            set(&line.home, port, &format!("{merge} {split}"));
            // As a NIC's interrupt moderation does, that has segments wait for each other.
            let script = format!(
                "mount -t sysfs sys /sys && echo 300000 > /sys/class/net/{port}/gro_flush_timeout"
            );
            stdout(line.home.command("unshare").args(["--mount", "sh", "-c", &script]));
        }
        let _router = line.router("--steer");
        thread::scope(|scope| {
            for _ in 0..TOGETHER {
                let exchange =
                    |_| Connection::open(&line, SERVER[family % 2]).exchange(LEN, Duration::ZERO);
                scope.spawn(move || (0..ROUNDS).for_each(exchange));
            }
        });
        let steering = line.link("in")["steering"].take();
        assert!(number(&steering["lowered_windows"]) > 0.0, "{merge} {split}: {steering}");
    }
}
