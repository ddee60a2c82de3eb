//! `rcp-ctl exec` as a wrapper: to its caller it is the command.

mod signals;

use std::{
    fs,
    io::Write,
    os::unix::process::ExitStatusExt,
    path::PathBuf,
    process::{Command, Stdio},
};

use nix::sys::signal::Signal;
use rcp_ctl::host::Cgroup;
use rcp_lab::{Namespace, Process};

use crate::{support::*, web::Site};

fn shell(namespace: &Namespace, script: &str) -> Command {
    let mut command = exec(namespace, "", "sh");
    command.args(["-c", script]);
    command
}

/// The folder of a cgroup that a command under `exec` has named, as /proc/self/cgroup does.
fn folder_of(cgroups: &str) -> PathBuf {
    let name = cgroups
        .lines()
        .find_map(|line| line.strip_prefix("0::"))
        .unwrap()
        .rsplit('/')
        .next()
        .unwrap();
    assert!(name.starts_with("rcp-exec-"), "{name}");
    SIBLING.with_file_name(name)
}

/// Found once, since making a cgroup also sweeps stale ones.
static SIBLING: std::sync::LazyLock<PathBuf> =
    std::sync::LazyLock::new(|| Cgroup::create().unwrap().folder().to_owned());

fn start() -> (fs::File, Namespace) {
    let alone = alone();
    std::sync::LazyLock::force(&SIBLING);
    (alone, Namespace::new().unwrap())
}

#[test]
fn stdio_and_the_exit_status_pass_through() {
    needs_root!();
    let (_alone, namespace) = start();
    let mut command = shell(&namespace, "cat; echo \"$0\" >&2; exit 7");
    let mut child = command
        .arg("--weight")
        .stdin(Stdio::piped())
        .stdout(Stdio::piped())
        .stderr(Stdio::piped())
        .spawn()
        .unwrap();
    child.stdin.take().unwrap().write_all(b"in\0put").unwrap();
    let output = child.wait_with_output().unwrap();
    assert_eq!(
        (output.status.code(), &output.stdout[..], &output.stderr[..]),
        (Some(7), &b"in\0put"[..], &b"--weight\n"[..])
    );

    assert_eq!(shell(&namespace, "kill -TERM $$").status().unwrap().signal(), Some(15));
    assert_eq!(exec(&namespace, "", "no-such-program").output().unwrap().status.code(), Some(127));
    assert_eq!(exec(&namespace, "", "/etc/passwd").output().unwrap().status.code(), Some(126));
}

#[test]
fn signals_reach_the_command_and_its_cgroup_goes() {
    needs_root!();
    let (_alone, namespace) = start();
    for signal in
        [Signal::SIGINT, Signal::SIGTERM, Signal::SIGHUP, Signal::SIGUSR1, Signal::SIGKILL]
    {
        let script = "trap 'exit 9' INT TERM HUP USR1; cat /proc/self/cgroup; echo ready >&2; for n in $(seq 600); do sleep 0.1; done";
        // A shell cannot trap a signal that the tests were started with ignored.
        let mut command = exec(&namespace, "", "env");
        let mut process = daemon(command.args(["--default-signal", "sh", "-c", script]), "ready");
        let folder = folder_of(&process.stdout().unwrap());
        assert!(folder.exists());
        process.signal(signal).unwrap();
        if signal == Signal::SIGKILL {
            wait_for("the command to die too", || {
                fs::read_to_string(folder.join("cgroup.procs")).unwrap().is_empty()
            });
            stdout(&mut exec(&namespace, "", "true"));
        } else {
            assert_eq!(ending(&mut process).code(), Some(9));
        }
        assert!(!folder.exists(), "{signal}");
    }
}

#[test]
fn the_command_runs_as_the_user_who_called_sudo() {
    needs_root!();
    let (_alone, namespace) = start();
    let mut command = shell(&namespace, "id -u; id -G; echo $USER; grep CapEff /proc/self/status");
    command.env("SUDO_UID", "65534").env("SUDO_GID", "65534").current_dir("/");
    assert_eq!(stdout(&mut command), "65534\n65534\nnobody\nCapEff:\t0000000000000000\n");
    assert_refused(command.env("SUDO_UID", "root"), &["SUDO_UID is not a number"]);
}

#[test]
fn many_run_at_once_and_what_they_leave_running_moves_out() {
    needs_root!();
    let (_alone, namespace) = start();
    let spawn = |_| {
        Process::spawn("exec", &mut shell(&namespace, "cat /proc/self/cgroup; sleep 1; sleep 1 &"))
            .unwrap()
    };
    let mut folders = std::collections::HashSet::new();
    for mut process in (0..20).map(spawn).collect::<Vec<_>>() {
        assert!(ending(&mut process).success(), "{}", process.stderr().unwrap());
        folders.insert(folder_of(&process.stdout().unwrap()));
    }
    assert_eq!(folders.len(), 20);
    assert!(folders.iter().all(|folder| !folder.exists()));
}

#[test]
fn it_finds_cgroups_where_sys_is_mounted_afresh() {
    needs_root!();
    let (_alone, namespace) = start();
    // What `ip netns exec` does to its command's mounts, without needing a namespace with a name.
    let script = format!(
        "umount -l /sys && mount -t sysfs none /sys && exec {BINARY} exec -- cat /proc/self/cgroup"
    );
    let mut hidden = command(&namespace, "unshare", "--mount sh -c");
    assert!(!folder_of(&stdout(hidden.arg(script).env_remove("SUDO_UID"))).exists());
    let mut entered = Command::new("nsenter");
    entered.arg(format!("--net={}", namespace.path())).args([
        BINARY,
        "exec",
        "cat",
        "/proc/self/cgroup",
    ]);
    assert!(!folder_of(&stdout(&mut entered)).exists());
}

#[test]
fn the_innermost_of_nested_commands_owns_a_connection() {
    needs_root!();
    let (_alone, chain) = (alone(), Chain::new().unwrap());
    let _router = router(&chain.router, "out=1gbit in=1gbit");
    let site = Site::start(&chain.sender, "rcp", SENDER[0].parse().unwrap(), 100_000);
    for (outer, inner, negotiated) in [("--debug", "", 0), ("", "--debug", 1)] {
        let mut curl = exec(&chain.receiver, outer, BINARY);
        curl.arg("exec").args(inner.split_whitespace()).args(["--", "curl"]);
        assert_eq!(site.fetch_with(curl).counts["negotiated"], negotiated);
    }
}

#[test]
fn bad_arguments_get_one_message() {
    needs_root!();
    let (_alone, namespace) = start();
    for (args, words) in [
        ("exec --weight 0 true", &["a weight is from"][..]),
        ("exec --jump-start maybe true", &["auto, always or never"]),
        ("exec --receive-window 2GB true", &["at most 1GiB"]),
        ("host --cgroup /no/such/cgroup", &["no cgroup /no/such/cgroup"]),
        ("serve --congestion none", &["cannot use the congestion control"]),
        ("fetch 127.0.0.1", &["refused", "rcp-ctl serve"]),
    ] {
        assert_refused(&mut rcp(&namespace, args), words);
    }
}
