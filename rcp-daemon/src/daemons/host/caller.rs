//! The user who called sudo.

use std::{env, ffi::CString, process::Command};

use anyhow::{Context, Result};
use nix::unistd::{Gid, Uid, User, geteuid, getgrouplist, setgid, setgroups, setuid};

/// Who to become.
pub struct Caller {
    uid: Uid,
    gid: Gid,
    groups: Vec<Gid>,
    user: Option<User>,
}

impl Caller {
    /// The caller, if this process is root by sudo.
    pub fn find() -> Result<Option<Self>> {
        if !geteuid().is_root() || env::var_os("SUDO_UID").is_none() {
            return Ok(None);
        }
        let id = |name| {
            let id = env::var(name).ok().and_then(|text| text.parse().ok());
            id.with_context(|| {
                format!("{name} is not a number: unset SUDO_UID to run the command as root")
            })
        };
        let (uid, gid) = (Uid::from_raw(id("SUDO_UID")?), Gid::from_raw(id("SUDO_GID")?));
        let user = User::from_uid(uid)?;
        let groups = match &user {
            Some(user) => getgrouplist(&CString::new(user.name.as_str())?, gid)?,
            None => vec![gid],
        };
        Ok(Some(Self { uid, gid, groups, user }))
    }

    /// Gives a command the caller's home and name, in place of root's.
    pub fn set_environment(&self, command: &mut Command) {
        if let Some(user) = &self.user {
            command.env("HOME", &user.dir).env("USER", &user.name).env("LOGNAME", &user.name);
        }
    }

    /// Gives up root for good. It only makes system calls, so it may run between fork and exec.
    pub fn assume(&self) -> nix::Result<()> {
        setgroups(&self.groups)?;
        setgid(self.gid)?;
        setuid(self.uid)
    }
}
