//! The threads that tick every link's controller, read the links' queues, and weigh their hosts.
//!
//! They are threads of their own because tokio's timers count in milliseconds, and so that a busy
//! netlink cannot delay a tick. A client of the status socket delays one only while a link is copied.

use std::{
    collections::{HashMap, VecDeque},
    fmt,
    sync::{
        Arc, Mutex, MutexGuard, PoisonError,
        atomic::{AtomicBool, AtomicUsize, Ordering::Relaxed},
    },
    thread::{self, JoinHandle},
    time::Duration,
};

use anyhow::Result;
use rcp_common::steer::Way;
use rcp_laws::{Link, Rate, Settings, Share, Steer, framing};

use super::{
    flows::SteeredLink,
    hosts::{Divided, Hosts},
    queues,
};
use crate::{
    api::LinkStatus,
    base::link_name,
    datapath::{Memory, Options, SteerMemory},
    net::qdiscs::Qdiscs,
    os::system,
};

/// How often to look for a link whose queue is worth reading, while there is none.
const IDLE_READING_TIME: Duration = Duration::from_millis(100);

/// The longest that a new link waits for its first tick.
const LONGEST_SLEEP: Duration = Duration::from_millis(20);
/// A link may tick early by this part of its interval. The law takes the true time, so that costs nothing.
const SLACKS_PER_TICK: u32 = 4;
/// The long ticks of steady links may come earlier still, so that all of them fall together.
const SLACKS_PER_STEADY_TICK: u32 = 2;
/// How many ticks' lateness a link remembers.
const REMEMBERED_TICKS: usize = 256;

/// How a link is to be controlled.
#[derive(Clone, PartialEq)]
pub struct Spec {
    /// Its interface's name.
    pub name: String,
    /// The index of the link's interface.
    pub index: u32,
    /// Its direction, on TC.
    pub way: Way,
    /// The law's settings.
    pub settings: Settings,
    /// What its programs were loaded with.
    pub options: Options,
}

impl Spec {
    /// Whether it stamps nothing.
    fn observes(&self) -> bool {
        self.settings.extra.observe()
    }
}

/// A link with all that its control needs.
#[derive(Clone)]
pub struct Setting {
    pub spec: Spec,
    /// Where `auto` has found its capacity.
    pub source: Option<String>,
    /// The most that its shapers let pass.
    pub shaper: Option<Rate>,
    /// The parents of the qdiscs to read, if its queue says what it carries.
    pub queue: Option<Vec<u32>>,
    pub memory: Arc<Memory>,
    /// That of its interface's steering, which the other direction may have asked for.
    pub steering: Option<Arc<SteerMemory>>,
}

impl fmt::Display for Setting {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let Spec { name, way, settings, options, .. } = &self.spec;
        let (name, target) = (link_name(name, *way), settings.target());
        write!(
            f,
            "{name}: {} on {}, target {target}, {}",
            settings.capacity,
            settings.hook,
            settings.describe_law()
        )?;
        if options.framing.is_some() {
            write!(f, ", framing {}", framing::spell(options.framing))?;
        }
        if let Some(source) = &self.source {
            write!(f, ", by {source}")?;
        }
        f.write_str(if self.spec.observes() { ", only observing" } else { "" })
    }
}

#[derive(Clone)]
struct Controlled {
    setting: Setting,
    link: Link,
    /// The readings of its queue that were lost, or too slow to use.
    missed_readings: u64,
    due: Duration,
    /// It may tick this much early, so that many links share one wake-up.
    slack: Duration,
    /// In seconds.
    lateness: VecDeque<f32>,
}

