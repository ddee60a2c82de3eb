//! LibreQoS's files on a transparent bridge: what shows where, and a reload.

use std::{fs, io::Write, path::PathBuf};

use serde_json::{Value, json};
use tempfile::TempDir;

use crate::{
    support::*,
    visibility::{assert_documented, scrape, top},
};

const HEADER: &str = "Circuit ID,Circuit Name,Parent Node,IPv4,IPv6,Download Min Mbps,Upload Min Mbps,Download Max Mbps,Upload Max Mbps,Comment\n";

/// An ISP's two files.
pub struct Files(TempDir);

impl Files {
    /// Its one site, `Mast`, has so many Mbit/s.
    pub fn new(mbit: u32, rows: &str) -> Self {
        let files = Self(tempfile::tempdir().unwrap());
        let network =
            json!({ "Mast": { "downloadBandwidthMbps": mbit, "uploadBandwidthMbps": mbit } });
        fs::write(files.path("network.json"), network.to_string()).unwrap();
        files.write(rows);
        files
    }

    fn path(&self, name: &str) -> PathBuf {
        self.0.path().join(name)
    }

    pub fn write(&self, rows: &str) {
        fs::write(self.path("devices.csv"), format!("{HEADER}{rows}")).unwrap();
    }

    pub fn flags(&self) -> String {
        let [devices, network] = ["devices.csv", "network.json"].map(|name| self.path(name));
        format!("--subscribers {} --sites {}", devices.display(), network.display())
    }
}

const ROWS: &str =
    "a1,\"Mill \"\"Lane\"\"\",Mast,198.18.1.7,,1,1,2,2,\nb2,Idle,Mast,,2001:2:0:1::7,1,1,3,3,\n";

/// The server is the sender, and the receiver has addresses 7 and 8 on its network.
fn bridge() -> Chain {
    let chain = Chain::new().unwrap();
    let ports = "link add br0 up type bridge\nlink set in master br0\nlink set out master br0";
    chain.router.batch("ip", ports).unwrap();
    let addresses = "address add 198.18.1.7/24 dev in\naddress add 198.18.1.8/24 dev in";
    chain.receiver.batch("ip", addresses).unwrap();
    chain
}

fn downloads(chain: &Chain, args: &str) -> Vec<Value> {
    let Value::Array(rows) =
        json(&mut rcp(&chain.router, &format!("classes --json {args}")))["classes"].take()
    else {
        panic!()
    };
    rows.into_iter().filter(|row| row["direction"] == "in").collect()
}

