//! The options and modules that rcp needs of the kernel, and whether this one has them.
//!
//! A small router has no copy of its kernel's configuration, and a container no modules, so either may tell.

use std::{
    fs::{self, File},
    io::{self, Read},
    path::{Path, PathBuf},
    sync::LazyLock,
};

use aya::util::KernelVersion;
use flate2::read::GzDecoder;
use rcp_common::steer::Way;

use crate::base::Fault;

/// One thing that a kernel can be built without.
pub struct Part {
    pub option: &'static str,
    /// If it can be a module: that, and OpenWrt's package of it.
    module: Option<(&'static str, &'static str)>,
    /// What happens without it.
    loss: &'static str,
    /// Whether no router runs without it.
    pub is_vital: bool,
}

const fn vital(option: &'static str, loss: &'static str) -> Part {
    Part { option, module: None, loss, is_vital: true }
}

const fn useful(option: &'static str, loss: &'static str) -> Part {
    Part { is_vital: false, ..vital(option, loss) }
}

impl Part {
    const fn or_module(self, name: &'static str, package: &'static str) -> Self {
        Self { module: Some((name, package)), ..self }
    }

    fn lack(&self) -> Fault {
        let Self { option, loss, .. } = self;
        let (what, fix) = match self.module {
            Some((name, package)) => (
                format!("the module {name} ({option})"),
                format!(
                    "install it, on OpenWrt from the package {package}, or use a kernel with {option}=y"
                ),
            ),
            None => ((*option).to_owned(), format!("use a kernel with {option}=y")),
        };
        Fault::new(option, format!("the kernel lacks {what}, so {loss}"), fix)
    }
}

const ALWAYS: [Part; 4] = [
    vital("CONFIG_BPF_SYSCALL", "no eBPF program can be loaded"),
    useful("CONFIG_BPF_JIT", "each packet costs many times more"),
    useful("CONFIG_CGROUP_BPF", "`host` and `exec` cannot run, which routers do not need"),
    useful(
        "CONFIG_NF_CT_NETLINK",
        "`flows` and `share = \"host\"` cannot tell hosts behind NAT apart",
    )
    .or_module("nf_conntrack_netlink", "kmod-nf-conntrack-netlink"),
];
const NO_TC: &str = "before Linux 6.6 no program can be attached to TC";
const WITHOUT_TCX: [Part; 3] = [
    vital("CONFIG_NET_CLS_ACT", NO_TC),
    vital("CONFIG_NET_SCH_INGRESS", NO_TC).or_module("sch_ingress", "kmod-sched-core"),
    vital("CONFIG_NET_CLS_BPF", NO_TC).or_module("cls_bpf", "kmod-sched-bpf"),
];

const NO_QUEUE: &str = "rcp cannot give each flow a queue";
/// What `shape` needs, by its name in netlink, with the one direction that does if the other does not.
static SHAPING: [(&str, Option<Way>, Part); 6] = [
    ("fq", None, useful("CONFIG_NET_SCH_FQ", NO_QUEUE).or_module("sch_fq", "kmod-sched")),
    (
        "tbf",
        Some(Way::Out),
        useful("CONFIG_NET_SCH_TBF", NO_QUEUE).or_module("sch_tbf", "kmod-sched-core"),
    ),
    ("ifb", Some(Way::In), useful("CONFIG_IFB", NO_QUEUE).or_module("ifb", "kmod-ifb")),
    (
        "clsact",
        Some(Way::In),
        useful("CONFIG_NET_SCH_INGRESS", NO_QUEUE).or_module("sch_ingress", "kmod-sched-core"),
    ),
    (
        "bpf",
        Some(Way::In),
        useful("CONFIG_NET_CLS_BPF", NO_QUEUE).or_module("cls_bpf", "kmod-sched-bpf"),
    ),
    (
        "mirred",
        Some(Way::In),
        useful("CONFIG_NET_ACT_MIRRED", NO_QUEUE).or_module("act_mirred", "kmod-sched-core"),
    ),
];

/// Only a link with an exempt class takes this.
static BYPASS: Part =
    useful("CONFIG_NET_SCH_HTB", NO_QUEUE).or_module("sch_htb", "kmod-sched-core");

/// What this kernel is known to lack for the queue of what goes this way.
pub fn lack_for_shaping(way: Way) -> Option<Fault> {
    static KERNEL: LazyLock<Kernel> = LazyLock::new(Kernel::running);
    let mut parts = SHAPING.iter().filter(|(_, only, _)| only.is_none_or(|only| only == way));
    parts.find_map(|(.., part)| KERNEL.judge(part)?.err())
}

/// What it lacks, if that is why it has refused a part of that queue.
pub fn of_refusal(kind: &str, error: &io::Error) -> Option<Fault> {
    let is_unknown = matches!(error.raw_os_error(), Some(libc::ENOENT | libc::EOPNOTSUPP));
    let mut parts = SHAPING.iter().map(|(kind, _, part)| (*kind, part)).chain([("htb", &BYPASS)]);
    parts.find(|one| is_unknown && one.0 == kind).map(|(_, part)| part.lack())
}

/// Whether TC programs attach by TCX, and so go with their process. Before Linux 6.6 they are filters.
pub fn has_tcx() -> bool {
    static HAS_TCX: LazyLock<bool> = LazyLock::new(|| {
        KernelVersion::current().is_ok_and(|version| version >= KernelVersion::new(6, 6, 0))
    });
    *HAS_TCX
}

