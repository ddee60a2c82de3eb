//! The threads that tick every link's controller, read the links' queues and delays, and find the hosts behind a NAT.
//!
//! They are threads of their own because tokio's timers count in milliseconds, and so that a busy
//! netlink cannot delay a tick. A client of the status socket delays one only while a link is copied.

use std::{
    collections::{HashMap, HashSet, VecDeque},
    sync::{
        Arc, Mutex, MutexGuard, PoisonError,
        atomic::{AtomicBool, AtomicUsize, Ordering::Relaxed},
    },
    thread::{self, JoinHandle},
    time::Duration,
};

use anyhow::Result;
use rcp_common::{rules::Rules, steer::Count};
use rcp_laws::{Link, Totals};

use super::{
    attachments::{Attachments, RunningLink},
    delays::Delays,
    flows::FlowTable,
    nat::{Classed, Translator},
    queues,
};
use crate::{
    api::{LinkStatus, NoEffect},
    datapath::{ClassMemory, Memory, Options, SteerMemory},
    net::qdiscs::Qdiscs,
    os::system,
    plan::preflight::ResolvedLink,
};

/// How often to look for a link whose queue is worth reading, while there is none.
const IDLE_READING_TIME: Duration = Duration::from_millis(100);

/// How often the flows' delays are sampled. A large table takes one part in so many of the time instead.
const SAMPLING_TIME: Duration = Duration::from_millis(200);
const SAMPLING_PARTS: u32 = 100;
/// After a longer pause, the last samples would count for nothing.
const MAX_SAMPLING_TIME: Duration = Duration::from_secs(2);

/// The longest that a new link waits for its first tick.
const LONGEST_SLEEP: Duration = Duration::from_millis(20);
/// A link may tick early by this part of its interval. The law takes the true time, so that costs nothing.
const SLACKS_PER_TICK: u32 = 4;
/// The long ticks of steady links may come earlier still, so that all of them fall together.
const SLACKS_PER_STEADY_TICK: u32 = 2;
/// How many ticks' lateness a link remembers.
const REMEMBERED_TICKS: usize = 256;

/// The controller of a running link, with what the threads need of that link.
#[derive(Clone)]
struct Ticker {
    resolved: Arc<ResolvedLink>,
    /// What its programs were loaded with.
    options: Options,
    memory: Arc<Memory>,
    /// That of its interface's steering, which the other direction may have asked for.
    steering: Option<Arc<SteerMemory>>,
    classes: Option<Arc<ClassMemory>>,
    delays: Arc<Mutex<Delays>>,
    /// The bytes of its timed flows when those were last sampled.
    sampled_bytes: u64,
    link: Link,
    /// Those that acted in its last tick.
    rules: Rules,
    /// The readings of its queue that were lost, or too slow to use.
    missed_readings: u64,
    due: Duration,
    /// It may tick this much early, so that many links share one wake-up.
    slack: Duration,
    /// In seconds.
    lateness: VecDeque<f32>,
}

impl Ticker {
    /// For a link that is new or has changed. It keeps the controller that it had.
    fn new(running: &RunningLink, old: Option<Self>) -> Self {
        let (settings, memory) = (running.resolved.settings, &running.attachment.memory);
        let (path, now) = (memory.fast_path(), system::now());
        path.state.observing.set(settings.extra.observe().into());
        let missed_readings = old.as_ref().map_or(0, |old| old.missed_readings);
        let delays = old.as_ref().map(|old| Arc::clone(&old.delays)).unwrap_or_default();
        let link = match old {
            // A rate that nobody has followed is no rate to start from.
            Some(old) if old.resolved.settings.extra.observe() && !settings.extra.observe() => {
                Link::start(settings, path, now)
            }
            Some(mut old) if Arc::ptr_eq(&old.memory, memory) => {
                old.link.reconfigure(settings, path, now);
                old.link
            }
            Some(old) => {
                let mut controller = old.link.controller().clone();
                controller.reconfigure(settings);
                Link::resume(controller, path, now)
            }
            None => Link::start(settings, path, now),
        };
        Self {
            resolved: Arc::clone(&running.resolved),
            options: running.programs.options,
            memory: Arc::clone(memory),
            steering: None,
            classes: None,
            delays,
            sampled_bytes: 0,
            due: now + link.tick_interval(),
            link,
            rules: Rules::default(),
            missed_readings,
            slack: Duration::ZERO,
            lateness: VecDeque::new(),
        }
    }

