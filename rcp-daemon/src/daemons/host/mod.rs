//! RCP for the TCP sockets of a cgroup: `rcp-ctl exec` and `rcp-ctl host`.

mod caller;
mod cgroup;
mod coverage;
pub mod daemon;
mod effect;
pub mod exec;
mod hooks;
pub(crate) mod kernel;
mod kernel_types;
mod place;
mod program;
mod relay;
mod trust;
mod witness;

pub use self::cgroup::Cgroup;
#[doc(hidden)]
pub use self::kernel_types::find as offset_in_btf;
pub(crate) use self::{
    cgroup::Hierarchy,
    hooks::sockops_programs_within,
    program::{PROGRAMS, SOCKOPS, SocketArgs},
};
