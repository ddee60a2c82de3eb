//! Debian's cloud kernels, unpacked into the cache.

use std::{
    collections::BTreeMap,
    fs,
    path::{Path, PathBuf},
    process::Command,
};

use anyhow::{Context, Result};
use walkdir::WalkDir;

use crate::{arch::Arch, archive::Archive, shell};

/// What the lab and the tests use. Those that a kernel has built in are passed over.
const MODULES: &[&str] = &[
    "veth",
    "tun",
    "bridge",
    "bonding",
    "8021q",
    "wireguard",
    "ifb",
    "macvlan",
    "ip_gre",
    "ip6_gre",
    "sit",
    "act_mirred",
    "act_police",
    "cls_bpf",
    "cls_matchall",
    "cls_u32",
    "sch_ingress",
    "sch_tbf",
    "sch_htb",
    "sch_hfsc",
    "sch_prio",
    "sch_netem",
    "sch_codel",
    "sch_fq",
    "sch_fq_codel",
    "sch_cake",
    "tcp_bbr",
    "tcp_dctcp",
    "tcp_diag",
    // nf_tables finds it by name.
    "crc32c_generic",
    "nft_chain_nat",
    "nft_masq",
    "nft_ct",
    "nft_numgen",
    "nft_flow_offload",
    "nf_flow_table_inet",
    "nf_conntrack_netlink",
];

/// What an arm64 guest has in place of serial ports.
const CONSOLE_MODULES: [&str; 2] = ["virtio_pci", "virtio_console"];

/// One kernel's files.
pub struct Kernel {
    pub arch: Arch,
    /// What QEMU boots.
    pub image: PathBuf,
    /// By name.
    modules: BTreeMap<String, PathBuf>,
}

impl Kernel {
    /// The newest of a series such as 6.1, unless the cache has one.
    pub fn get(arch: Arch, series: &str) -> Result<Self> {
        let folder = shell::cache()?.join(arch.own(&format!("linux-{series}")));
        if !folder.exists() {
            let archive = Archive::of(arch);
            let fetch = || archive.unpack(&[&newest(arch, series)?], &folder);
            archive.with_fresh_lists(fetch).with_context(|| {
                format!(
                    "cannot get Linux {series}: unpack its Debian package into {}",
                    folder.display()
                )
            })?;
        }
        let all = WalkDir::new(&folder).into_iter().map(|entry| Ok(entry?.into_path()));
        let all = all.collect::<Result<Vec<_>>>()?;
        let name = |path: &Path| path.file_name()?.to_str().map(str::to_owned);
        let image =
            all.iter().find(|path| name(path).is_some_and(|name| name.starts_with("vmlinuz")));
        let module = |path: &PathBuf| {
            Some((name(path)?.split_once(".ko")?.0.replace('-', "_"), path.clone()))
        };
        Ok(Self {
            arch,
            image: image
                .with_context(|| format!("{} has no kernel: remove it", folder.display()))?
                .clone(),
            modules: all.iter().filter_map(module).collect(),
        })
    }

    /// The modules' names and contents, each after those that it needs.
    pub fn modules(&self, busybox: &Path) -> Result<Vec<(String, Vec<u8>)>> {
        let mut found = Vec::new();
        let console = CONSOLE_MODULES.into_iter().filter(|_| self.arch == Arch::Arm64);
        console
            .chain(MODULES.iter().copied())
            .try_for_each(|name| self.add(name, busybox, &mut found))?;
        Ok(found)
    }

    fn add(&self, name: &str, busybox: &Path, found: &mut Vec<(String, Vec<u8>)>) -> Result<()> {
        let is_new = found.iter().all(|(other, _)| other != name);
        let Some(path) = self.modules.get(name).filter(|_| is_new) else { return Ok(()) };
        let content = if path.extension().is_some_and(|kind| kind == "xz") {
            shell::bytes(Command::new(busybox).arg("xzcat").arg(path))?
        } else {
            fs::read(path)?
        };
        let needs =
            content.split(|&byte| byte == 0).find_map(|text| text.strip_prefix(b"depends="));
        for need in String::from_utf8_lossy(needs.unwrap_or_default()).split(',') {
            self.add(&need.replace('-', "_"), busybox, found)?;
        }
        found.push((name.to_owned(), content));
        Ok(())
    }
}

fn newest(arch: Arch, series: &str) -> Result<String> {
    let names = Archive::of(arch).names(&format!("linux-image-{series}."))?;
    let numbers = |name: &&str| -> Vec<u32> {
        name.split(|c: char| !c.is_ascii_digit()).flat_map(str::parse).collect()
    };
    let cloud = names.lines().filter(|name| name.ends_with(&format!("-cloud-{arch}")));
    Ok(cloud
        .max_by_key(numbers)
        .context("apt knows of no such kernel; Debian 12 has it")?
        .to_owned())
}
