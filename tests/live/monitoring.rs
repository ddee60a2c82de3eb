//! The alert rules and the dashboard, under Debian's Prometheus, and the answers to probes.

use std::{collections::BTreeSet, fs, process::Command};

use rcp_ctl::host::Cgroup;
use rcp_lab::Namespace;
use serde_json::Value;

use crate::{access_line::AccessLine, support::*};

const RULES: &str = "deploy/monitoring/alerts.yaml";

fn words_after<'a>(text: &'a str, before: &str) -> BTreeSet<&'a str> {
    let word = |rest: &'a str| rest.split(|c: char| !c.is_alphanumeric() && c != '_').next();
    text.split(before).skip(1).filter_map(word).collect()
}

#[test]
fn each_alert_passes_its_unit_test() {
    // Only `cargo xtask test` provides promtool.
    needs_root!();
    let (rules, tests) = (in_project(RULES), in_project("deploy/monitoring/alerts.test.yaml"));
    stdout(Command::new(tool("promtool")).args(["check", "rules"]).arg(&rules));
    stdout(Command::new(tool("promtool")).args(["test", "rules"]).arg(&tests));
    let [rules, tests, manual] = [rules, tests, in_project("docs/monitoring.md")]
        .map(|path| fs::read_to_string(path).unwrap());
    let alerts = words_after(&rules, "alert: Rcp");
    assert_eq!(
        [words_after(&tests, "alertname: Rcp"), words_after(&manual, "`Rcp")],
        [alerts.clone(), alerts]
    );
}

#[test]
fn the_operator_gets_the_same_rules() {
    let [rules, object] = [RULES, "deploy/kubernetes/prometheusrule.yaml"].map(|path| {
        serde_yaml_ng::from_slice::<Value>(&fs::read(in_project(path)).unwrap()).unwrap()
    });
    assert_eq!((&object["kind"], &object["spec"]), (&"PrometheusRule".into(), &rules));
}

/// The series that Prometheus has for a query of Grafana's.
fn ask(namespace: &Namespace, query: &str) -> Vec<Value> {
    let query = query
        .replace("$__rate_interval", "1m")
        .replace("$instance", ".*")
        .replace("$interface", ".*");
    let mut curl = command(
        namespace,
        "curl",
        "--silent --noproxy * 127.0.0.1:9090/api/v1/query --data-urlencode",
    );
    let answer = curl.arg(format!("query={query}")).output().unwrap().stdout;
    let answer: Value = serde_json::from_slice(&answer).unwrap_or_default();
    assert_ne!(answer["errorType"], "bad_data", "{query}: {answer}");
    answer["data"]["result"].as_array().cloned().unwrap_or_default()
}

#[test]
fn prometheus_scrapes_a_loaded_router_and_has_data_for_every_query() {
    needs_root!();
    let (_alone, line, folder) = (alone(), AccessLine::new(5.0, 5.0), tempfile::tempdir().unwrap());
    let settings = format!(
        "rule_files: [{:?}]
global: {{ scrape_interval: 1s }}
scrape_configs: [{{ job_name: rcp, static_configs: [{{ targets: ['127.0.0.1:21060', '127.0.0.1:21061'] }}] }}]",
        in_project(RULES)
    );
    fs::write(folder.path().join("prometheus.yml"), settings).unwrap();
    let flags =
        "--config.file=prometheus.yml --storage.tsdb.path=data --web.listen-address=127.0.0.1:9090";
    let _prometheus = Watched::spawn(
        line.home.command(tool("prometheus")).args(flags.split(' ')).current_dir(&folder),
    );
    // The alerts read the causes for which a daemon has no effect, so one link and the host have one.
    let (cgroup, _router) =
        (Cgroup::create().unwrap(), line.router("down0=1mbit --wait --steer --metrics"));
    line.home.batch("ip", "link add down0 type bridge").unwrap();
    let _host =
        daemon(rcp(&line.home, "host --metrics 21061 --cgroup").arg(cgroup.folder()), "use RCP");
    let (_server, _client) = (line.serve("cubic"), line.fetch(0, "--flows 2 --time 120"));

    let dashboard = fs::read(in_project("deploy/monitoring/dashboard.json")).unwrap();
    let dashboard: Value = serde_json::from_slice(&dashboard).unwrap();
    let each = |list: &Value| list.as_array().unwrap().clone();
    let targets: Vec<_> =
        each(&dashboard["panels"]).iter().flat_map(|panel| each(&panel["targets"])).collect();
    assert!(targets.len() > 10);
    let has_label = |query: &str, label: &str| {
        ask(&line.home, query).iter().any(|one| one["metric"][label].is_string())
    };
    for target in &targets {
        let query = target["expr"].as_str().unwrap();
        wait_for(query, || ask(&line.home, query).iter().any(|one| one["value"][1] != "NaN"));
        for label in words_after(target["legendFormat"].as_str().unwrap(), "{{") {
            wait_for(&format!("{label} in {query}"), || has_label(query, label));
        }
    }
    for variable in
        each(&dashboard["templating"]["list"]).iter().filter(|one| one["type"] == "query")
    {
        let call = variable["query"].as_str().unwrap().strip_prefix("label_values(").unwrap();
        let (query, label) = call.trim_end_matches(')').rsplit_once(", ").unwrap();
        assert!(has_label(query, label), "{variable}");
    }
    for name in words_after(&fs::read_to_string(in_project(RULES)).unwrap(), "rcp_") {
        wait_for(name, || !ask(&line.home, &format!("rcp_{name}")).is_empty());
    }
    let load = &ask(&line.home, "max(max_over_time(rcp_link_load_bits_per_second[1m]))")[0];
    assert!(load["value"][1].as_str().unwrap().parse::<f64>().unwrap() > 1e6, "{load}");
}

#[test]
fn a_daemon_is_alive_at_once_and_ready_when_it_is_attached() {
    needs_root!();
    let (_alone, chain, cgroup) = (alone(), Chain::new().unwrap(), Cgroup::create().unwrap());
    let late = cgroup.folder().join("late");
    let _router =
        router(&chain.router, "out=1gbit late=1gbit ppp*=1mbit --wait --metrics [::1]:21060");
    let _host = daemon(
        rcp(&chain.router, "host --metrics [127.0.0.1]:21061 --cgroup").arg(&late),
        "no effect",
    );
    let probe = |path| {
        ["[::1]:21060", "127.0.0.1:21061"]
            .map(|daemon| get(&chain.router, &format!("{daemon}/{path}")))
    };
    assert_eq!(probe("healthz").map(|(code, _)| code), ["200"; 2]);
    for (code, why) in probe("readyz") {
        assert!(code == "503" && why.contains("late") && !why.contains("ppp"), "{code} {why}");
    }
    chain.router.batch("ip", "link add late type bridge").unwrap();
    fs::create_dir(&late).unwrap();
    let is_ready = std::panic::catch_unwind(|| {
        wait_for("both", || probe("readyz").map(|(code, _)| code) == ["200"; 2])
    });
    fs::remove_dir(late).unwrap();
    is_ready.unwrap();
}
