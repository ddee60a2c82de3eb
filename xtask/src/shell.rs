//! Running other programs.

use std::{
    collections::BTreeMap,
    env,
    ffi::OsStr,
    fs, iter,
    os::unix::fs::PermissionsExt,
    path::{Path, PathBuf},
    process::{Command, Stdio},
    sync::{Mutex, mpsc},
    thread,
};

use anyhow::{Context, Result, ensure};

/// The workspace's folder.
pub fn root() -> &'static Path {
    let xtask = Path::new(env!("CARGO_MANIFEST_DIR"));
    xtask.parent().unwrap_or(xtask)
}

/// Cargo's output folder, however it is configured: this program is in its `debug` folder.
pub fn target_dir() -> Result<PathBuf> {
    let program = env::current_exe()?;
    Ok(program.ancestors().nth(2).context("run this through `cargo xtask`")?.to_owned())
}

/// Where tools and kernels are kept between builds.
pub fn cache() -> Result<PathBuf> {
    let cache = env::var_os("XDG_CACHE_HOME").map(PathBuf::from);
    let cache = cache.or_else(|| Some(env::home_dir()?.join(".cache")));
    Ok(cache.unwrap_or(target_dir()?).join("rcp"))
}

/// An empty folder of this name in the build folder.
pub fn fresh_folder(name: &str) -> Result<PathBuf> {
    let folder = target_dir()?.join(name);
    let _ = fs::remove_dir_all(&folder);
    fs::create_dir_all(&folder).with_context(|| format!("cannot make {}", folder.display()))?;
    Ok(folder)
}

/// Writes a file, and the folders above it.
pub fn write(path: &Path, content: impl AsRef<[u8]>, mode: u32) -> Result<()> {
    let write = || {
        path.parent().map_or(Ok(()), fs::create_dir_all)?;
        fs::write(path, content)?;
        fs::set_permissions(path, fs::Permissions::from_mode(mode))
    };
    write().with_context(|| format!("cannot write {}", path.display()))
}

/// Builds rcp-ctl as users get it.
pub fn release_binary() -> Result<PathBuf> {
    run(cargo().args(["build", "--release", "--locked", "--package", "rcp-ctl"]))?;
    Ok(target_dir()?.join("release/rcp-ctl"))
}

/// The cargo that started this program, in the workspace.
pub fn cargo() -> Command {
    in_workspace(env::var_os("CARGO").unwrap_or_else(|| "cargo".into()))
}

/// Any cargo, in the workspace.
pub fn in_workspace(cargo: impl AsRef<OsStr>) -> Command {
    let mut command = Command::new(cargo);
    command.current_dir(root());
    // Build scripts that watch these would otherwise run again after a plain `cargo build`.
    for (name, _) in env::vars_os() {
        let text = name.to_string_lossy();
        if text.starts_with("CARGO_PKG_") || text.starts_with("CARGO_MANIFEST_") {
            command.env_remove(name);
        }
    }
    command
}

/// Whether this process is root. If it is not, sudo is there.
pub fn is_root_or_can_sudo() -> Result<bool> {
    let is_root = nix::unistd::geteuid().is_root();
    ensure!(
        is_root || which("sudo").is_some(),
        "this step needs root, and sudo is not installed: install sudo, or run as root"
    );
    Ok(is_root)
}

/// A command that runs `program` as root.
pub fn as_root(program: impl AsRef<OsStr>) -> Result<Command> {
    if is_root_or_can_sudo()? {
        return Ok(Command::new(program));
    }
    eprintln!("xtask: running {} with sudo", program.as_ref().display());
    let mut command = Command::new("sudo");
    command.arg(program);
    Ok(command)
}

/// Finds a program on the user's PATH or on root's.
pub fn which(program: &str) -> Option<PathBuf> {
    env::split_paths(&env::var_os("PATH").unwrap_or_default())
        .chain(["/usr/sbin", "/sbin"].map(PathBuf::from))
        .map(|folder| folder.join(program))
        .find(|path| path.is_file())
}

/// Runs a command to its end, which must be a success.
pub fn run(command: &mut Command) -> Result<()> {
    let status = command.status().with_context(|| format!("cannot run `{}`", describe(command)))?;
    ensure!(status.success(), "`{}` failed ({status})", describe(command));
    Ok(())
}

/// What a command prints, if it runs and succeeds.
pub fn output(command: &mut Command) -> Option<String> {
    let output = command.output().ok().filter(|output| output.status.success())?;
    Some(String::from_utf8_lossy(&output.stdout).trim().to_owned())
}

/// What a command prints. It must succeed.
pub fn bytes(command: &mut Command) -> Result<Vec<u8>> {
    let output = command.stderr(Stdio::inherit()).output();
    let output = output.with_context(|| format!("cannot run `{}`", describe(command)))?;
    ensure!(output.status.success(), "`{}` failed ({})", describe(command), output.status);
    Ok(output.stdout)
}

/// A command's words, for a message.
pub fn describe(command: &Command) -> String {
    let words = [command.get_program()].into_iter().chain(command.get_args());
    words.map(OsStr::to_string_lossy).collect::<Vec<_>>().join(" ")
}

/// How many programs this machine runs at once.
pub fn cores() -> usize {
    thread::available_parallelism().map_or(1, usize::from)
}

/// Does `work` for each item on every core, and starts them in their order.
pub fn on_every_core<T: Send, R: Send>(items: Vec<T>, work: impl Fn(T) -> R + Sync) -> Vec<R> {
    let (items, (results, done)) = (Mutex::new(items.into_iter().enumerate()), mpsc::channel());
    let next = || items.lock().ok()?.next();
    thread::scope(|scope| {
        for results in iter::repeat_n(results, cores()) {
            let work = &work;
            scope.spawn(move || {
                iter::from_fn(next).try_for_each(|(place, item)| results.send((place, work(item))))
            });
        }
    });
    BTreeMap::from_iter(done).into_values().collect()
}

/// PATH, with `folder` first.
pub fn path_with(folder: &Path) -> Result<std::ffi::OsString> {
    let path = env::var_os("PATH").unwrap_or_default();
    Ok(env::join_paths([folder.to_owned()].into_iter().chain(env::split_paths(&path)))?)
}
