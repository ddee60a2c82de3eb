//! Links that are named by a pattern.

use std::fs;

use rcp_lab::Namespace;

use crate::{datagrams::is_stamped, support::*};

/// Waits until the router has these links, each with its rate in Mbit/s, and waits for these.
#[track_caller]
fn expect(namespace: &Namespace, links: &str, waiting: &str) {
    wait_for(&format!("{links}; {waiting}"), || {
        let status = json(&mut rcp(namespace, "status --json"));
        let names = |key: &str| {
            let mut names: Vec<_> = (status[key].as_array().unwrap().iter())
                .map(|one| {
                    let rate = one["capacity_bps"].as_f64().map(|bps| format!("={}", bps / 1e6));
                    format!("{}{}", one["interface"].as_str().unwrap(), rate.unwrap_or_default())
                })
                .collect();
            names.sort();
            names.join(" ")
        };
        [names("links"), names("waiting")] == [links, waiting]
    });
}

#[test]
fn a_pattern_follows_interfaces_as_they_come_go_and_change_names_where_kernels_differ() {
    needs_root!();
    let (_alone, chain) = (alone(), Chain::new().unwrap());
    let (node, ip) = (&chain.router, |script| chain.router.batch("ip", script).unwrap());
    let _router = router(node, "o?t=100mbit veth*=10mbit veth2=20mbit --wait");
    expect(node, "out=100", "veth* veth2");
    assert!(is_stamped(&chain, RECEIVER[0]));

    ip("link add veth1 type veth peer name veth2\nlink add veth3 type veth peer name pod");
    expect(node, "out=100 veth1=10 veth2=20 veth3=10", "");
    // As a network plugin hands one end to a pod.
    let script = format!(
        "link set veth3 name eth0\nlink set pod name veth4\nlink set veth1 netns {}",
        chain.sender.path()
    );
    node.batch("ip", &script).unwrap();
    expect(node, "out=100 veth2=20 veth4=10", "");
    assert_eq!(stdout(&mut command(node, "tc", "filter show dev eth0 egress")), "");
    ip("link delete veth2\nlink delete veth4");
    expect(node, "out=100", "veth* veth2");
    // The link that has stayed was never attached anew.
    assert_eq!(status(node)["packets"]["stamped"], 1);
}

#[test]
fn set_changes_a_whole_pattern_or_one_of_its_interfaces_until_that_goes() {
    needs_root!();
    let (_alone, node) = (alone(), Namespace::new().unwrap());
    let ip = |script| node.batch("ip", script).unwrap();
    ip("link add v1 type bridge\nlink add v2 type bridge");
    let _router = router(&node, "*=10mbit");
    for change in ["set v2=2mbit", "set *=5mbit", "set v1=1mbit"] {
        stdout(&mut rcp(&node, change));
    }
    ip("link add v3 type bridge");
    expect(&node, "v1=1 v2=5 v3=5", "");
    ip("link delete v1");
    expect(&node, "v2=5 v3=5", "");
    ip("link add v1 type bridge");
    expect(&node, "v1=5 v2=5 v3=5", "");
    assert_refused(&mut rcp(&node, "set w*=5mbit"), &["no link", "w*"]);
}

#[test]
fn an_interface_that_cannot_be_a_link_stops_neither_check_nor_the_others() {
    needs_root!();
    let (_alone, node, file) =
        (alone(), Namespace::new().unwrap(), tempfile::NamedTempFile::new().unwrap());
    node.batch(
        "ip",
        "link add e1 up type veth peer name far\nlink set far up\nlink add e2 up type ifb\nlink add e3 type bridge",
    )
    .unwrap();
    fs::write(
        &file,
        "link = [{ interface = 'e*', rate = 'auto' }, { interface = 'x*', rate = 'auto' }]",
    )
    .unwrap();
    let checked = stdout(rcp(&node, "check --config").arg(file.path()));
    for words in ["e1: auto", "e2 has no shaper and tells no speed", "no interface fits \"x*\""] {
        assert!(checked.contains(words), "{checked}");
    }
    let _router = router(&node, &format!("--config {}", file.path().display()));
    // Like an unplugged port, e3 is no news.
    expect(&node, "e1=10000", "e2 x*");
    assert!(stdout(&mut rcp(&node, "check e?")).contains("e3: driver"));
}

#[test]
fn a_flag_for_one_interface_keeps_the_other_settings_of_its_pattern() {
    needs_root!();
    let (_alone, node, file) =
        (alone(), Namespace::new().unwrap(), tempfile::NamedTempFile::new().unwrap());
    node.batch("ip", "link add v1 type bridge").unwrap();
    fs::write(&file, "link = [{ interface = 'v*', rate = '9mbit', observe = true }]").unwrap();
    let _router = router(&node, &format!("v1=5mbit --config {}", file.path().display()));
    expect(&node, "v1=5", "");
    assert_eq!(status(&node)["observe"], true);
}
