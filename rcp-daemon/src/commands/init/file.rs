//! The text of a first configuration, and writing it.

use std::{
    fmt,
    fs::{self, File, Permissions},
    io::{self, Write},
    os::unix::fs::PermissionsExt,
    path::Path,
};

use anyhow::{Context, Result, anyhow};
use ipnet::IpNet;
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

    pub fn line(&self, key: &str, value: impl Into<toml::Value>) -> String {
        let setting = format!("{key} = {}", value.into());
        format!("{setting:25} # From {}.", self.from)
    }
}

/// One interface's links, in the order of the ways.
pub struct Line {
    pub interface: Known<String>,
    pub directions: [Option<Direction>; 2],
}

pub struct Direction {
    pub rate: Known<Rate>,
    pub framing: Option<Known<Framing>>,
    /// Its further settings, each a line of the file.
    pub keys: Vec<String>,
}

/// A class for one of the router's own networks.
pub struct Guests {
    /// Their queue, whose directions are the opposite of the line's.
    pub queue: Line,
    pub networks: Vec<IpNet>,
    pub shares_among_hosts: bool,
}

/// Each table comes after an empty line.
impl fmt::Display for Line {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let heads = [("What leaves by", ""), ("What arrives by", "direction = \"in\"\n")];
        for ((what, head), direction) in heads.into_iter().zip(&self.directions) {
            let Some(Direction { rate, framing, keys }) = direction else { continue };
            let framing = framing.as_ref().map_or(
                r#"# framing = "pppoe-ptm"   # The line's overhead for each packet, in the keywords of tc-cake(8)."#.to_owned(),
                |known| known.line("framing", framing::spell(Some(known.value))),
            );
            let (name, rate) = (&self.interface.value, rate.line("rate", spell(rate.value)));
            let interface = self.interface.line("interface", name.as_str());
            writeln!(
                f,
                "\n# {what} {}.\n[[link]]\n{interface}\n{head}{rate}\n{framing}",
                printable(name)
            )?;
            keys.iter().try_for_each(|key| writeln!(f, "{key}"))?;
        }
        Ok(())
    }
}

impl fmt::Display for Guests {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let Line { interface, directions } = &self.queue;
        let networks: Vec<_> = self.networks.iter().map(IpNet::to_string).collect();
        let addresses = Known::new((), "that interface").line("addresses", networks);
        writeln!(
            f,
            "\n[[class]]\n{}\n{addresses}",
            interface.line("name", interface.value.as_str())
        )?;
        for (key, Direction { rate, .. }) in ["max_down", "max_up"]
            .into_iter()
            .zip(directions)
            .filter_map(|(key, one)| Some((key, one.as_ref()?)))
        {
            writeln!(f, "{}", rate.line(key, spell(rate.value)))?;
        }
        let share = self.shares_among_hosts.then(|| interface.line("share", "host"));
        share.iter().try_for_each(|share| writeln!(f, "{share}"))
    }
}

/// Without rounding.
pub fn spell(rate: Rate) -> String {
    let bps = rate.bps().round() as u64;
    let units = [(1_000_000_000, "g"), (1_000_000, "m"), (1_000, "k")];
    let whole = units.into_iter().find(|&(scale, _)| bps.is_multiple_of(scale));
    let (scale, prefix) = whole.unwrap_or((1, ""));
    format!("{}{prefix}bit", bps / scale)
}

pub fn text(lines: &[Line], guests: &[Guests]) -> String {
    let tables: String =
        lines.iter().map(Line::to_string).chain(guests.iter().map(Guests::to_string)).collect();
    format!(
        "# The settings of `rcp-ctl router --config`. Its --help explains each key, as a flag.
version = 1
# metrics = true          # Prometheus, at http://127.0.0.1:21060/metrics

# For every link.
[router]
steer = true              # Hold every sender to the fair rate, whether or not its host runs rcp.
shape = \"auto\"            # Let QUIC and VPNs wait in queues of their own, where the kernel allows it.
wait = true               # Start even if the interface is missing, and attach when it appears.
# adapt = true            # For a line whose rate varies. Give its highest rates below.
# utilization = 0.95      # The share of each rate to aim at.
{tables}"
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
