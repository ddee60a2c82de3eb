//! RCP for the TCP sockets of a cgroup: `rcp-ctl exec` and `rcp-ctl host`.

mod caller;
mod cgroup;
pub mod daemon;
pub mod exec;
mod kernel_types;
mod program;
mod trust;

pub use self::cgroup::Cgroup;
#[doc(hidden)]
pub use self::kernel_types::find as offset_in_btf;
pub(crate) use self::{
    cgroup::Hierarchy,
    program::{PROGRAMS, SocketArgs},
};