impl Controlled {
    /// A link under a new setting. It keeps the controller that it had.
    fn new(setting: Setting, old: Option<Self>) -> Self {
        let (spec, path, now) = (&setting.spec, setting.memory.fast_path(), system::now());
        path.state.observing.set(spec.observes().into());
        let missed_readings = old.as_ref().map_or(0, |old| old.missed_readings);
        let link = match old {
            // A rate that nobody has followed is no rate to start from.
            Some(old) if old.setting.spec.observes() && !spec.observes() => {
                Link::start(spec.settings, path, now)
            }
            Some(mut old) if Arc::ptr_eq(&old.setting.memory, &setting.memory) => {
                old.link.reconfigure(spec.settings, path, now);
                old.link
            }
            Some(old) => {
                let mut controller = old.link.controller().clone();
                controller.reconfigure(spec.settings);
                Link::resume(controller, path, now)
            }
            None => Link::start(spec.settings, path, now),
        };
        let due = now + link.tick_interval();
        Self {
            setting,
            link,
            missed_readings,
            due,
            slack: Duration::ZERO,
            lateness: VecDeque::new(),
        }
    }

    /// Returns when it is due next.
    fn tick_if_due(&mut self, woken: Duration) -> Duration {
        let Self { setting, link, due, slack, lateness, .. } = self;
        if woken + *slack < *due {
            return *due;
        }
        let path = setting.memory.fast_path();
        if link.rest(path, woken) {
            *due = woken + LONGEST_SLEEP;
            return *due;
        }
        let now = system::now();
        lateness.truncate(REMEMBERED_TICKS - 1);
        lateness.push_front(now.saturating_sub(*due).as_secs_f32());
        let steering = setting.steering.as_ref().map(|steering| steering.path(setting.spec.way));
        link.tick_steering(path, steering, now);
        let interval = link.tick_interval();
        let is_steady = interval > link.controller().tick_interval();
        let slacks = if is_steady { SLACKS_PER_STEADY_TICK } else { SLACKS_PER_TICK };
        (*due, *slack) = (now + interval, interval.min(LONGEST_SLEEP) / slacks);
        *due
    }

    /// How soon its queue is worth reading, if at all.
    fn queue_interval(&self) -> Option<Duration> {
        self.setting.queue.as_ref().and(self.link.controller().queue_interval())
    }

    /// The memory of its steering, if it steers.
    fn steered(&self) -> Option<&Arc<SteerMemory>> {
        self.setting.steering.as_ref().filter(|_| self.setting.spec.settings.extra.steer().is_on())
    }
}

/// The links under control.
pub struct Links {
    links: Mutex<Vec<Controlled>>,
    /// How many qdiscs the namespace has.
    qdiscs: AtomicUsize,
    is_over: AtomicBool,
}

