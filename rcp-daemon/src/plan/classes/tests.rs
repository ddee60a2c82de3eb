use std::net::SocketAddr;

use crate::{
    classes::{self, Connection},
    plan::plan_of,
    settings::source::Source,
};

const LINKS: &str = "router = { steer = true }
link = [{ interface = 'wan0', rate = '10mbit' }, { interface = 'wan1', rate = '10mbit' }]\n";

/// Each class is a table of these keys, on line 3 and those after it.
fn plan(classes: &[&str]) -> anyhow::Result<crate::plan::Plan> {
    let tables: Vec<_> = classes.iter().map(|keys| format!("{{ {keys} }}")).collect();
    plan_of(&Source {
        path: "test.toml",
        text: &format!("{LINKS}class = [{}]", tables.join(",\n")),
    })
}

fn path(classes: &[&str], inner: &str, protocol: &str, dscp: &str) -> String {
    let inner: SocketAddr = inner.parse().unwrap();
    let remote = if inner.is_ipv4() { "203.0.113.9:443" } else { "[2001:db8::9]:443" }.parse().ok();
    let (protocol, dscp) = (classes::protocol(protocol).unwrap(), classes::dscp(dscp).unwrap());
    let tree = plan(classes).unwrap().classes_on("wan0").unwrap();
    tree.path_of(&Connection { inner, remote, protocol, dscp, mark: 0 }).join("/")
}

#[test]
fn the_first_class_that_fits_wins_and_a_child_comes_before_its_parent() {
    let classes = [
        "name = 'rest'",
        "name = 'guest calls', parent = 'guests', dscp = 'EF'",
        "name = 'guests', addresses = ['192.168.50.0/24', 'fd00:50::/64']",
        "name = 'site', max_up = '5mbit'",
        "name = 'web', parent = 'site', protocol = 'tcp', ports = 443",
        "name = 'elsewhere', interface = 'wan1', protocol = 'udp'",
        "name = 'calls', dscp = ['EF', 'AF41']",
    ];
    for (inner, protocol, dscp, expected) in [
        ("192.168.50.7:1", "tcp", "0", "guests"),
        ("[fd00:50::7]:1", "udp", "EF", "guests/guest calls"),
        ("192.168.50.7:1", "udp", "AF41", "guests"),
        ("192.168.51.0:1", "tcp", "EF", "site/web"),
        ("192.168.51.0:1", "udp", "EF", "calls"),
        ("192.168.51.0:443", "udp", "0", "rest"),
    ] {
        assert_eq!(path(&classes, inner, protocol, dscp), expected, "{inner} {protocol} {dscp}");
    }
    assert_eq!(path(&["name = 'six', addresses = '::/0'"], "10.0.0.1:1", "tcp", "0"), "");
}

#[test]
fn a_bad_class_gets_its_line_its_cause_and_a_fix() {
    let deep: Vec<_> = (0..9).map(|at| format!("name = '{at}', parent = '{}'", at + 1)).collect();
    let deep: Vec<_> = deep.iter().map(String::as_str).chain(["name = '9'"]).collect();
    let (a, lan) = ("name = 'a', dscp = 'EF'", "name = 'lan', addresses = '10.0.0.0/24'");
    for (classes, line, words) in [
        (
            &[lan, "name = 'b', parent = 'lann'"][..],
            4,
            "no class is called \"lann\": did you mean \"lan\"?",
        ),
        (
            &["name = 'a', parent = 'b'", "name = 'b', parent = 'a'"],
            3,
            "a circle, \"a\" under \"b\" under \"a\": remove",
        ),
        (&["name = 'a', parent = 'a'"], 3, "a circle"),
        (&deep, 3, "at most 8 deep"),
        (&[a, "name = ' a', dscp = 1"], 4, "\"a\" is used twice: choose another"),
        (&["dscp = 1"], 3, "needs a line such as name"),
        (&["name = \"a\\u001b[2J\""], 3, "no control character"),
        (&["name = 'a', adresses = '::1'"], 3, "did you mean `addresses`?"),
        (
            &["name = 'a', dscp = 1, min_up = '6mbit'", "name = 'b', min_up = '5mbit'"],
            4,
            "\"a\", \"b\" add up to 11 Mbit/s, and the link wan0 is only 10 Mbit/s: lower",
        ),
        (
            &[
                "name = 'p', max_down = '2mbit'",
                "name = 'q', parent = 'p'",
                "name = 'b', parent = 'q', min_down = '3mbit'",
            ],
            5,
            "3 Mbit/s, and max_down of \"p\" is only 2 Mbit/s",
        ),
        (&["name = 'a', min_up = '2mbit', max_up = '1mbit'"], 3, "above its max_up"),
        (
            &[lan, "name = 'tv', addresses = '10.0.0.5', ports = 80"],
            4,
            "\"tv\" can never match, since the first class that fits wins and its flows all fit \"lan\": move it up",
        ),
        (
            &["name = 'a', ports = '1-9'", "name = 'b', ports = 10", "name = 'c', ports = '5-10'"],
            5,
            "all fit \"b\" or \"a\"",
        ),
        (&["name = 'a'", "name = 'b'"], 4, "never match"),
        (
            &[lan, "name = 'b', parent = 'lan', addresses = '10.0.1.0/24'"],
            4,
            "must fit its parent \"lan\" too",
        ),
        (&["name = 'a', protocol = 'icmp', ports = 7"], 3, "only TCP and UDP have ports"),
        (&["name = 'a', addresses = '::1', remote_addresses = '10.0.0.1'"], 3, "only IPv4"),
        (&["name = 'a', addresses = []"], 3, "the list is empty"),
        (&["name = 'a', addresses = '10.0.0.0/33'"], 3, "such as 192.168.1.0/24"),
        (&["name = 'a', dscp = 184"], 3, "a quarter of the TOS byte"),
        (&["name = 'a', ports = '9-1'"], 3, "from 1 to 65535"),
        (&["name = 'a', max_up = 2000"], 3, "with its unit"),
        (&["name = 'a', weight = 0"], 3, "from 0.01 to 1000"),
        (&["name = 'a', weight = nan"], 3, "from 0.01 to 1000"),
        (&["name = 'a', exempt = true, weight = 1"], 3, "remove this key, or `exempt`"),
        (&["name = 'a', exempt = true", "name = 'b', parent = 'a'"], 4, "is exempt"),
        (&["name = 'a', interface = 'wan2'"], 3, "no link that steers is on \"wan2\""),
    ] {
        let error = plan(classes).unwrap_err().to_string();
        assert!(
            error.starts_with(&format!("test.toml:{line}: ")) && error.contains(words),
            "{error}"
        );
    }
}

#[test]
fn the_limits_can_be_reached_and_not_passed() {
    let many = |count: u32, keys: fn(u32) -> String| {
        let classes: Vec<_> =
            (1..=count).map(|at| format!("name = '{at}', {}", keys(at))).collect();
        plan(&classes.iter().map(String::as_str).collect::<Vec<_>>())
            .err()
            .map(|error| error.to_string())
    };
    let (by_port, by_address) =
        (|at| format!("ports = {at}"), |at| format!("addresses = '::{at:x}'"));
    assert_eq!([many(252, by_port), many(4096, by_address)], [None, None]);
    assert!(many(253, by_port).unwrap().starts_with("test.toml:255: at most 252"));
    assert!(many(4097, by_address).unwrap().contains("the limit is 4096"));
}