    /// Whether the link still has the programs, the name and the settings that this was made for.
    fn fits(&self, RunningLink { resolved, attachment, .. }: &RunningLink) -> bool {
        Arc::ptr_eq(&self.memory, &attachment.memory)
            && self.resolved.interface.name == resolved.interface.name
            && self.resolved.settings == resolved.settings
    }

    /// Returns when it is due next.
    fn tick_if_due(&mut self, woken: Duration) -> Duration {
        let Self { resolved, memory, steering, classes, link, due, slack, lateness, .. } = self;
        if woken + *slack < *due {
            return *due;
        }
        let path = memory.fast_path();
        if link.rest(path, woken) {
            *due = woken + LONGEST_SLEEP;
            return *due;
        }
        let now = system::now();
        lateness.truncate(REMEMBERED_TICKS - 1);
        lateness.push_front(now.saturating_sub(*due).as_secs_f32());
        let classes = classes.as_ref().map(|classes| classes.view());
        let steering = steering.as_ref().map(|one| one.path(resolved.way).with_classes(classes));
        link.tick_steering(path, steering, now);
        let rules = link.take_acted();
        if std::mem::replace(&mut self.rules, rules) != rules {
            tracing::debug!("{} {}: rules: {rules}", resolved.interface.name, resolved.way);
        }
        let interval = link.tick_interval();
        let is_steady = interval > link.controller().tick_interval();
        let slacks = if is_steady { SLACKS_PER_STEADY_TICK } else { SLACKS_PER_TICK };
        (*due, *slack) = (now + interval, interval.min(LONGEST_SLEEP) / slacks);
        *due
    }

    /// How soon its queue is worth reading, if at all.
    fn queue_interval(&self) -> Option<Duration> {
        self.resolved.queue.as_ref().and(self.link.controller().queue_interval())
    }

    /// Its flows, if it follows them.
    fn flows(&self) -> Option<FlowTable> {
        let table =
            self.steering.clone().filter(|_| self.resolved.settings.extra.follows_flows())?;
        let (resolved, delays) = (Arc::clone(&self.resolved), Arc::clone(&self.delays));
        Some(FlowTable { resolved, table, classes: self.classes.clone(), delays })
    }

    /// The memory of its steering, if it steers.
    fn steered(&self) -> Option<&Arc<SteerMemory>> {
        self.steering.as_ref().filter(|_| self.resolved.settings.extra.steer().is_on())
    }
}

/// The links under control.
pub struct Links {
    links: Mutex<Vec<Ticker>>,
    /// How many qdiscs the namespace has.
    qdiscs: AtomicUsize,
    is_over: AtomicBool,
}

