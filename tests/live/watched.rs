//! Programs in the background whose crash fails the test, whether or not a figure shows it.

use std::{
    ops::{Deref, DerefMut},
    os::unix::process::ExitStatusExt,
    process::Command,
    thread,
};

use rcp_lab::{Process, Testbed};

/// How rcp-ctl ends on an error.
const ERROR: i32 = 1;
/// No test sends these.
const FAULTS: [i32; 5] = [libc::SIGSEGV, libc::SIGABRT, libc::SIGBUS, libc::SIGILL, libc::SIGFPE];

/// What may have crashed.
pub trait Fallible {
    /// What there is to know of its crash.
    fn crash(&mut self) -> Option<String>;
}

impl Fallible for Process {
    fn crash(&mut self) -> Option<String> {
        let (status, log) = (self.status().unwrap(), self.stderr().unwrap());
        let has_failed = status.is_some_and(|status| {
            status.code() == Some(ERROR) || status.signal().is_some_and(|it| FAULTS.contains(&it))
        });
        (has_failed || log.contains("panicked at")).then(|| format!("{status:?}: {log}"))
    }
}

impl Fallible for Testbed {
    fn crash(&mut self) -> Option<String> {
        self.check_routers().err().map(|error| format!("{error:#}"))
    }
}

/// Fails the test when it is dropped, if what it holds has crashed.
pub struct Watched<T: Fallible = Process>(pub T);

impl Watched {
    pub fn spawn(command: &mut Command) -> Self {
        let process = Process::spawn(format!("{command:?}"), command).unwrap();
        let is_router = command.get_args().any(|arg| arg == "router");
        Self(if is_router { process.without_successor() } else { process })
    }
}

impl<T: Fallible> Drop for Watched<T> {
    fn drop(&mut self) {
        if !thread::panicking()
            && let Some(crash) = self.0.crash()
        {
            panic!("a program has crashed: {crash}");
        }
    }
}

impl<T: Fallible> Deref for Watched<T> {
    type Target = T;

    fn deref(&self) -> &T {
        &self.0
    }
}

impl<T: Fallible> DerefMut for Watched<T> {
    fn deref_mut(&mut self) -> &mut T {
        &mut self.0
    }
}

#[test]
fn a_crash_in_the_background_fails_the_test_and_being_killed_does_not() {
    for (script, is_crash) in [
        ("exit 1", true),
        ("ulimit -c 0; kill -SEGV $$", true),
        ("echo \"thread 'control' panicked at src/lib.rs\" >&2", true),
        ("kill -KILL $$", false),
        ("true", false),
    ] {
        let mut program = Watched::spawn(Command::new("sh").args(["-c", script]));
        crate::support::ending(&mut program);
        assert_eq!(std::panic::catch_unwind(|| drop(program)).is_err(), is_crash, "{script}");
    }
}
