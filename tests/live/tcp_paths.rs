//! curl and nginx on paths that are unkind to a new TCP option.

use crate::{
    support::*,
    web::{Fetched, Site},
};

const BYTES: usize = 5_000_000;

/// A chain with a router on both of its links, and a site at its sender.
pub fn path(server: &str, host: &str) -> (Chain, Watched, Site) {
    let chain = Chain::new().unwrap();
    chain.shape("100mbit", 250_000).unwrap();
    let router = router(&chain.router, "out=100mbit in=100mbit");
    let site = Site::start(&chain.sender, server, host.parse().unwrap(), BYTES);
    (chain, router, site)
}

#[track_caller]
pub fn assert_counted(fetched: &Fetched, event: &str, count: u64) {
    assert_eq!(fetched.counts[event], count, "{event}: {}", fetched.counts);
}

#[track_caller]
fn assert_was_stamped(chain: &Chain) {
    assert!(number(&status(&chain.router)["rcp_bytes"]) > 0.9 * BYTES as f64);
}

#[test]
fn both_ip_versions_jump_start_with_tso_and_gro() {
    needs_root!();
    let _alone = alone();
    for host in SENDER {
        let (chain, _router, site) = path("rcp", host);
        for (namespace, device) in
            [(&chain.sender, "out"), (&chain.router, "in"), (&chain.receiver, "in")]
        {
            stdout(&mut command(namespace, "ethtool", &format!("-K {device} tso on gro on")));
        }
        // The last link offloads nothing, so the receiver verifies every checksum.
        stdout(&mut command(&chain.router, "ethtool", "-K out tx off"));
        assert_counted(&site.fetch(&chain.receiver, "rcp"), "jump_starts", 1);
        assert_was_stamped(&chain);
        assert!(
            number(&status(&chain.router)["packets"]["stamped"]) < BYTES as f64 / 1500.0,
            "no TSO"
        );
    }
}

#[test]
fn a_transfer_crosses_nat() {
    needs_root!();
    let _alone = alone();
    let (chain, _router, site) = path("rcp", SENDER[0]);
    // Without its route the site can only be reached from a translated address.
    chain.sender.batch("ip", "route del default").unwrap();
    filter(&chain, "nat hook postrouting priority srcnat", "oifname \"in\" masquerade");
    assert_counted(&site.fetch(&chain.receiver, "rcp"), "negotiated", 1);
    assert_was_stamped(&chain);
}

#[test]
fn a_transfer_survives_loss_of_one_packet_in_a_hundred() {
    needs_root!();
    let _alone = alone();
    let (chain, _router, site) = path("rcp", SENDER[0]);
    stdout(&mut command(&chain.sender, "ethtool", "-K out tso off gso off"));
    filter(&chain, FORWARDED, "numgen inc mod 100 == 50 counter drop");
    assert_counted(&site.fetch(&chain.receiver, "rcp"), "negotiated", 1);
    assert_was_stamped(&chain);
    assert!(!stdout(&mut command(&chain.router, "nft", "list ruleset")).contains("packets 0 "));
}

#[test]
fn a_transfer_survives_the_option_being_stripped() {
    needs_root!();
    let _alone = alone();
    for (which, negotiated) in
        [("", 0), ("iifname \"in\"", 0), ("iifname \"out\"", 0), ("tcp flags & syn == 0", 1)]
    {
        let (chain, _router, site) = path("rcp", SENDER[0]);
        filter(&chain, FORWARDED, &format!("{which} tcp option 254 exists reset tcp option 254"));
        assert_counted(&site.fetch(&chain.receiver, "rcp"), "negotiated", negotiated);
        assert!(number(&status(&chain.router)["rcp_bytes"]) < 1000.0, "{which}");
    }
}

#[test]
fn the_jump_start_needs_every_link_unless_the_operator_says_otherwise() {
    needs_root!();
    let (_alone, chain) = (alone(), Chain::new().unwrap());
    let site = Site::start(&chain.sender, "rcp", SENDER[0].parse().unwrap(), 1000);
    let counts = |options: &str| {
        let fetched = site.fetch_with(exec(&chain.receiver, &format!("--debug {options}"), "curl"));
        ["follows", "jump_starts"].map(|event| number(&fetched.counts[event]))
    };
    assert_eq!(counts("--jump-start always"), [0.0, 0.0]);
    // This stamps the client's own link, and leaves the router's uncovered.
    let _first_link = router(&chain.receiver, "in=1gbit");
    assert_eq!(counts(""), [1.0, 0.0]);
    assert_eq!(counts("--jump-start always"), [1.0, 1.0]);
    let _second_link = router(&chain.router, "in=1gbit");
    assert_eq!(counts(""), [1.0, 1.0]);
    assert_eq!(counts("--jump-start never"), [1.0, 0.0]);
}
