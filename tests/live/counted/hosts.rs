//! What a connection's rate is where it does not follow the routers.

use std::fs;

use nix::sys::signal::Signal;
use socket2::Protocol;

use super::counted;
use crate::{
    sockets::*,
    support::*,
    tcp_paths::{assert_counted, path},
};

#[test]
#[ignore = "slow"]
fn an_applications_own_pacing_limit_holds() {
    counted(|claims| {
        let hosts = Hosts::new();
        let (listener, client) = (hosts.listener(Protocol::TCP), hosts.client(Protocol::TCP));
        limit_pacing(&client, 2_000_000);
        let upload = Upload::start(client, &listener);
        upload.rate();
        claims.near("rate, MB/s", upload.rate() / 1e6, 2.0, 0.1);
        limit_pacing(&upload.client, 1_000_000);
        upload.rate();
        assert_eq!(upload.control().1, 1_000_000);
        limit_pacing(&upload.client, UNLIMITED);
        upload.wait_to_follow();
    });
}

#[test]
#[ignore = "slow"]
fn a_socket_loses_its_ceiling_whenever_stamps_cease() {
    counted(|claims| {
        let mut hosts = Hosts::new();
        let (listener, client) = (hosts.listener(Protocol::TCP), hosts.client(Protocol::TCP));
        client.set_tcp_congestion(b"bbr").unwrap();
        limit_pacing(&client, 50_000_000);
        let upload = Upload::start(client, &listener);
        let falls_back = || {
            wait_for("the fall-back", || upload.control() == ("bbr".to_owned(), 50_000_000));
            claims.at_least("rate after a fall-back, over the target", upload.rate() / TARGET, 0.8);
        };

        upload.wait_to_follow();
        assert_eq!(upload.control().0, "bbr");
        hosts.router.signal(Signal::SIGSTOP).unwrap();
        falls_back();
        hosts.router.signal(Signal::SIGCONT).unwrap();
        upload.wait_to_follow();

        for direction in ["in", "out"] {
            filter(
                &hosts.chain,
                FORWARDED,
                &format!("oifname \"{direction}\" tcp option 254 exists reset tcp option 254"),
            );
            falls_back();
            filter(&hosts.chain, FORWARDED, "");
            upload.wait_to_follow();
        }
        assert!(number(&hosts.counts()["fallbacks"]) >= 3.0);

        hosts.daemon = None;
        falls_back();
    });
}

#[test]
#[ignore = "slow"]
fn a_middlebox_that_drops_the_option_costs_one_retransmission() {
    for which in ["", "iifname \"in\""] {
        counted(|claims| {
            let (chain, _router, site) = path("rcp", SENDER[0]);
            filter(&chain, FORWARDED, &format!("{which} tcp option 254 exists drop"));
            let fetched = site.fetch(&chain.receiver, "rcp");
            claims.below("seconds to connect", fetched.connect_seconds, 1.9);
            claims.below("seconds in all", fetched.seconds, 2.9);
            assert_counted(&fetched, "negotiated", 0);
        });
    }
}

#[test]
#[ignore = "slow"]
fn a_peer_without_rcp_gets_the_hosts_own_goodput() {
    counted(|claims| {
        let own = fs::read_to_string("/proc/sys/net/ipv4/tcp_congestion_control").unwrap();
        let [plain, server_only, client_only] =
            [(own.trim(), ""), ("rcp", ""), (own.trim(), "rcp")].map(|(server, client)| {
                let (chain, _router, site) = path(server, SENDER[0]);
                let seconds = site.fetch(&chain.receiver, client).seconds;
                assert_eq!(status(&chain.router)["rcp_bytes"], 0);
                seconds
            });
        claims.near("time with RCP at the server, over plain", server_only / plain, 1.0, 0.02);
        claims.near("time with RCP at the client, over plain", client_only / plain, 1.0, 0.02);
    });
}
