//! The threads that tick every link's controller, and read the links' queues.
//!
//! They are threads of their own because tokio's timers count in milliseconds, and so that neither a
//! client of the status socket nor a busy netlink can delay a tick.

use std::{
    sync::{
        Arc, Mutex, MutexGuard, PoisonError,
        mpsc::{self, RecvTimeoutError},
    },
    thread::{self, JoinHandle},
    time::Duration,
};

use anyhow::Result;
use rcp_lab::{Qdiscs, QueueCounters};
use rcp_laws::{Hook, Link, QueueReading, Settings};

use super::queues;
use crate::{
    datapath::{Interface, Memory},
    status::{LinkStatus, Status},
    system,
};

/// How often to look for a link whose queue is worth reading, while there is none.
const IDLE_READING_TIME: Duration = Duration::from_millis(100);
/// Counters that took longer than this to read have no exact time.
const MAX_READING_TIME: Duration = Duration::from_micros(500);

struct Controlled {
    interface: Interface,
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

    /// Tells the busy links of their queues, and returns when to do that again.
    fn read_queues(&self, qdiscs: &mut Qdiscs) -> Duration {
        let interval = |links: &[Controlled]| {
            let controllers = links.iter().map(|controlled| controlled.link.controller());
            let readers = controllers.filter(|controller| controller.settings().hook == Hook::Tc);
            readers.filter_map(|controller| controller.queue_interval()).min()
        };
        if interval(&self.lock()).is_none() {
            return system::now() + IDLE_READING_TIME;
        }
        let before = system::now();
        let qdiscs = qdiscs.read().unwrap_or_default();
        let (after, mut links) = (system::now(), self.lock());
        for Controlled { interface, link, .. } in links.iter_mut() {
            if let Some(queue) = queues::of_device(&qdiscs, interface.index)
                && after - before < MAX_READING_TIME
            {
                let QueueCounters { sent_bytes, backlog_bytes, drops } = queue;
                link.controller_mut().read_queue(QueueReading {
                    at: (before + after) / 2,
                    sent_bytes,
                    backlog_bytes,
                    drops,
                });
            }
        }
        after + interval(&links).unwrap_or(IDLE_READING_TIME)
    }

    /// What `rcp-ctl status` shows.
    pub fn status(&self) -> Status {
        let describe = |controlled: &Controlled| {
            let Controlled { interface, memory, link, .. } = controlled;
            LinkStatus::new(&interface.name, link.controller(), memory)
        };
        Status { links: self.lock().iter().map(describe).collect(), ..Status::default() }
    }
}

/// The running threads. Dropping it stops them.
pub struct Control {
    links: Arc<Links>,
    threads: Vec<(mpsc::Sender<()>, JoinHandle<()>)>,
}

impl Control {
    /// Starts to control and to stamp.
    pub fn start(links: impl Iterator<Item = (Interface, Settings, Arc<Memory>)>) -> Result<Self> {
        let links = links.map(|(interface, settings, memory)| {
            let now = system::now();
            let link = Link::start(settings, memory.fast_path(), now);
            let due = now + link.controller().tick_interval();
            Controlled { interface, memory, link, due }
        });
        let links = Arc::new(Links { links: Mutex::new(links.collect()) });
        let mut control = Self { links, threads: Vec::new() };
        control.repeat("control", Links::tick)?;
        let mut qdiscs = Qdiscs::open()?;
        control.repeat("queues", move |links| links.read_queues(&mut qdiscs))?;
        Ok(control)
    }

    /// Starts a thread that does `work` again at the time that it returns.
    fn repeat(
        &mut self,
        name: &str,
        mut work: impl FnMut(&Links) -> Duration + Send + 'static,
    ) -> Result<()> {
        let ((stop, stopped), links) = (mpsc::channel(), self.links());
        let thread = thread::Builder::new().name(name.into()).spawn(move || {
            let mut wait = || work(&links).saturating_sub(system::now());
            while stopped.recv_timeout(wait()) == Err(RecvTimeoutError::Timeout) {}
        })?;
        self.threads.push((stop, thread));
        Ok(())
    }

    /// The links.
    pub fn links(&self) -> Arc<Links> {
        Arc::clone(&self.links)
    }
}

impl Drop for Control {
    fn drop(&mut self) {
        for (stop, thread) in self.threads.drain(..) {
            drop(stop);
            let _ = thread.join();
        }
    }
}
