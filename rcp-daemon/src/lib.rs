//! What runs on a real machine: the router, the host daemon, and the commands that look at them.
//!
//! - [`router`] attaches the eBPF programs of [`datapath`] to [`interfaces`], and ticks each link's
//!   controller.
//! - [`host`] attaches the TCP program to a cgroup.
//! - [`status`] asks both what they know, and [`check`] says whether they could run.
//! - [`init`] writes a router's first configuration.
//! - [`keys`] and [`source`] read the files that users write.

// The layers, from the lowest up. Each imports only those before it, which `tests/layers.rs` checks.
// The blank lines keep rustfmt from sorting them.

mod base;

mod os;

mod net;

mod settings;

#[doc(hidden)]
pub mod classes;

pub mod datapath;

mod api;

mod plan;

mod daemons;

mod commands;

#[doc(hidden)]
pub mod fuzz;

// The released paths. No layer imports by them.

// What the lab and the command line share with the daemons. It serves no other program.
#[doc(hidden)]
pub use self::{
    base::{output, stats, text},
    commands::tune,
    net::netlink,
    os::system,
    settings::flags,
};
pub use self::{
    commands::{check, init},
    daemons::host,
    net::{interfaces, qdiscs},
    settings::{keys, source},
};

pub mod router {
    //! `rcp-ctl router`: attach to each link, run its controller, and answer `status` and `set`.

    pub use crate::{
        commands::set,
        daemons::router::run,
        net::qdiscs::is_plain,
        plan::{Args, Capacity, LinkPlan, check_config},
        settings::flags::LawArgs,
    };
}

pub mod status {
    //! `rcp-ctl status`: what the router and the host daemons of a network namespace know.

    pub use crate::{
        api::{
            Change, ClassQuery, Classes, Flows, HostStatus, LinkStatus, Status, Verdict, Waiting,
            metrics, socket,
        },
        commands::{
            classes, classify, flows,
            status::{Args, run},
            top,
        },
    };
}
