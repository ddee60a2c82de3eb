//! What to do about a call that has failed, by what the kernel said.

use std::io;

use anyhow::Error;

use crate::base::Fault;

pub fn fault(subject: &str, error: &Error) -> Fault {
    if let Some(fault) = Fault::behind(error) {
        return Fault { subject: subject.to_owned(), ..fault };
    }
    let cause = error.chain().find_map(|cause| cause.downcast_ref::<io::Error>());
    Fault::new(subject, format!("{error:#}"), cause.map_or("run it again with --debug", fix))
}

fn fix(error: &io::Error) -> &'static str {
    const CHANGED: &str = "the interfaces were changing, so run it again";
    match error.raw_os_error() {
        Some(libc::EPERM | libc::EACCES) => "use sudo, on the host and not only in a container",
        Some(libc::ENOMEM | libc::ENOBUFS) => "free some memory, or raise its cgroup's limit",
        Some(libc::EMFILE | libc::ENFILE) => "raise the limit on open files",
        Some(libc::ENODEV) => CHANGED,
        _ if error.kind() == io::ErrorKind::Interrupted => CHANGED,
        _ => "`dmesg` may say why",
    }
}

#[cfg(test)]
mod tests {
    use anyhow::anyhow;

    use super::*;

    #[test]
    fn the_fix_follows_from_the_error() {
        let failed = |errno| Error::from(io::Error::from_raw_os_error(errno)).context("cannot");
        let refusal =
            Fault::new("eBPF", "the kernel refused (no room)", "raise the limit: it is low");
        for (error, words) in [
            (failed(libc::EPERM), "use sudo"),
            (failed(libc::ENOMEM), "free some memory"),
            (failed(libc::ENODEV), "the interfaces were changing"),
            (failed(libc::EINVAL), "`dmesg`"),
            (Error::from(refusal).context("no table"), "raise the limit: it is low"),
            (anyhow!("/sys/devices: not found"), "run it again with --debug"),
        ] {
            let fault = fault("subject", &error);
            assert!(fault.fix.starts_with(words), "{fault}");
            assert!(fault.to_string().starts_with(&format!("{error:#}")), "{fault}");
        }
    }
}
