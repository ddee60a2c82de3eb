//! Classes in `classes`, `classify`, `flows`, `top` and the metrics, and through a reload.

use std::{fs, io::Write, net::UdpSocket, time::Duration};

use serde_json::{Value, json};

use crate::{
    access_line::*,
    configuration::file,
    support::*,
    visibility::{assert_documented, scrape, top},
};

/// A name that would end a label, if it did not stay text.
const NAME: &str = r#"a "guest"} \"#;

fn guests(address: &str) -> String {
    format!(
        "[[class]]\nname = 'home'\n[[class]]\nname = '{NAME}'\nparent = 'home'\naddresses = '{address}'\nmax_down = '2mbit'"
    )
}

/// The rows of what arrives.
fn rows(line: &AccessLine) -> Vec<Value> {
    let Value::Array(rows) = json(&mut rcp(&line.home, "classes --json"))["classes"].take() else {
        panic!()
    };
    rows.into_iter().filter(|row| row["direction"] == "in").collect()
}

fn class_of_download(line: &AccessLine) -> Option<Value> {
    let flows = json(&mut rcp(&line.home, "flows --json"));
    let flow = flows["flows"].as_array().unwrap().iter().find(|flow| flow["direction"] == "in")?;
    Some(flow["class"].clone())
}

#[test]
fn a_class_behind_the_nat_shows_everywhere_and_a_reload_moves_its_connection() {
    needs_root!();
    let (_alone, line) = (alone(), AccessLine::new(20.0, 10.0).with_nat());
    let (file, flag) = file(guests(CLIENTS[0]));
    let _daemons = (line.router(&format!("--steer --metrics {flag}")), line.serve("cubic"));
    let _client = line.fetch(0, "--time 60");
    wait_for("the class", || class_of_download(&line) == Some(json!(NAME)));
    wait_for("its cap", || {
        let shown = |row: &Value| json!([row["name"], row["parent"], row["max_bps"], row["flows"]]);
        let rows = rows(&line);
        let expected =
            json!([["home", null, null, 1], [NAME, "home", 2e6, 1], [null, null, null, 0]]);
        rows.iter().map(shown).collect::<Value>() == expected
            && (1.5e6..2.5e6).contains(&number(&rows[0]["load_bps"]))
    });
    let text = stdout(&mut rcp(&line.home, "classes"));
    assert!(text.contains(&format!("\n  {NAME} ")) && text.contains("max 2 Mbit/s"), "{text}");
    assert!(stdout(&mut rcp(&line.home, "flows")).contains(NAME));
    for (client, expected) in
        CLIENTS.into_iter().zip([format!("{NAME}, under home"), "(no class)".into()])
    {
        assert_eq!(
            stdout(&mut rcp(&line.home, &format!("classify {client}"))),
            format!("wan0: {expected}\n")
        );
    }

    let metrics = scrape(&line.home, "metrics");
    let series = r#"rcp_class_max_bits_per_second{class="a \"guest\"} \\",direction="in",interface="wan0"} 2000000"#;
    assert!(metrics.lines().any(|found| found == series), "{metrics}");
    assert_documented(&metrics);
    let (mut screen, mut keyboard) = top(&line.home, BINARY);
    wait_for("the classes", || screen.stdout().unwrap().contains("allowed"));
    keyboard.write_all(b"cj").unwrap();
    wait_for("the flows", || screen.stdout().unwrap().contains("window"));
    keyboard.write_all(b"q").unwrap();
    assert!(ending(&mut screen).success());

    fs::write(&file, guests(CLIENTS[1]).replace("'home'\nadd", "'hom'\nadd")).unwrap();
    assert_refused(&mut rcp(&line.home, "set --reload"), &[":5:", "did you mean \"home\""]);
    fs::write(&file, guests(CLIENTS[1])).unwrap();
    stdout(&mut rcp(&line.home, "set --reload"));
    wait_for("it to leave the class", || class_of_download(&line) == Some(Value::Null));
}

#[test]
fn the_addresses_of_one_neighbour_are_one_host() {
    needs_root!();
    let (_alone, line) = (alone(), AccessLine::new(20.0, 10.0));
    line.clients[0].batch("ip", "address add 2001:2:0:2::7/64 dev eth0 nodad").unwrap();
    let _router = line.router("--steer --share host");
    let server = line.server.enter(|| Ok(UdpSocket::bind("[::]:7")?)).unwrap();
    let ends = [(0, CLIENTS[0]), (0, "2001:2:0:2::2"), (0, "2001:2:0:2::7"), (1, CLIENTS[1])];
    let ends = ends.map(|(client, host)| {
        line.clients[client].enter(|| Ok(UdpSocket::bind((host, 0))?)).unwrap()
    });
    wait_for("two hosts", || {
        for end in ends.iter().cycle().take(40) {
            server.send_to(&[0; 100], end.local_addr().unwrap()).unwrap();
            std::thread::sleep(Duration::from_millis(3));
        }
        let mut flows: Vec<_> = rows(&line)
            .iter()
            .filter(|row| !row["host"].is_null())
            .map(|row| row["flows"].as_u64())
            .collect();
        flows.sort();
        flows.ends_with(&[Some(1), Some(3)])
    });
}

#[test]
fn what_cannot_work_is_refused_or_named() {
    needs_root!();
    let (_alone, chain) = (alone(), Chain::new().unwrap());
    let (_file, flag) = file("[[class]]\nname = 'c'\nmax_down = '2mbit'\nmin_up = '3mbit'");
    for (args, words) in [
        ("out=5mbit --exempt 10.0.0.0/8".to_owned(), &["add --steer"][..]),
        ("out=5mbit --steer --exempt modem".into(), &["192.168.1.0/24"]),
        ("out=5mbit --classes diffserv".into(), &["add `steer`"]),
        (format!("out=5mbit {flag}"), &[":1:", "steer = true"]),
        (format!("out=2mbit --steer {flag}"), &[":4:", "3 Mbit/s", "only 2 Mbit/s"]),
    ] {
        assert_refused(&mut rcp(&chain.router, &format!("router {args}")), words);
    }
    let _router = router(&chain.router, &format!("out=5mbit --steer --max-flows 64 {flag}"));
    let warnings = json(&mut rcp(&chain.router, "status --json"))["warnings"].to_string();
    assert!(
        warnings.contains("no link steers what goes down by out") && warnings.contains("--ingress"),
        "{warnings}"
    );
    assert_refused(&mut rcp(&chain.router, "set out=2mbit"), &["3 Mbit/s", "only 2 Mbit/s"]);
}
