//! rcp-ctl without its feature `lab`, as a router or a host needs it.

use anyhow::{Result, ensure};

use crate::shell;

/// Cargo's flags for it.
pub const FLAGS: [&str; 4] = ["--locked", "--package", "rcp-ctl", "--no-default-features"];
/// The lab, and the large crates that only it needs.
const BANNED: [&str; 6] = ["rcp-lab", "plotters", "rayon", "maud", "tun-rs", "quinn"];

/// Checks that it depends on nothing of the lab's.
pub fn check_dependencies() -> Result<()> {
    // What only the tests use is not in the program.
    let options = ["--prefix", "none", "--edges", "no-dev"];
    let tree = shell::bytes(shell::cargo().arg("tree").args(FLAGS).args(options))?;
    let tree = String::from_utf8_lossy(&tree);
    let crates: Vec<_> = tree.lines().filter_map(|line| line.split(' ').next()).collect();
    ensure!(crates.contains(&"rcp-daemon"), "cannot read the output of `cargo tree`:\n{tree}");
    let found: Vec<_> = BANNED.into_iter().filter(|name| crates.contains(name)).collect();
    ensure!(
        found.is_empty(),
        "rcp-ctl needs {} even without its feature `lab`: move what uses that into rcp-lab",
        found.join(", ")
    );
    Ok(())
}
