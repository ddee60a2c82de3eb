//! What someone sees who only steers, and what the firewall can hide from them.

use crate::{
    access_line::*,
    support::*,
    visibility::{assert_documented, scrape},
};

#[test]
fn status_has_delay_and_hosts_and_nothing_of_the_header() {
    needs_root!();
    let (_alone, line) = (alone(), AccessLine::new(5.0, 5.0).with_nat());
    let (_router, _server) = (line.router("--steer --metrics"), line.serve("cubic"));
    assert!(!stdout(&mut rcp(&line.home, "status")).contains("100.00 ms"));
    let _clients = [0, 1].map(|at| line.fetch(at, &format!("--flows {} --time 100", at + 1)));
    wait_for("a delay", || line.link("in")["added_delay_ms"]["p95"].is_number());
    wait_for("both hosts", || {
        let hosts = json(&mut rcp(&line.home, "flows --json"))["hosts"].take();
        let has = |address| {
            hosts
                .as_array()
                .unwrap()
                .iter()
                .any(|host| host["address"] == address && number(&host["down_bps"]) > 5e5)
        };
        CLIENTS.into_iter().all(has)
    });
    let status = stdout(&mut rcp(&line.home, "status"));
    assert!(status.contains("added delay") && status.contains(CLIENTS[1]), "{status}");
    assert!(
        !["no_header", "requests", "protected"].iter().any(|word| status.contains(word)),
        "{status}"
    );
    let metrics = scrape(&line.home, "metrics");
    let count = r#"rcp_link_added_delay_seconds_count{direction="in",interface="wan0"} "#;
    let count = metrics.lines().find_map(|line| line.strip_prefix(count));
    assert!(count.is_some_and(|count| count != "0"), "{metrics}");
    assert_documented(&metrics);

    stdout(&mut rcp(&line.home, "set --share host"));
    assert_eq!(line.link("in")["steering"]["share"], "host");
    stdout(&mut rcp(&line.home, "set --share flow wan0"));
    assert_eq!(line.link("out")["steering"]["share"], "flow");
}

#[test]
#[ignore = "it needs a kernel with VLANs and flowtables"]
fn a_flowtable_beneath_a_vlan_is_found_and_its_port_can_be_steered_where_kernels_differ() {
    needs_root!();
    let chain = Chain::new().unwrap();
    for (namespace, port, host) in [(&chain.sender, "out", 1), (&chain.router, "in", 2)] {
        let script = format!(
            "link add link {port} name wan up type vlan id 7\naddress add 198.18.7.{host}/24 dev wan"
        );
        namespace.batch("ip", &script).unwrap();
    }
    chain.sender.batch("ip", &format!("route add {} via 198.18.7.2", RECEIVER[0])).unwrap();
    chain.receiver.batch("ip", "route replace 198.18.7.0/24 via 198.18.2.1").unwrap();
    let rules = r#"table inet fw { flowtable ft { hook ingress priority 0; devices = { "in", "out" }; };
        chain forward { type filter hook forward priority 0; meta l4proto tcp flow add @ft; }; }"#;
    stdout(chain.router.command("nft").arg(rules));
    let _server = daemon(&mut rcp(&chain.sender, "serve"), "listening");
    for (device, is_passed) in [("wan", true), ("in", false)] {
        let _router =
            router(&chain.router, &format!("--ingress {device}=2mbit --steer --max-flows 1024"));
        stdout(&mut rcp(&chain.receiver, "fetch 198.18.7.1 --size 500kB"));
        let status = json(&mut rcp(&chain.router, "status --json"));
        assert_eq!(number(&status["links"][0]["bytes"]) < 250e3, is_passed, "{status}");
        assert_eq!(
            status["warnings"].to_string().contains("name in in its place"),
            is_passed,
            "{status}"
        );
        assert!(
            is_passed || number(&status["links"][0]["steering"]["lowered_windows"]) > 0.0,
            "{status}"
        );
    }
}
