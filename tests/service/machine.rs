//! Asking the guest, and waiting for it.

use std::{
    fs,
    process::{Command, Stdio},
    thread,
    time::{Duration, Instant},
};

use aya::programs::{links::LinkType, loaded_links, loaded_programs};
use serde_json::Value;

/// On the guest's counted clock.
pub const PATIENCE: Duration = Duration::from_secs(30);

#[track_caller]
pub fn wait_for(what: &str, mut done: impl FnMut() -> bool) {
    let deadline = Instant::now() + PATIENCE;
    while !done() {
        assert!(Instant::now() < deadline, "gave up waiting for {what}");
        // Each look starts a program, which is dear here.
        thread::sleep(Duration::from_secs(1));
    }
}

/// What a command prints, or else its complaint. Its words hold no spaces.
pub fn try_run(line: &str) -> Result<String, String> {
    let mut words = line.split(' ');
    let mut command = Command::new(words.next().unwrap());
    let output = command.args(words).stdin(Stdio::null()).output().unwrap();
    let [printed, complaint] = [output.stdout, output.stderr].map(String::from_utf8);
    let printed = printed.unwrap().trim().to_owned();
    if output.status.success() { Ok(printed) } else { Err(printed + &complaint.unwrap()) }
}

#[track_caller]
pub fn run(line: &str) -> String {
    match try_run(line) {
        Ok(printed) => printed,
        Err(complaint) => panic!("`{line}` failed: {complaint}"),
    }
}

/// One of those that `systemctl show` has.
pub fn property(unit: &str, name: &str) -> String {
    run(&format!("systemctl show --value --property {name} {unit}"))
}

/// That of the installed rcp-ctl, if a daemon answers in time.
pub fn status() -> Option<Value> {
    Some(serde_json::from_str(&try_run("rcp-ctl status --json").ok()?).unwrap())
}

#[track_caller]
pub fn wait_for_status(what: &str, holds: impl Fn(&Value) -> bool) {
    wait_for(what, || status().is_some_and(|status| holds(&status)));
}

/// The names of rcp's eBPF programs in the kernel. One that is attached is among them.
pub fn programs_of_rcp() -> Vec<String> {
    let names = loaded_programs().flatten().filter_map(|it| it.name_as_str().map(str::to_owned));
    names.filter(|name| name.starts_with("rcp")).collect()
}

/// Whether one of them is attached to a cgroup.
pub fn is_attached_to_a_cgroup() -> bool {
    let is_ours = |id| {
        let mut programs = loaded_programs().flatten();
        programs.any(|program| program.id() == id && program.name().starts_with(b"rcp"))
    };
    let mut links = loaded_links().flatten();
    links.any(|link| matches!(link.link_type(), Ok(LinkType::Cgroup)) && is_ours(link.program_id()))
}

/// Does `work` in another cgroup. The sockets that it makes stay there.
pub fn in_cgroup<T>(cgroup: &str, work: impl FnOnce() -> T) -> T {
    let enter = |name: &str| fs::write(format!("/sys/fs/cgroup{name}/cgroup.procs"), "0").unwrap();
    let own = fs::read_to_string("/proc/self/cgroup").unwrap();
    enter(cgroup);
    let result = work();
    enter(own.trim().strip_prefix("0::").unwrap());
    result
}
