//! What the running kernel keeps TCP from doing. `check` and the host daemon's log both tell of it.

use aya::util::KernelVersion;

/// One thing that works less well.
pub struct Shortcoming {
    pub found: String,
    pub fix: &'static str,
}

/// Why a connection with Fast Open has no RCP.
pub const FAST_OPEN: &str = "a SYN with a Fast Open cookie, MD5 or TCP-AO has no room for RCP, so its \
                             connection is ordinary TCP";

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
