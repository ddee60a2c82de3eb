//! `rcp-ctl host --cgroup`, while systemd makes and removes the cgroup.

use std::{fs, path::PathBuf};

use socket2::Protocol;

use crate::{sockets::*, support::*, visibility::scrape};

/// Folders that are removed, the last first, when this is dropped.
struct Tidy(Vec<PathBuf>);

impl Drop for Tidy {
    fn drop(&mut self) {
        self.0.iter().rev().for_each(|folder| drop(fs::remove_dir(folder)));
    }
}

#[test]
fn the_daemon_waits_for_its_cgroup_and_follows_it_through_restarts() {
    needs_root!();
    const RESTARTS: usize = 20;
    let (_alone, mut hosts) = (alone(), Hosts::without_daemon());
    let slice = hosts.folder.join("web.slice");
    let (service, socket) = (slice.join("nginx.service"), slice.join("nginx.socket"));
    let _tidy = Tidy(vec![slice.clone(), service.clone(), socket.clone()]);
    hosts.folder = service.clone();
    let mut host = rcp(&hosts.chain.sender, "host --cgroup");
    hosts.daemon = Some(daemon(host.arg(&service), "the cgroup does not exist"));
    hosts.wait_for_cause("no_cgroup", || {});
    // One for each folder on the way to it.
    let watches = slice.ancestors().filter(|up| up.join("cgroup.procs").exists()).count();

    for restart in 1..=RESTARTS {
        fs::create_dir_all(&socket).unwrap();
        fs::create_dir(&service).unwrap();
        wait_for("the attachment", || hosts.log().matches("use RCP").count() == restart);
        let listener = hosts.listener_on(5000 + restart as u16);
        let (client, server) = connect(hosts.client(Protocol::TCP), &listener);
        assert_eq!(hosts.counts()["jump_starts"], 2 * restart);
        for end in [client, server] {
            end.set_linger(Some(std::time::Duration::ZERO)).unwrap();
        }
        fs::remove_dir(&service).unwrap();
        if restart % 2 == 0 {
            fs::remove_dir(&socket).and(fs::remove_dir(&slice)).unwrap();
        }
    }
    assert!(hosts.log().contains("in the cgroup of nginx.socket"));
    let folder = format!("/proc/{}/fdinfo", hosts.daemon.as_ref().unwrap().id());
    wait_for("the old links and watches to be closed", || {
        let files = fs::read_dir(&folder).unwrap().flatten();
        let facts: String = files.flat_map(|file| fs::read_to_string(file.path())).collect();
        !facts.contains("link_type") && facts.matches("inotify wd").count() == watches
    });
}

#[test]
fn a_name_that_is_mistyped_is_not_silent() {
    needs_root!();
    let (_alone, hosts) = (alone(), Hosts::without_daemon());
    let service = hosts.folder.join("nginx.service");
    fs::create_dir(&service).unwrap();
    let _tidy = Tidy(vec![service]);
    let host = |name| {
        let mut command = rcp(&hosts.chain.sender, "host --cgroup");
        command.arg(hosts.folder.join(name));
        command
    };
    daemon(&mut host("ngnix.service"), "Did you mean nginx.service?");
    assert_refused(&mut host("nginx.servic/worker"), &["no cgroup", "Did you mean nginx.service?"]);
    assert_refused(&mut host("cgroup.procs"), &["no cgroup"]);
    assert_refused(&mut host("/etc"), &["no cgroup /etc"]);
}

#[test]
fn status_says_why_the_daemon_has_no_effect_until_it_has_one() {
    needs_root!();
    let (_alone, mut hosts) = (alone(), Hosts::without_daemon());
    hosts.start_daemon_with("--metrics");
    let series = |hosts: &Hosts| {
        let page =
            scrape(&hosts.chain.sender, "metrics").replace(hosts.folder.to_str().unwrap(), "");
        let own =
            page.lines().filter(|line| line.starts_with("rcp_host_") && line.contains("effect"));
        own.map(str::to_owned).collect::<Vec<_>>()
    };
    hosts.wait_for_cause("no_process", || {});
    assert_eq!(
        series(&hosts),
        [
            r#"rcp_host_effective{cgroup=""} 0"#,
            r#"rcp_host_no_effect{cause="no_process",cgroup=""} 1"#
        ]
    );

    let mut worker =
        rcp_lab::Process::spawn("sleep", &mut command(&hosts.chain.sender, "sleep", "600"))
            .unwrap();
    fs::write(hosts.folder.join("cgroup.procs"), worker.id().to_string()).unwrap();
    let plain = hosts.chain.receiver.enter(|| Ok(std::net::TcpListener::bind((RECEIVER[0], 0))?));
    let plain = plain.unwrap().into();
    hosts.wait_for_cause("plain_peers", || drop(connect(hosts.client(Protocol::TCP), &plain)));

    hosts.router.signal(nix::sys::signal::Signal::SIGTERM).unwrap();
    ending(&mut hosts.router);
    let _upload = Upload::start(hosts.client(Protocol::TCP), &hosts.listener(Protocol::TCP));
    hosts.wait_for_cause("no_stamps", || {});
    hosts.router = router(&hosts.chain.router, "out=100mbit");
    hosts.wait_for_cause("", || {});
    assert_eq!(series(&hosts), [r#"rcp_host_effective{cgroup=""} 1"#]);
    for words in ["no process is in", "no peer answers", "no router stamps", "no_stamps no longer"]
    {
        assert_eq!(hosts.log().matches(words).count(), 1, "{}", hosts.log());
    }
    assert!(worker.status().unwrap().is_none());
}
