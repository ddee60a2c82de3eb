//! The guest in which `tests/service` tries the Debian package: Debian's systemd and dpkg, on its oldest kernel.

use std::path::{Path, PathBuf};

use anyhow::Result;

use super::{KERNELS, image::Image, kernel::Kernel, qemu::Qemu, quote, tests::run_guest};
use crate::{arch::Arch, archive::Archive, tally::Tally};

/// With all that they depend on. dpkg looks for libc-bin's ldconfig, and busybox has the other tools.
const SYSTEM: [&str; 5] = ["systemd", "dpkg", "dash", "libc-bin", "iproute2"];
const FILES: [(&str, &str); 4] = [
    ("/boot-systemd", include_str!("boot-systemd")),
    ("/usr/lib/systemd/system/echo.service", include_str!("echo.service")),
    ("/usr/lib/systemd/system/job.service", include_str!("job.service")),
    // The emulated CPU may be starved.
    ("/etc/systemd/system.conf", "[Manager]\nDefaultTimeoutStartSec=300\n"),
];

/// The packages to try.
pub struct Debs {
    /// Of this checkout.
    pub current: PathBuf,
    /// Of the last release.
    pub released: PathBuf,
}

/// Boots the guest, and runs the `suite` in it as a service.
pub fn test(suite: &Path, debs: &Debs, tally: &Tally) -> Result<()> {
    let (arch, system) = (Arch::native()?, Archive::NATIVE.cached_system(&SYSTEM)?);
    let (qemu, kernel) = (Qemu::get(arch)?, Kernel::get(arch, KERNELS[0])?);
    let image = Image::new(&kernel)?;
    image.copy_system(&system)?;
    FILES.into_iter().try_for_each(|(path, content)| image.write(path, content))?;
    image.copy_as(&debs.current, "/packages/current.deb")?;
    image.copy_as(&debs.released, "/packages/released.deb")?;
    image.copy_stripped(suite)?;
    let flags = "--color never --include-ignored --nocapture";
    image.write("/job", format!("#!/bin/sh\nexec {} {flags}\n", quote(suite)?))?;
    run_guest((&qemu, &kernel, &image.pack()?), 0, tally).map(drop)
}