#[test]
fn a_bridge_holds_a_plan_lists_strangers_and_follows_its_files() {
    needs_root!();
    let (_alone, chain, files) = (alone(), bridge(), Files::new(100, ROWS));
    let router = router(
        &chain.router,
        &format!("in=20mbit --ingress in=20mbit --steer --metrics {}", files.flags()),
    );
    assert!(router.stderr().unwrap().contains("2 subscribers under 1 sites; ignored: Comment"));
    let _server = daemon(&mut rcp(&chain.sender, "serve --congestion cubic"), "listening");
    let args = format!("fetch {} --flows 2 --from 198.18.1.7,198.18.1.8 --time 100", SENDER[0]);
    let _clients = Watched::spawn(&mut rcp(&chain.receiver, &args));
    let has_plan = |mbit: f64| {
        let row = &downloads(&chain, "198.18.1.7")[0];
        row["name"] == "a1" && (0.7..1.3).contains(&(number(&row["load_bps"]) / 1e6 / mbit))
    };
    wait_for("the plan", || has_plan(2.0));
    wait_for("all rows", || {
        let shown = |row: &Value| {
            json!([row["name"], row["kind"], row["parent"], row["host"], row["flows"]])
        };
        let rows: Vec<_> = downloads(&chain, "").iter().map(shown).collect();
        let first = json!([
            ["Mast", "site", null, null, 1],
            ["a1", "subscriber", "Mast", null, 1],
            ["b2", "subscriber", "Mast", null, 0],
            [null, "class", null, null, 1],
            [null, "class", null, "198.18.1.8", 1]
        ]);
        rows.starts_with(first.as_array().unwrap())
    });
    for (search, names) in
        [("IDLE", json!(["b2"])), ("mast -n 1 --sort load", json!(["Mast", "a1"]))]
    {
        assert_eq!(
            downloads(&chain, search).iter().map(|row| row["name"].clone()).collect::<Value>(),
            names
        );
    }
    assert_refused(&mut rcp(&chain.router, "classes nobody"), &["fits \"nobody\""]);
    assert_eq!(stdout(&mut rcp(&chain.router, "classify 2001:2:0:1::7")), "in: b2, under Mast\n");
    let as_user = |args: &str| {
        stdout(
            command(&chain.router, "setpriv", &format!("--reuid 65534 /proc/self/fd/0 {args}"))
                .stdin(fs::File::open(BINARY).unwrap()),
        )
    };
    let public = as_user("classes") + &as_user("flows") + &scrape(&chain.router, "metrics");
    assert!(public.contains(r#"site="Mast""#) && public.contains("2 more subscribers"), "{public}");
    assert!(!public.contains("a1") && !public.contains("198.18.1."), "{public}");

    let (mut screen, mut keyboard) = top(&chain.router, BINARY);
    wait_for("a subscriber", || screen.stdout().unwrap().contains("Lane"));
    keyboard.write_all(b"/nobody").unwrap();
    wait_for("the search", || screen.stdout().unwrap().contains("Enter keeps"));
    keyboard.write_all(b"\rq").unwrap();
    assert!(ending(&mut screen).success());

    let bad = "c3,,Mats,198.18.1.7,,1,1,3,3,\nd4,,,10.0.0.4,,5,1,3,3,\n";
    files.write(&(ROWS.replace("1,1,2,2", "1,1,5,2") + bad));
    let before = number(&downloads(&chain, "a1")[0]["bytes"]);
    let reload = rcp(&chain.router, "set --reload").output().unwrap();
    assert!(
        reload.status.success()
            && String::from_utf8_lossy(&reload.stderr).contains("line 4, line 5")
    );
    assert!(number(&downloads(&chain, "a1")[0]["bytes"]) >= before);
    wait_for("the new plan", || has_plan(5.0));
    let checked = stdout(&mut rcp(&chain.router, &format!("check {}", files.flags())));
    for words in [":4: the parent \"Mats\"", ":4: 198.18.1.7/32 is repeated", ":5: Download Min"] {
        assert!(
            router.stderr().unwrap().contains(words) && checked.contains(words),
            "{words} in {checked}"
        );
    }
    fs::write(files.path("network.json"), "{").unwrap();
    assert_refused(&mut rcp(&chain.router, "set --reload"), &["network.json is not JSON"]);
    wait_for("the last good plan", || has_plan(5.0));
}

#[test]
fn a_file_names_the_plans_from_its_own_folder_and_may_ask_for_their_metrics() {
    needs_root!();
    let (_alone, chain, files) = (alone(), Chain::new().unwrap(), Files::new(100, ROWS));
    assert_refused(
        &mut rcp(&chain.router, &format!("router in=1gbit {}", files.flags())),
        &["add --steer"],
    );
    assert_refused(
        &mut rcp(&chain.router, "router in=1gbit --steer --sites x"),
        &["needs `subscribers`"],
    );
    let config = files.path("router.toml");
    fs::write(
        &config,
        "subscribers = 'devices.csv'\nsites = 'network.json'\nsubscriber_metrics = true",
    )
    .unwrap();
    let _router =
        router(&chain.router, &format!("in=1gbit --steer --metrics --config {}", config.display()));
    let metrics = scrape(&chain.router, "metrics");
    assert!(
        metrics.contains(
            r#"rcp_subscriber_bytes_total{interface="in",site="Mast",subscriber="b2"} 0"#
        ),
        "{metrics}"
    );
    assert_documented(&metrics);
    let warnings = json(&mut rcp(&chain.router, "status --json"))["warnings"].to_string();
    assert!(warnings.contains("as in the plans") && warnings.contains("--ingress"), "{warnings}");
}
