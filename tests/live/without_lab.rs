//! The binary that is built without the feature `lab`, which `cargo xtask test` names.

use std::env;

use rcp_ctl::host::Cgroup;

use crate::{support::*, visibility::assert_top_follows_a_change};

#[test]
fn the_lean_binary_runs_every_operating_command() {
    needs_root!();
    let Ok(lean) = env::var("RCP_TEST_WITHOUT_LAB") else {
        return crate::privileges::announce_skip("run `cargo xtask test without_lab`");
    };
    let (_alone, chain, cgroup) = (alone(), Chain::new().unwrap(), Cgroup::create().unwrap());
    let run = |namespace, args: &str| command(namespace, &lean, args);
    let refusal = run(&chain.router, "lab dumbbell --print").output().unwrap();
    assert_eq!(refusal.status.code(), Some(2), "it has the lab");

    let found = json(&mut run(&chain.router, "check --json"));
    let checks = found["checks"].as_array().unwrap();
    assert!(checks.len() > 10 && checks.iter().all(|check| check["level"] == "ok"), "{found:#}");

    let _router = daemon(&mut run(&chain.router, "router out=123mbit in=123mbit"), "target");
    let _host = daemon(run(&chain.sender, "host --cgroup").arg(cgroup.folder()), "use RCP");
    // The traffic tools are the lab's. The server is under `host`, and the client under `exec`.
    let mut server = command(&chain.sender, "sh", "-c");
    server.arg(r#"echo 0 > "$0/cgroup.procs" && exec "$1" serve"#).arg(cgroup.folder()).arg(BINARY);
    let _server = daemon(&mut server, "listening");
    let mut client = run(&chain.receiver, "exec --");
    client.env_remove("SUDO_UID").args([BINARY, "fetch", SENDER[0], "--size", "1MB", "--json"]);
    assert_eq!(json(&mut client)["flows"][0]["bytes"], 1_000_000);

    let link = &json(&mut run(&chain.router, "status --json"))["links"][0];
    assert!(number(&link["rcp_bytes"]) > 1e6, "{link}");
    let host = &json(&mut run(&chain.sender, "status --json"))["hosts"][0];
    assert_eq!(host["connections"]["negotiated"], 1, "{host}");

    assert_top_follows_a_change(&chain.router, &lean);
}