impl Links {
    fn lock(&self) -> MutexGuard<'_, Vec<Controlled>> {
        self.links.lock().unwrap_or_else(PoisonError::into_inner)
    }

    /// Makes these the links, and returns those that are new or changed. A link that had a
    /// controller keeps it.
    pub fn arrange(&self, settings: Vec<Setting>, qdiscs: usize) -> Vec<Setting> {
        self.qdiscs.store(qdiscs, Relaxed);
        let (mut links, mut changed) = (self.lock(), Vec::new());
        let key = |setting: &Setting| (setting.spec.index, setting.spec.way as u8);
        let mut before: HashMap<_, _> =
            links.drain(..).map(|old| (key(&old.setting), old)).collect();
        for setting in settings {
            let (old, shaper) = (before.remove(&key(&setting)), setting.shaper);
            let mut controlled = match old {
                Some(old)
                    if Arc::ptr_eq(&old.setting.memory, &setting.memory)
                        && old.setting.spec == setting.spec =>
                {
                    Controlled { setting, ..old }
                }
                old => {
                    changed.push(setting.clone());
                    Controlled::new(setting, old)
                }
            };
            controlled.link.controller_mut().observe_shaper(shaper);
            links.push(controlled);
        }
        changed
    }

    /// Ticks the links that are due, and returns when the next one is.
    fn tick(&self) -> Duration {
        let (now, mut links) = (system::now(), self.lock());
        links.iter_mut().map(|link| link.tick_if_due(now)).fold(now + LONGEST_SLEEP, Duration::min)
    }

    /// Tells the busy links of their queues, and returns when to do that again.
    fn read_queues(&self, socket: &mut Qdiscs) -> Duration {
        let busy = |one: &Controlled| {
            one.queue_interval()?;
            Some((one.setting.spec.index, one.setting.queue.clone()?))
        };
        let queues: Vec<_> = self.lock().iter().filter_map(busy).collect();
        if queues.is_empty() {
            return system::now() + IDLE_READING_TIME;
        }
        let readings = queues::read(socket, &queues, self.qdiscs.load(Relaxed));
        let (after, mut links) = (system::now(), self.lock());
        let readings: HashMap<_, _> = queues.iter().map(|queue| queue.0).zip(readings).collect();
        for one in links.iter_mut().filter(|one| one.setting.queue.is_some()) {
            match readings.get(&one.setting.spec.index).copied() {
                Some(Some(reading)) => one.link.controller_mut().read_queue(reading),
                Some(None) => one.missed_readings += 1,
                None => {}
            }
        }
        after
            + links.iter().filter_map(Controlled::queue_interval).min().unwrap_or(IDLE_READING_TIME)
    }

    /// What `rcp-ctl status` shows.
    pub fn status(&self) -> Vec<LinkStatus> {
        let describe = |controlled: Controlled| {
            let Controlled {
                setting: Setting { spec, memory, shaper, queue, .. },
                link,
                lateness,
                ..
            } = &controlled;
            let lateness: Vec<_> = lateness.iter().copied().map(f64::from).collect();
            LinkStatus::new(&spec.name, &spec.options, link, memory, &lateness)
                .on(spec.way, link, controlled.steered().map(Arc::as_ref))
                .with_queue(*shaper, queue.is_some(), controlled.missed_readings)
        };
        // Any local user may ask, so a tick waits for no more than the copy of one link.
        let copies = (0..).map_while(|at| self.lock().get(at).cloned());
        copies.map(describe).collect()
    }

    /// The links that steer.
    pub fn steered(&self) -> Vec<SteeredLink> {
        let describe = |controlled: &Controlled| {
            let (spec, memory) = (&controlled.setting.spec, Arc::clone(controlled.steered()?));
            let steer = if spec.observes() { Steer::Off } else { spec.settings.extra.steer() };
            Some(SteeredLink { interface: spec.name.clone(), way: spec.way, steer, memory })
        };
        self.lock().iter().filter_map(describe).collect()
    }

    /// The links that are divided among hosts.
    fn divided(&self) -> Vec<Divided> {
        let links = self.lock();
        let divided =
            links.iter().filter(|one| one.setting.spec.settings.extra.share() == Share::Host);
        divided.filter_map(|one| Some((Arc::clone(one.steered()?), one.setting.spec.way))).collect()
    }
}

/// The running threads. Dropping it stops them.
pub struct Control {
    links: Arc<Links>,
    threads: Vec<JoinHandle<()>>,
}

impl Control {
    /// Starts them, without a link.
    pub fn start() -> Result<Self> {
        let links =
            Arc::new(Links { links: Mutex::default(), qdiscs: 0.into(), is_over: false.into() });
        let mut control = Self { links, threads: Vec::new() };
        control.repeat("control", Links::tick)?;
        let mut qdiscs = Qdiscs::open()?;
        control.repeat("queues", move |links| links.read_queues(&mut qdiscs))?;
        let mut hosts = Hosts::default();
        control.repeat("hosts", move |links| hosts.divide(links.divided()))?;
        Ok(control)
    }

    /// Starts a thread that does `work` again at the time that it returns.
    fn repeat(
        &mut self,
        name: &str,
        mut work: impl FnMut(&Links) -> Duration + Send + 'static,
    ) -> Result<()> {
        let links = Arc::clone(&self.links);
        self.threads.push(thread::Builder::new().name(name.into()).spawn(move || {
            while !links.is_over.load(Relaxed) {
                thread::park_timeout(work(&links).saturating_sub(system::now()));
            }
        })?);
        Ok(())
    }

    /// Whether none of them has ended.
    pub fn is_running(&self) -> bool {
        !self.threads.iter().any(JoinHandle::is_finished)
    }

    /// The links.
    pub fn links(&self) -> &Links {
        &self.links
    }
}

impl Drop for Control {
    fn drop(&mut self) {
        self.links.is_over.store(true, Relaxed);
        for thread in self.threads.drain(..) {
            thread.thread().unpark();
            let _ = thread.join();
        }
    }
}
