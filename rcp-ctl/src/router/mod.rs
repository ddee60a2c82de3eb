//! `rcp-ctl router`: attach to each link, run its controller, and answer `status`.

mod args;
mod control;
mod queues;

use std::{rc::Rc, sync::Arc};

use anyhow::{Result, bail, ensure};
use rcp_laws::Hook;
use tokio::io::{Interest, unix::AsyncFd};
use tracing::info;

pub use self::args::{Args, LawArgs};
use self::control::Control;
use crate::{
    datapath::{Datapath, Interface, Options},
    status::socket,
    system,
};

/// Runs the router until SIGINT or SIGTERM.
pub fn run(args: &Args, debug: bool) -> Result<()> {
    system::block_on(serve(args, debug))
}

async fn serve(args: &Args, debug: bool) -> Result<()> {
    let settings = args.settings()?;
    let hook = args.law.tuning().hook.unwrap_or_default();
    ensure!(hook == Hook::Xdp || !args.xdp_generic, "--xdp-generic needs --hook xdp");
    let mut interfaces: Vec<Interface> = Vec::new();
    for link in &args.links {
        let interface = Interface::find(&link.interface)?;
        if interfaces.iter().any(|other| other.index == interface.index) {
            bail!("{} is given twice: give each interface one rate", interface.name);
        }
        interfaces.push(interface);
    }
    system::require(&system::LOAD_EBPF, "the router")?;
    // From here on a signal waits for the code that detaches.
    let stopped = system::stop_signal()?;

    let options = Options { udp_port: args.udp_port, debug, ..Options::new(hook) };
    let mut datapaths = Vec::new();
    for interface in &interfaces {
        let mut datapath = Datapath::load(options)?;
        datapath.attach(interface, args.xdp_generic)?;
        if debug {
            forward_log(&mut datapath)?;
        }
        datapaths.push(datapath);
    }
    // Nothing is stamped before this succeeds, so a second router disturbs no traffic.
    let listener = socket::listen_as_router()?;

    let links = interfaces.into_iter().zip(settings).zip(&datapaths).map(
        |((interface, settings), datapath)| {
            info!(
                "{}: {} on {}, target {}, alpha {}, gain {:.3}",
                interface.name,
                settings.capacity,
                hook,
                settings.target(),
                settings.alpha,
                settings.gain
            );
            (interface, settings, Arc::clone(datapath.memory()))
        },
    );
    let control = Control::start(links)?;

    let links = control.links();
    tokio::select! {
        () = stopped => {}
        () = socket::serve(listener, Rc::new(move || links.status())) => {}
    }
    drop((control, datapaths));
    info!("detached");
    Ok(())
}

fn forward_log(datapath: &mut Datapath) -> Result<()> {
    let logger = datapath.logger()?;
    // SAFETY: the logger owns its ring buffer's descriptor, and never replaces it.
    let logger = unsafe { AsyncFd::register_with_interest(logger, Interest::READABLE) };
    let mut logger = logger.map_err(std::io::Error::from)?;
    tokio::task::spawn_local(async move {
        while let Ok(mut ready) = logger.readable_mut().await {
            ready.get_inner_mut().flush();
            ready.clear_ready();
        }
    });
    Ok(())
}
