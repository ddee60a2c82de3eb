//! The text of a first configuration, and writing it.

use std::{
    fs::{self, File, Permissions},
    io::{self, Write},
    os::unix::fs::PermissionsExt,
    path::Path,
};

use anyhow::{Context, Result, anyhow};
use rcp_common::Framing;
use rcp_laws::{Rate, framing};

use crate::base::{output::note, text::printable};

/// A value, and where it is from.
pub struct Known<T> {
    pub value: T,
    from: String,
}

impl<T> Known<T> {
    pub fn new(value: T, from: impl AsRef<str>) -> Self {
        Self { value, from: printable(from.as_ref()) }
    }

    fn line(&self, key: &str, value: &str) -> String {
        let setting = format!("{key} = {}", toml::Value::from(value));
        format!("{setting:25} # From {}.", self.from)
    }
}

/// One direction of a line.
pub struct Direction {
    pub rate: Known<Rate>,
    pub framing: Option<Known<Framing>>,
}

impl Direction {
    fn text(&self) -> String {
        let framing = self.framing.as_ref().map_or(
            r#"# framing = "pppoe-ptm"   # The line's overhead for each packet, in the keywords of tc-cake(8)."#.to_owned(),
            |known| known.line("framing", &framing::spell(Some(known.value))),
        );
        format!("{}\n{framing}", self.rate.line("rate", &spell(self.rate.value)))
    }
}

/// Without rounding.
fn spell(rate: Rate) -> String {
    let bps = rate.bps().round() as u64;
    let units = [(1_000_000_000, "g"), (1_000_000, "m"), (1_000, "k")];
    let whole = units.into_iter().find(|&(scale, _)| bps.is_multiple_of(scale));
    let (scale, prefix) = whole.unwrap_or((1, ""));
    format!("{}{prefix}bit", bps / scale)
}

pub fn text(interface: &Known<String>, up: &Direction, down: &Direction) -> String {
    let (interface, up, down) =
        (interface.line("interface", &interface.value), up.text(), down.text());
    format!(
        "# The settings of `rcp-ctl router --config`. Its --help explains each key, as a flag.
version = 1
# metrics = true          # Prometheus, at http://127.0.0.1:21060/metrics

# For both links.
[router]
steer = true              # Hold every sender to the fair rate, whether or not its host runs rcp.
shape = \"auto\"            # Let QUIC and VPNs wait in queues of their own, where the kernel allows it.
wait = true               # Start even if the interface is missing, and attach when it appears.
# adapt = true            # For a line whose rate varies. Give its highest rates below.
# utilization = 0.95      # The share of each rate to aim at.

# Uploads: what leaves by the interface.
[[link]]
{interface}
{up}

# Downloads: what arrives there.
[[link]]
{interface}
direction = \"in\"
{down}
"
    )
}

/// Prints the text, or writes it to a file. If that fails it is printed after all, so no answer is lost.
pub fn deliver(text: &str, path: Option<&Path>, may_replace: bool) -> Result<()> {
    let print =
        || io::stdout().write_all(text.as_bytes()).context("cannot print the configuration");
    let Some(path) = path else { return print() };
    if let Err(error) = write(text, path, may_replace) {
        print()?;
        let is_denied = error.kind() == io::ErrorKind::PermissionDenied;
        let fix = if is_denied { "use sudo" } else { "give another --output" };
        return Err(anyhow!("cannot write {} ({error}): {fix}", path.display()));
    }
    note(format_args!("{text}\nWrote that to {}.", path.display()));
    Ok(())
}

fn write(text: &str, path: &Path, may_replace: bool) -> io::Result<()> {
    if may_replace {
        // It keeps its owner, its mode and its links.
        return fs::write(path, text);
    }
    // The packaged router runs as a user of its own, whatever root's umask.
    if let Some(folder) = path.parent().filter(|folder| !folder.join(".").exists()) {
        fs::create_dir(folder)?;
        fs::set_permissions(folder, Permissions::from_mode(0o755))?;
    }
    let mut file = File::create_new(path)?;
    file.set_permissions(Permissions::from_mode(0o644))?;
    file.write_all(text.as_bytes())
}
