//! The tarball's binary, which has no lab.

use std::fs;

use aya::programs::loaded_programs;
use rcp_ctl::host::Cgroup;

use crate::{access_line::AccessLine, record, support::*, visibility::assert_top_follows_a_change};

#[test]
fn the_lean_binary_runs_every_operating_command() {
    let shipped = shipped!();
    let lean = shipped.binary_of_tarball();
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

#[test]
fn a_steering_router_with_two_links_stays_under_12_mb_beside_its_table() {
    let shipped = shipped!();
    let (_alone, line, binary) =
        (alone(), AccessLine::new(20.0, 20.0), shipped.binary_of_tarball());
    let last_program = loaded_programs().flatten().map(|program| program.id()).max();
    let args = "router wan0=20mbit --ingress wan0=20mbit --steer --metrics --max-flows 64";
    let (router, _server) =
        (daemon(&mut command(&line.home, &binary, args), "target"), line.serve("cubic"));
    assert!(ending(&mut line.fetch(0, "--flows 8 --size 200kB")).success());
    assert_eq!(get(&line.home, "127.0.0.1:21060/metrics").0, "200");
    stdout(&mut command(&line.home, &binary, "flows"));

    let status =
        procfs::process::Process::new(router.id().cast_signed()).unwrap().status().unwrap();
    let resident = status.vmhwm.unwrap() as f64 * 1024e-6;
    // Its maps are part of that.
    let own = loaded_programs().flatten().filter(|program| Some(program.id()) > last_program);
    let kernel = own
        .map(|one| f64::from(one.size_jitted() + one.size_translated().unwrap()) * 1e-6)
        .sum::<f64>();
    record::figure("", "most resident, MB", resident);
    record::figure("", "resident once started, MB", status.vmrss.unwrap() as f64 * 1024e-6);
    record::figure("", "programs, MB", kernel);
    record::figure("", "binary, MB", fs::metadata(binary).unwrap().len() as f64 * 1e-6);
    assert!(kernel > 0.0 && resident + kernel < 12.0);
}
