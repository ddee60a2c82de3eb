//! The kernel's announcements that interfaces or their qdiscs have changed.

use std::future;

use anyhow::Result;
use socket2::SockRef;
use tokio::io::{Interest, unix::AsyncFd};

use crate::net::netlink;

/// The announcements that are read at once: more than the socket holds.
const BATCH: usize = 4096;

/// Tells when an interface has changed.
pub struct Changes(AsyncFd<netlink_sys::Socket>);

impl Changes {
    /// Starts to listen.
    pub fn listen() -> Result<Self> {
        Self::of_group(libc::RTMGRP_LINK)
    }

    /// Starts to listen for changes of qdiscs and their classes instead.
    pub(crate) fn listen_to_qdiscs() -> Result<Self> {
        Self::of_group(libc::RTMGRP_TC)
    }

    fn of_group(group: i32) -> Result<Self> {
        let mut socket = netlink_sys::Socket::new(netlink_sys::protocols::NETLINK_ROUTE)?;
        // An echo comes with every reading of a queue.
        SockRef::from(&socket).attach_filter(&netlink::WITHOUT_ECHOES)?;
        socket.bind(&netlink_sys::SocketAddr::new(0, group as u32))?;
        socket.set_non_blocking(true)?;
        // SAFETY: the socket owns its descriptor, and never replaces it.
        let socket = unsafe { AsyncFd::register_with_interest(socket, Interest::READABLE) };
        Ok(Self(socket.map_err(std::io::Error::from)?))
    }

    /// Waits for the next changes. What they were is for [`super::Interface::all`] to say.
    pub async fn next(&self) {
        loop {
            let Ok(mut ready) = self.0.readable().await else { return future::pending().await };
            let mut has_changed = false;
            // Any user can have the kernel announce qdiscs, so reading until there are none might never end.
            for _ in 0..BATCH {
                let mut header = [0; netlink::HEADER_LEN];
                match ready.get_inner().recv(&mut &mut header[..], 0) {
                    Ok(_) => has_changed = true,
                    // An overflow is an error, after which there is more to read.
                    Err(error) if error.raw_os_error() == Some(libc::ENOBUFS) => has_changed = true,
                    Err(_) => {
                        ready.clear_ready();
                        break;
                    }
                }
            }
            if has_changed {
                return;
            }
        }
    }
}
