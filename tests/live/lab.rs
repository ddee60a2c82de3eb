//! The lab's own behaviour: its report, its errors, and what it leaves behind.

mod messages;
mod terminals;

use std::{collections::HashSet, fs, path::PathBuf, process::Command};

use nix::sys::signal::Signal;
use rcp_lab::Process;

use crate::support::*;

fn children(pid: u32) -> Vec<u32> {
    let is_child = |child: &u32| {
        fs::read_to_string(format!("/proc/{child}/status"))
            .is_ok_and(|status| status.contains(&format!("\nPPid:\t{pid}\n")))
    };
    processes().filter(is_child).collect()
}

fn processes() -> impl Iterator<Item = u32> {
    fs::read_dir("/proc")
        .unwrap()
        .filter_map(|entry| entry.ok()?.file_name().to_str()?.parse().ok())
}

fn namespace_of(pid: u32) -> Option<PathBuf> {
    fs::read_link(format!("/proc/{pid}/ns/net")).ok()
}

#[test]
fn no_signal_leaves_a_process_a_namespace_or_a_file() {
    needs_root!();
    let _alone = alone();
    for (signal, code) in
        [(Signal::SIGINT, Some(130)), (Signal::SIGTERM, Some(130)), (Signal::SIGKILL, None)]
    {
        let folder = tempfile::tempdir().unwrap();
        let mut command = Command::new(BINARY);
        command.args(["lab", "dumbbell"]).current_dir(&folder).env("TMPDIR", folder.path());
        let mut lab = Process::spawn("the lab", &mut command).unwrap();
        // A router, a receiver and two senders.
        wait_for("the lab's programs", || children(lab.id()).len() == 4);
        let mut namespaces: HashSet<_> =
            children(lab.id()).into_iter().filter_map(namespace_of).collect();
        namespaces.remove(&namespace_of(lab.id()).unwrap());
        assert_eq!(namespaces.len(), 3);

        lab.signal(signal).unwrap();
        assert_eq!(ending(&mut lab).code(), code);
        wait_for("its namespaces to empty", || {
            processes().filter_map(namespace_of).all(|ns| !namespaces.contains(&ns))
        });
        let mounts = fs::read_to_string("/proc/self/mountinfo").unwrap();
        assert!(namespaces.iter().all(|namespace| !mounts.contains(namespace.to_str().unwrap())));
        assert_eq!(fs::read_dir(&folder).unwrap().count(), 0);
    }
}

#[test]
fn the_report_is_one_file_in_which_names_stay_text() {
    needs_root!();
    let _alone = alone();
    let folder = tempfile::tempdir().unwrap();
    let scenario = r#"
        name = "<b>title"
        description = "<script>"
        duration = "1s"
        link = [{ name = "<b>; $(x)", rate = "20mbit", rtt = "5ms" }]
        flow = [{ name = "<b>flow", route = ["<b>; $(x)"] }]"#;
    fs::write(folder.path().join("mine.toml"), scenario).unwrap();
    let table = stdout(Command::new(BINARY).args(["lab", "mine.toml"]).current_dir(&folder));
    assert!(table.contains("<b>flow") && table.contains("19 Mbit/s"), "{table}");

    let report = fs::read_to_string(folder.path().join("rcp-mine.html")).unwrap();
    assert_eq!(report.matches("<svg").count(), 4);
    assert!(report.contains("&lt;b&gt;flow"));
    for banned in ["<b>", "<script", "src=", "href=", "NaN"] {
        assert!(!report.contains(banned), "{banned}");
    }
}

#[test]
fn what_cannot_work_is_refused_before_the_run() {
    needs_root!();
    let _alone = alone();
    let folder = tempfile::tempdir().unwrap();
    let huge = "duration = '1s'\nlink = [{ name = 'l', rate = '1gbit' }]\nflow = [{ route = ['l'], count = 20000 }]";
    fs::write(folder.path().join("huge.toml"), huge).unwrap();
    for (args, words) in [
        ("dumbell", &["no scenario", "dumbbell, laws, parking-lot"][..]),
        ("dumbbell --gain 2", &["unstable"]),
        ("dumbbell --report missing/report.html", &["cannot write the report"]),
        ("huge.toml", &["at most", "10000 flows"]),
    ] {
        assert_refused(
            Command::new(BINARY).arg("lab").args(args.split(' ')).current_dir(&folder),
            words,
        );
    }
}

#[test]
fn the_suite_runs_a_cell_four_times_on_real_packets() {
    needs_root!();
    let (_alone, folder) = (alone(), tempfile::tempdir().unwrap());
    let (mut suite, report) = (Command::new(BINARY), folder.path().join("report.html"));
    let suite = json(suite.args(["lab", "suite", "--cell=30", "--json", "--report"]).arg(&report));
    let cell = &suite["cells"][0];
    assert_eq!([0, 1].map(|hosts| &cell["hosts"][hosts]["congestion"]), ["cubic", "bbr"]);
    assert!(fs::read_to_string(report).unwrap().contains("background: hsl("));
    assert!(number(&cell["speed_ratio"]) > 0.2, "{cell}");
}
