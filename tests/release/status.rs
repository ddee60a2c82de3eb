//! What a released daemon tells and is told is still read whole, and gives the released metrics.

use std::{
    net::{Ipv4Addr, TcpListener},
    rc::Rc,
};

use rcp_common::{HostEvent, Outcome, Route, steer::Hold};
use rcp_daemon::{
    status::{Change, Flows, Status, metrics, socket::Daemon},
    system,
};
use serde::{Serialize, de::DeserializeOwned};
use serde_json::{Value, json};
use tokio::{
    io::{AsyncReadExt, AsyncWriteExt},
    net::TcpStream,
};

const STATUS: &str = include_str!("status.json");
/// The types and the series, without their values, that a daemon with that status serves.
const METRICS: &str = include_str!("metrics.txt");

/// Whether `now` has all that `released` has. Its objects may have more.
fn covers(now: &Value, released: &Value) -> bool {
    match released {
        Value::Object(all) => all.iter().all(|(key, one)| covers(&now[key], one)),
        Value::Array(all) => all.iter().enumerate().all(|(at, one)| covers(&now[at], one)),
        _ => now == released,
    }
}

fn assert_read_whole<T: Serialize + DeserializeOwned>(released: Value) {
    let now = json!(serde_json::from_value::<T>(released.clone()).unwrap());
    assert!(covers(&now, &released), "{released} has become {now}");
}

#[test]
fn status_flows_and_set_keep_their_keys() {
    assert_read_whole::<Status>(serde_json::from_str(STATUS).unwrap());
    assert_read_whole::<Flows>(json!({ "active": 2, "steered_links": 1, "flows": [{
        "interface": "wan0", "direction": "in", "protocol": "tcp", "source": "192.0.2.1:80",
        "destination": "[2001:db8::1]:9", "rate_bps": 1e6, "rtt_s": 0.02, "weight": 1.0,
        "held_by": "meter", "reason": "signed",
    }]}));
    assert_read_whole::<Change>(json!({
        "links": ["wan0=5mbit"], "ingress": ["wan0=auto"], "steer": "windows", "observe": true, "reload": true,
    }));
}

#[test]
fn the_counters_keep_their_names() {
    let status: Value = serde_json::from_str(STATUS).unwrap();
    for (counters, names) in [
        ("/links/0/packets", &Outcome::ALL.map(|(_, name)| name)[..]),
        ("/links/0/routes", &Route::ALL.map(|(_, name)| name)),
        ("/links/0/steering/packets", &Hold::ALL.map(|(_, name)| name)),
        ("/hosts/0/connections", &HostEvent::ALL.map(|(_, name)| name)),
    ] {
        for name in status.pointer(counters).unwrap().as_object().unwrap().keys() {
            assert!(names.contains(&name.as_str()), "{counters} has lost {name}");
        }
    }
}

struct Released;

impl Daemon for Released {
    fn status(&self) -> Status {
        serde_json::from_str(STATUS).unwrap()
    }
}

#[test]
fn the_metrics_keep_their_names_types_and_labels() {
    let page = system::block_on(async {
        let address = TcpListener::bind((Ipv4Addr::LOCALHOST, 0))?.local_addr()?;
        let port = metrics::listen(address.to_string().parse()?)?;
        tokio::task::spawn_local(metrics::serve(port, Rc::new(Released)));
        let (mut stream, mut page) = (TcpStream::connect(address).await?, String::new());
        stream.write_all(b"GET /metrics HTTP/1.1\r\n\r\n").await?;
        stream.read_to_string(&mut page).await?;
        Ok(page)
    })
    .unwrap();
    let is_served = |released: &&str| {
        page.lines().any(|line| line == *released || line.starts_with(&format!("{released} ")))
    };
    let lost: Vec<_> = METRICS.lines().filter(|line| !is_served(line)).collect();
    assert!(lost.is_empty(), "{lost:#?} are not in {page}");
}