impl Links {
    fn lock(&self) -> MutexGuard<'_, Vec<Ticker>> {
        self.links.lock().unwrap_or_else(PoisonError::into_inner)
    }

    /// Makes the attached links the links, and returns those that are new or changed. A link that had a
    /// controller keeps it.
    pub fn arrange<'a>(&self, attachments: &'a Attachments, qdiscs: usize) -> Vec<&'a RunningLink> {
        self.qdiscs.store(qdiscs, Relaxed);
        let (mut links, mut changed) = (self.lock(), Vec::new());
        let mut before: HashMap<_, _> =
            links.drain(..).map(|old| (old.resolved.key(), old)).collect();
        for (_, running @ RunningLink { resolved, .. }) in attachments.attached() {
            let mut ticker = match before.remove(&resolved.key()) {
                Some(old) if old.fits(running) => Ticker { resolved: Arc::clone(resolved), ..old },
                old => {
                    changed.push(running);
                    Ticker::new(running, old)
                }
            };
            ticker.steering = attachments.steered.memory(resolved.interface.index).cloned();
            ticker.classes = attachments.steered.classes(resolved.interface.index).cloned();
            if let Some(memory) = &ticker.steering {
                memory.steering().terms(resolved.way).mtu.set(resolved.interface.mtu.into());
            }
            ticker.link.controller_mut().observe_shaper(resolved.shaper);
            links.push(ticker);
        }
        // Queues outlast the terms, so a direction whose link has gone must be told.
        let running: HashSet<_> = links.iter().map(|one| one.resolved.key()).collect();
        for Ticker { resolved, steering, .. } in links.iter() {
            let other = resolved.way.reverse();
            if let Some(memory) = steering
                && !running.contains(&(resolved.interface.index, other as u8))
            {
                memory.steering().terms(other).state.set(0);
            }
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
        let busy = |one: &Ticker| {
            one.queue_interval()?;
            Some((one.resolved.interface.index, one.resolved.queue.clone()?))
        };
        let queues: Vec<_> = self.lock().iter().filter_map(busy).collect();
        if queues.is_empty() {
            return system::now() + IDLE_READING_TIME;
        }
        let readings = queues::read(socket, &queues, self.qdiscs.load(Relaxed));
        let (after, mut links) = (system::now(), self.lock());
        let readings: HashMap<_, _> = queues.iter().map(|queue| queue.0).zip(readings).collect();
        for one in links.iter_mut().filter(|one| one.resolved.queue.is_some()) {
            match readings.get(&one.resolved.interface.index).copied() {
                Some(Some(reading)) => one.link.controller_mut().read_queue(reading),
                Some(None) => one.missed_readings += 1,
                None => {}
            }
        }
        after + links.iter().filter_map(Ticker::queue_interval).min().unwrap_or(IDLE_READING_TIME)
    }

    /// Samples the delays of the links' flows, and returns when to do that again.
    fn sample_delays(&self) -> Duration {
        let own = |one: &mut Ticker| {
            let path = one.steering.as_ref()?.path(one.resolved.way);
            let bytes = path.totals().get(Count::AnsweredBytes);
            let is_used = std::mem::replace(&mut one.sampled_bytes, bytes) != bytes;
            Some((one.flows()?, is_used, Arc::clone(&one.memory)))
        };
        let (links, start): (Vec<_>, _) =
            (self.lock().iter_mut().filter_map(own).collect(), system::now());
        for (link, is_used, memory) in links {
            let classes = link.classes.as_ref().map(|classes| classes.view());
            let table = is_used.then_some(&*link.table);
            let mut delays = link.delays();
            delays.sample(table, (classes, link.resolved.way), system::now());
            delays.remember(Totals::read(memory.cpus()).bytes(), system::now());
        }
        let work = system::now() - start;
        start + (work * SAMPLING_PARTS).clamp(SAMPLING_TIME, MAX_SAMPLING_TIME.max(2 * work))
    }

    /// The links in which a queue stands, by their keys.
    pub fn standing_queues(&self) -> HashMap<(u32, u8), NoEffect> {
        let own = |one: &Ticker| {
            let controller = one.link.controller();
            Some((one.flows()?, controller.real_capacity(), controller.mean_rtt()))
        };
        let links: Vec<_> = self.lock().iter().filter_map(own).collect();
        let strains = links.into_iter().filter_map(|(link, capacity, rtt)| {
            let strain = link.delays().history.strain(link.resolved.settings, capacity, rtt)?;
            Some((link.resolved.key(), strain))
        });
        let strains: HashMap<_, _> = strains.collect();
        let verdicts = strains.iter().filter_map(|(&(index, way), strain)| {
            Some(((index, way), strain.verdict(strains.get(&(index, way ^ 1)))?))
        });
        verdicts.collect()
    }

    /// What `rcp-ctl status` shows.
    pub fn status(&self) -> Vec<LinkStatus> {
        let describe = |ticker: Ticker| {
            let Ticker { resolved, options, memory, link, lateness, .. } = &ticker;
            let lateness: Vec<_> = lateness.iter().copied().map(f64::from).collect();
            let status =
                LinkStatus::new(&resolved.interface.name, options, link, memory, &lateness);
            let status = status.of(resolved, ticker.steered().map(Arc::as_ref));
            let flows = ticker.flows();
            let delays = flows.as_ref().map(FlowTable::delays);
            LinkStatus {
                missed_queue_readings: ticker.missed_readings,
                added_delay_ms: delays.as_ref().and_then(|delays| delays.of_link()),
                delay_totals: delays.map(|delays| delays.totals),
                ..status
            }
        };
        // Any local user may ask, so a tick waits for no more than the copy of one link.
        let copies = (0..).map_while(|at| self.lock().get(at).cloned());
        copies.map(describe).collect()
    }

    /// The links that steer.
    pub fn steered(&self) -> Vec<FlowTable> {
        self.lock().iter().filter(|one| one.steered().is_some()).filter_map(Ticker::flows).collect()
    }

    /// The interfaces with classes, each once.
    fn classed(&self) -> Vec<Classed> {
        let own = |one: &Ticker| {
            Some((one.resolved.interface.index, one.steering.clone().zip(one.classes.clone())?))
        };
        self.lock().iter().filter_map(own).collect::<HashMap<_, _>>().into_values().collect()
    }
}

