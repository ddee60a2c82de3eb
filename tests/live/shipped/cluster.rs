//! The manifests, and the image under a container runtime. No cluster runs here.

use std::{fs, process::Command};

use rcp_ctl::host::Cgroup;

use super::pod::{Container, Node, list, manifests, object};
use crate::support::*;

#[test]
fn the_manifests_fit_the_schema_of_the_api_and_a_misspelt_key_does_not() {
    let shipped = shipped!();
    // The Prometheus Operator's kinds are no part of that API.
    let all = manifests();
    let known: Vec<_> =
        all.split("\n---\n").filter(|one| !one.contains("monitoring.coreos.com")).collect();
    assert_eq!(known.len(), 3, "{all}");
    let validate = |text: &str| {
        let (validator, file) =
            (shipped.folder.join("validator"), shipped.new_folder().join("all.yaml"));
        fs::write(&file, text).unwrap();
        let mut python = Command::new("python3");
        python
            .env("PYTHONPATH", &validator)
            .arg("-B")
            .arg(validator.join("bin/kubernetes-validate"));
        python.arg("--strict").arg(file).output().unwrap()
    };
    let text = known.join("\n---\n");
    let verdict = validate(&text);
    let passed = String::from_utf8_lossy(&verdict.stdout).matches(" passed ").count();
    assert!(verdict.status.success() && passed == known.len(), "{verdict:?}");
    assert!(!validate(&text.replace("hostNetwork", "hostNetworks")).status.success());
}

#[test]
fn a_node_runs_both_containers_with_their_probes_and_metrics() {
    let shipped = shipped!();
    let (_alone, chain, cgroup) = (alone(), Chain::new().unwrap(), Cgroup::create().unwrap());
    let node = Node { namespace: &chain.sender, address: SENDER[0], cgroup: &cgroup };
    let mut containers =
        ["router", "host"].map(|name| Container::start(&shipped, &node, name, None));
    for container in &mut containers {
        container.wait_for("livenessProbe");
        container.wait_for("readinessProbe");
    }
    let [router, _] = &containers;

    // The ConfigMap's pattern finds a NIC that comes later.
    chain.sender.batch("ip", "link add ens5 up type veth peer name far\nlink set far up").unwrap();
    let status = || json(&mut router.exec("rcp-ctl status --json"));
    wait_for("the NIC", || status()["links"][0]["interface"] == "ens5");

    // A pod of the node, whose peer runs rcp too.
    let mut server = command(&chain.sender, "sh", "-c");
    server.arg(r#"echo 0 > "$0/cgroup.procs" && exec "$1" serve"#).arg(cgroup.folder()).arg(BINARY);
    let _server = daemon(&mut server, "listening");
    stdout(exec(&chain.receiver, "", BINARY).args(["fetch", SENDER[0], "--size", "100kB"]));
    assert_eq!(status()["hosts"][0]["connections"]["negotiated"], 1);

    let (monitor, set) = (object("PodMonitor"), object("DaemonSet"));
    let labels = &set["spec"]["template"]["metadata"]["labels"];
    assert_eq!(monitor["spec"]["selector"]["matchLabels"], *labels);
    assert_eq!(labels[monitor["spec"]["jobLabel"].as_str().unwrap()], "rcp");
    let endpoints: Vec<_> = list(&monitor["spec"]["podMetricsEndpoints"]).collect();
    for (at, series) in
        ["rcp_link_attached{interface=\"ens5\"} 1", "rcp_host_effective"].iter().enumerate()
    {
        let (_, page) = containers[at].get(&endpoints[at]["port"], "/metrics");
        assert!(page.contains(series), "{page}");
    }
}
