//! The `rcp-ctl` command.

use std::process::ExitCode;

fn main() -> ExitCode {
    rcp_ctl::cli::main()
}