/// The running threads. Dropping it stops them.
pub struct Control {
    links: Arc<Links>,
    /// Each with whether it has done its work since that was last asked.
    threads: Vec<(JoinHandle<()>, Arc<AtomicBool>)>,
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
        let mut translator = Translator::default();
        control.repeat("nat", move |links| translator.answer(&links.classed()))?;
        control.repeat("delays", Links::sample_delays)?;
        Ok(control)
    }

    /// Starts a thread that does `work` again at the time that it returns.
    fn repeat(
        &mut self,
        name: &str,
        mut work: impl FnMut(&Links) -> Duration + Send + 'static,
    ) -> Result<()> {
        let (links, has_worked) = (Arc::clone(&self.links), Arc::new(AtomicBool::new(false)));
        let sign = Arc::clone(&has_worked);
        let thread = thread::Builder::new().name(name.into()).spawn(move || {
            while !links.is_over.load(Relaxed) {
                thread::park_timeout(work(&links).saturating_sub(system::now()));
                sign.store(true, Relaxed);
            }
        })?;
        self.threads.push((thread, has_worked));
        Ok(())
    }

    /// Whether none of them has ended.
    pub fn is_running(&self) -> bool {
        !self.threads.iter().any(|(thread, _)| thread.is_finished())
    }

    /// Whether each has done its work since this was last true.
    pub fn has_progressed(&self) -> bool {
        let signs = || self.threads.iter().map(|(_, has_worked)| has_worked);
        signs().all(|sign| sign.load(Relaxed)) && signs().all(|sign| sign.swap(false, Relaxed))
    }

    /// The links.
    pub fn links(&self) -> &Links {
        &self.links
    }
}

impl Drop for Control {
    fn drop(&mut self) {
        self.links.is_over.store(true, Relaxed);
        for (thread, _) in self.threads.drain(..) {
            thread.thread().unpark();
            let _ = thread.join();
        }
    }
}

#[cfg(test)]
mod tests {
    use std::sync::mpsc;

    use super::*;

    fn wait_until(is_so: impl Fn() -> bool) {
        while !is_so() {
            thread::sleep(Duration::from_millis(1));
        }
    }

    #[test]
    fn a_thread_that_hangs_makes_no_progress_and_one_that_dies_is_noticed() {
        let (mut control, (orders, next_order)) = (Control::start().unwrap(), mpsc::channel());
        control.repeat("obedient", move |_| next_order.recv().unwrap()).unwrap();
        orders.send(Duration::ZERO).unwrap();
        wait_until(|| control.has_progressed());

        wait_until(|| control.threads[..4].iter().all(|(_, sign)| sign.load(Relaxed)));
        assert!(control.is_running() && !control.has_progressed());

        drop(orders);
        wait_until(|| !control.is_running());
    }
}
