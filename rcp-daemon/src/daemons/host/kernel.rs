//! What the running kernel keeps TCP from doing. `check` tells of it, and so do the logs of `host` and `exec`.

use std::fmt;

use aya::util::KernelVersion;

/// One thing that works less well.
pub struct Shortcoming {
    pub found: String,
    pub fix: &'static str,
}

impl fmt::Display for Shortcoming {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{}: {}", self.found, self.fix)
    }
}

/// What Fast Open costs.
pub const FAST_OPEN: &str = "a connection that asks for a cookie gets no jump start, and a SYN with a Fast Open \
                             cookie, MD5 or TCP-AO has no room for RCP, so its connection is ordinary TCP";
/// The kernel never takes back a window that it has offered.
pub const LATE_BUFFER: &str = "a client that shrinks SO_RCVBUF after `connect` can lose packets, since it has \
                               offered room for a jump start; `--receive-window 0` offers none";

pub fn old_windows() -> Option<Shortcoming> {
    let is_before =
        |minor| KernelVersion::current().is_ok_and(|it| it < KernelVersion::new(6, minor, 0));
    let tls = if is_before(3) { ", and with kernel TLS a loss may not end one" } else { "" };
    is_before(10).then(|| Shortcoming {
        found: format!(
            "this kernel may offer a first window of only 64 kB, so downloads gain little from a jump start{tls}"
        ),
        fix: "on hosts, use Linux 6.10 or later; routers do not need it",
    })
}
