//! An eBPF object in the kernel: making its maps, verifying its programs, and running one on a packet.

use std::{
    io::{self, Read},
    sync::{
        Mutex, PoisonError,
        atomic::{AtomicBool, Ordering::Relaxed},
    },
};

use anyhow::{Context, Error, Result, anyhow, bail};
use aya::{
    Ebpf, EbpfError, EbpfLoader, TestRun, TestRunOptions, TestRunResult,
    programs::{Program, ProgramError, loaded_programs},
};
use flate2::bufread::DeflateDecoder;
use nix::sys::resource::{Resource, getrlimit, setrlimit};
use procfs::process::Process;

use crate::base::Fault;

/// [`super::OBJECT`], from a copy that takes a quarter of the space in a router's flash.
pub(crate) fn embedded() -> Result<Vec<u8>> {
    static PACKED: &[u8] = include_bytes!(concat!(env!("OUT_DIR"), "/rcp.o.deflated"));
    let mut object = Vec::with_capacity(const { super::OBJECT.len() });
    DeflateDecoder::new(PACKED).read_to_end(&mut object).context("this rcp-ctl is damaged")?;
    Ok(object)
}

/// A loader of our object, whose programs log if `debug`.
pub(crate) fn loader<'a>(debug: bool) -> EbpfLoader<'a> {
    let mut loader = without_kernel_types();
    let level = if debug { &(aya_log::Level::Debug as u8) } else { &0 };
    loader.btf(None).override_global(aya_log::LEVEL, level, true);
    if !debug {
        // The loader rounds this up to a page.
        loader.map_max_entries("AYA_LOGS", 1);
    }
    loader
}

static OPENS_FILES_ALONE: AtomicBool = AtomicBool::new(false);

static OPENING: Mutex<()> = Mutex::new(());

/// Promises that other threads than the one that loads programs open files only by `open_beside_loading`. That
/// makes loading leaner.
pub fn promise_to_open_files_alone() {
    OPENS_FILES_ALONE.store(true, Relaxed);
}

/// Opens a file or a socket, at a time when no loader keeps the process from that.
pub(crate) fn open_beside_loading<T>(open: impl FnOnce() -> T) -> T {
    let _turn = OPENING.lock().unwrap_or_else(PoisonError::into_inner);
    open()
}

/// aya's loader reads all of the kernel's types as it is made. That takes 20 MB, and our object uses none
/// of them. The only way to keep it from that is to let it open no file.
fn without_kernel_types<'a>() -> EbpfLoader<'a> {
    let has_one_thread =
        || Process::myself().and_then(|own| own.stat()).is_ok_and(|stat| stat.num_threads == 1);
    let is_alone = OPENS_FILES_ALONE.load(Relaxed) || has_one_thread();
    let limits = getrlimit(Resource::RLIMIT_NOFILE).ok().filter(|_| is_alone);
    let Some((soft, hard)) = limits else { return EbpfLoader::new() };
    let _turn = OPENING.lock().unwrap_or_else(PoisonError::into_inner);
    let _ = setrlimit(Resource::RLIMIT_NOFILE, 0, hard);
    let loader = EbpfLoader::new();
    let _ = setrlimit(Resource::RLIMIT_NOFILE, soft, hard);
    loader
}

/// Makes an object's maps.
pub(crate) fn load_maps(loader: &mut EbpfLoader<'_>, object: &[u8]) -> Result<Ebpf> {
    loader.load(object).map_err(|error| {
        if let EbpfError::ParseError(_) = error {
            return error.into();
        }
        refusal_of_maps(anyhow!(error))
    })
}

pub(super) fn refusal_of_maps(error: Error) -> Error {
    let errno = error.chain().find_map(|cause| cause.downcast_ref::<io::Error>()?.raw_os_error());
    refusal(format!("the kernel refused to make eBPF maps ({error:#})"), errno)
}

/// An error of the call `bpf`, with what to do about it.
fn refusal(found: String, errno: Option<i32>) -> Error {
    let fix = match errno {
        Some(libc::EPERM) => {
            "it takes root on the host, not only in a container, and no seccomp filter or lockdown"
        }
        Some(libc::ENOMEM | libc::E2BIG) => "free some memory, or raise its cgroup's limit",
        Some(libc::EMFILE | libc::ENFILE) => "raise the limit on open files",
        Some(libc::ENOSYS) => "use a kernel with CONFIG_BPF_SYSCALL",
        _ => {
            "rcp needs Linux 6.1 or later with CONFIG_BPF_SYSCALL, and on hosts CONFIG_CGROUP_BPF; --debug shows more"
        }
    };
    Fault::new("eBPF", found, fix).into()
}

/// The name of any of the kernel's programs. Reading it takes CAP_SYS_ADMIN.
pub(crate) fn program_name(id: u32) -> Option<String> {
    // Each is opened in turn, and one may have gone by then.
    let is_gone = |error: &ProgramError| matches!(error, ProgramError::SyscallError(call) if call.io_error.kind() == io::ErrorKind::NotFound);
    let all = loaded_programs().take_while(|one| one.as_ref().err().is_none_or(is_gone));
    all.flatten().find(|one| one.id() == id)?.name_as_str().map(str::to_owned)
}

/// A program of an object.
pub fn find_program<'a>(ebpf: &'a Ebpf, name: &str) -> Result<&'a Program> {
    ebpf.program(name).with_context(|| format!("the eBPF object has no program {name}"))
}

/// Passes a program of an object through the verifier.
pub fn load_program(ebpf: &mut Ebpf, name: &str) -> Result<()> {
    let loaded = match ebpf.program_mut(name) {
        Some(Program::Xdp(program)) => program.load(),
        Some(Program::SchedClassifier(program)) => program.load(),
        Some(Program::SockOps(program)) => program.load(),
        Some(Program::CgroupSkb(program)) => program.load(),
        _ => bail!("the eBPF object has no program {name}"),
    };
    if let Err(ProgramError::LoadError { io_error, verifier_log }) = &loaded {
        tracing::debug!("{verifier_log}");
        let found = format!("the kernel refused the program {name} ({io_error})");
        return Err(refusal(found, io_error.raw_os_error()));
    }
    Ok(loaded?)
}

/// Runs an XDP or TC program on a packet, in the kernel but on no interface.
pub fn test_run(program: &Program, options: TestRunOptions<'_>) -> Result<TestRunResult> {
    let result = match program {
        Program::Xdp(program) => program.test_run(options),
        Program::SchedClassifier(program) => program.test_run(options),
        _ => bail!("only XDP and TC programs take packets"),
    };
    result.context("the kernel refused a test run")
}

#[cfg(test)]
mod tests {
    #[test]
    fn the_daemons_load_the_object_that_is_tested() {
        assert!(super::embedded().unwrap() == crate::datapath::OBJECT);
    }
}