/// Those that matter on this kernel.
pub fn needed() -> impl Iterator<Item = &'static Part> {
    ALWAYS.iter().chain(WITHOUT_TCX.iter().filter(|_| !has_tcx()))
}

/// What this kernel is known to lack for a program on TC.
pub fn lack_for_tc() -> Option<Fault> {
    let kernel = Kernel::running();
    needed().filter(|part| part.is_vital).find_map(|part| kernel.judge(part)?.err())
}

/// What a machine's files say of its kernel.
pub struct Kernel {
    config: Option<String>,
    loaded: PathBuf,
    /// The folder of its modules.
    modules: PathBuf,
}

impl Kernel {
    pub fn running() -> Self {
        let release = fs::read_to_string("/proc/sys/kernel/osrelease").unwrap_or_default();
        Self::under(Path::new("/"), release.trim())
    }

    fn under(root: &Path, release: &str) -> Self {
        let modules = root.join("lib/modules").join(release);
        let built_in = || {
            let (file, mut text) = (File::open(root.join("proc/config.gz")).ok()?, String::new());
            GzDecoder::new(file).read_to_string(&mut text).ok().map(|_| text)
        };
        let copies = [root.join(format!("boot/config-{release}")), modules.join("config")];
        let config =
            built_in().or_else(|| copies.iter().find_map(|at| fs::read_to_string(at).ok()));
        Self { config, loaded: root.join("sys/module"), modules }
    }

    /// Whether it has a part. None if nothing tells.
    pub fn judge(&self, part: &Part) -> Option<Result<(), Fault>> {
        let option = part.option;
        let setting = self.config.as_deref().map(|config| {
            config.lines().find_map(|line| line.strip_prefix(option)?.strip_prefix('='))
        });
        match (setting, part.module) {
            (Some(Some("y")), _) => Some(Ok(())),
            (_, Some((name, _))) if self.has_module(name) => Some(Ok(())),
            // OpenWrt builds its modules apart, so its configuration says nothing of them.
            (_, Some(_)) if self.lists_modules(setting.is_some()) => Some(Err(part.lack())),
            (Some(None), _) => Some(Err(part.lack())),
            _ => None,
        }
    }

    /// Whether a module that is not found is not there. Without a configuration that takes a list of what is built in.
    fn lists_modules(&self, has_config: bool) -> bool {
        self.modules.join(if has_config { "" } else { "modules.builtin" }).exists()
    }

    fn has_module(&self, name: &str) -> bool {
        let is_listed = |list| {
            let text = fs::read_to_string(self.modules.join(list)).unwrap_or_default();
            let mut files =
                text.lines().filter_map(|line| line.split(':').next()?.rsplit('/').next());
            files.any(|file| file.split(".ko").next() == Some(name))
        };
        self.loaded.join(name).exists()
            // OpenWrt keeps them all in one folder, with no list.
            || self.modules.join(format!("{name}.ko")).exists()
            || ["modules.builtin", "modules.dep"].into_iter().any(is_listed)
    }
}

#[cfg(test)]
mod tests {
    use std::io::Write;

    use flate2::{Compression, write::GzEncoder};

    use super::*;

    fn verdict(files: &[(&str, &str)]) -> String {
        let root = tempfile::tempdir().unwrap();
        for (path, text) in files {
            let path = root.path().join(path);
            fs::create_dir_all(path.parent().unwrap()).unwrap();
            if path.ends_with("config.gz") {
                let mut file = GzEncoder::new(File::create(path).unwrap(), Compression::fast());
                file.write_all(text.as_bytes()).unwrap();
            } else {
                fs::write(path, text).unwrap();
            }
        }
        match Kernel::under(root.path(), "r").judge(&WITHOUT_TCX[2]) {
            None => "unknown".to_owned(),
            Some(found) => found.map_or_else(|fault| fault.fix, |()| "present".to_owned()),
        }
    }

    #[test]
    fn the_configuration_or_the_modules_tell_and_nothing_is_guessed() {
        const INSTALL: &str = "install it, on OpenWrt from the package kmod-sched-bpf, or use a kernel with CONFIG_NET_CLS_BPF=y";
        let as_module = ("boot/config-r", "CONFIG_NET_CLS_BPF=m\n");
        let no_built_ins = ("lib/modules/r/modules.builtin", "kernel/net/sched/not_cls_bpf.ko\n");
        let unset = "# CONFIG_NET_CLS_BPF is not set\nCONFIG_NET_CLS_BPF_MORE=y\n";
        for (files, expected) in [
            (&[][..], "unknown"),
            (&[("proc/config.gz", "CONFIG_NET_CLS_BPF=y\n")], "present"),
            (&[("proc/config.gz", unset)], INSTALL),
            (&[("proc/config.gz", unset), ("sys/module/cls_bpf/refcnt", "")], "present"),
            (&[as_module], "unknown"),
            (
                &[as_module, ("lib/modules/r/modules.dep", "kernel/a.ko: kernel/cls_bpf.ko\n")],
                INSTALL,
            ),
            (&[as_module, ("lib/modules/r/modules.dep", "kernel/cls_bpf.ko.xz:\n")], "present"),
            (&[("lib/modules/r/other.ko", "")], "unknown"),
            (&[no_built_ins], INSTALL),
            (&[no_built_ins, ("lib/modules/r/cls_bpf.ko", "")], "present"),
            (&[("lib/modules/r/modules.builtin", "cls_bpf.ko\n")], "present"),
        ] {
            assert_eq!(verdict(files), expected, "{files:?}");
        }
    }
}
