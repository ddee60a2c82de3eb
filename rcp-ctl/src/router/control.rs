//! The thread that ticks every link's controller.
//!
//! It is a thread of its own because tokio's timers count in milliseconds, and so that no client
//! of the status socket can delay a tick.

use std::{
    sync::{
        Arc, Mutex, MutexGuard, PoisonError,
        mpsc::{self, RecvTimeoutError},
    },
    thread::{self, JoinHandle},
    time::Duration,
};

use anyhow::Result;
use rcp_laws::{Link, Settings};

use crate::{
    datapath::Memory,
    status::{LinkStatus, Status},
    system,
};

struct Controlled {
    interface: String,
    memory: Arc<Memory>,
    link: Link,
    due: Duration,
}

/// The links under control.
pub struct Links {
    links: Mutex<Vec<Controlled>>,
}

impl Links {
    fn lock(&self) -> MutexGuard<'_, Vec<Controlled>> {
        self.links.lock().unwrap_or_else(PoisonError::into_inner)
    }

    /// Ticks the links that are due, and returns when the next one is.
    fn tick(&self) -> Duration {
        let mut next = Duration::MAX;
        for Controlled { memory, link, due, .. } in self.lock().iter_mut() {
            let now = system::now();
            // A link that is nearly due ticks now, so that many links share one wake-up.
            if now + link.controller().tick_interval() / 4 >= *due {
                link.tick(memory.fast_path(), now);
                *due = now + link.controller().tick_interval();
            }
            next = next.min(*due);
        }
        next
    }

    /// What `rcp-ctl status` shows.
    pub fn status(&self) -> Status {
        let describe = |controlled: &Controlled| {
            let Controlled { interface, memory, link, .. } = controlled;
            LinkStatus::new(interface, link.controller(), memory)
        };
        Status { links: self.lock().iter().map(describe).collect(), ..Status::default() }
    }
}

/// The running thread. Dropping it stops the thread.
pub struct Control {
    links: Arc<Links>,
    thread: Option<(mpsc::Sender<()>, JoinHandle<()>)>,
}

impl Control {
    /// Starts to control and to stamp.
    pub fn start(links: impl Iterator<Item = (String, Settings, Arc<Memory>)>) -> Result<Self> {
        let links = links.map(|(interface, settings, memory)| {
            let now = system::now();
            let link = Link::start(settings, memory.fast_path(), now);
            let due = now + link.controller().tick_interval();
            Controlled { interface, memory, link, due }
        });
        let links = Arc::new(Links { links: Mutex::new(links.collect()) });
        let (stop, stopped) = mpsc::channel();
        let ticked = Arc::clone(&links);
        let thread = thread::Builder::new().name("control".into()).spawn(move || {
            let wait = || ticked.tick().saturating_sub(system::now());
            while stopped.recv_timeout(wait()) == Err(RecvTimeoutError::Timeout) {}
        })?;
        Ok(Self { links, thread: Some((stop, thread)) })
    }

    /// The links.
    pub fn links(&self) -> Arc<Links> {
        Arc::clone(&self.links)
    }
}

impl Drop for Control {
    fn drop(&mut self) {
        if let Some((stop, thread)) = self.thread.take() {
            drop(stop);
            let _ = thread.join();
        }
    }
}
