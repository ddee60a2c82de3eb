//! An interface's steering programs: loading them, and reaching their memory.

use std::{
    os::fd::{AsFd, AsRawFd, OwnedFd, RawFd},
    sync::{Arc, Mutex, PoisonError},
    time::Duration,
};

use anyhow::{Context, Result, anyhow};
use aya::{Ebpf, maps::MapData, programs::Program};
use rcp_common::steer::{Bucket, Counters, Flow, Steering, Way};
use rcp_laws::{Hook, SteerPath};

use super::{
    ClassMemory, Options, Placing, embedded,
    mapped::{Mapped, array, substitute},
    object::{find_program, load_maps, load_program, loader},
    tc,
};
use crate::{
    classes::{Surroundings, Tree, Writer},
    net::{interfaces::Interface, survey::Survey},
    os::{kernel_parts::has_tcx, system},
};

/// Counting a table's flows reads a line of each bucket, so a count is kept for this long.
const COUNT_LIFETIME: Duration = Duration::from_millis(250);

/// The names of the arrays that are shared.
const MAPS: [&str; 3] = ["STEERING", "STEER_COUNTS", "FLOWS"];

/// Those arrays.
pub(crate) type SteerMaps = [OwnedFd; MAPS.len()];

/// What is fixed when an interface's steering is loaded.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct SteerOptions {
    /// The flows that the table has room for.
    pub max_flows: u32,
    /// The port of the UDP carrier.
    pub udp_port: u16,
    /// Whether packets start at their IP header.
    pub bare_ip: bool,
    /// The index of an ifb from which what leaves comes back to the hook, or 0.
    pub detour: u32,
}

impl SteerOptions {
    /// For an interface whose links have these options.
    pub fn new(max_flows: u32, links: &Options) -> Self {
        Self { max_flows, udp_port: links.udp_port, bare_ip: links.bare_ip, detour: 0 }
    }
}

/// An interface's loaded steering programs, with their maps.
pub struct SteerPrograms {
    ebpf: Ebpf,
    memory: Arc<SteerMemory>,
    classes: Option<Arc<ClassMemory>>,
}

/// An interface's classes, if it has any.
type Classes<'a> = Option<(&'a Tree, &'a Surroundings)>;

/// What they share with the router.
pub struct SteerMemory {
    maps: [MapData; MAPS.len()],
    steering: Mapped<Steering>,
    counters: Mapped<Counters>,
    table: Mapped<Bucket>,
    /// When the flows were last counted, and how many there were.
    count: Mutex<Option<(Duration, usize)>>,
}

/// The programs on their interface, until this is dropped.
pub struct SteerAttachment {
    /// Their memory.
    pub memory: Arc<SteerMemory>,
    pub(crate) classes: Option<Arc<ClassMemory>>,
    links: Vec<tc::Link>,
    /// Kept only where they are filters, which go with any removal of their qdisc.
    programs: Option<Ebpf>,
}

impl SteerAttachment {
    /// The memory of its classes.
    #[doc(hidden)]
    pub fn classes(&self) -> Option<&ClassMemory> {
        self.classes.as_deref()
    }

    /// Whether nothing has removed them from the interface.
    pub(crate) fn is_on(&mut self, interface: &Interface, survey: &Survey) -> bool {
        self.links.retain_mut(|link| link.is_on(interface, survey));
        self.links.len() == Way::BOTH.len()
    }

    /// All that keeps them attached, and their memory in being.
    pub(crate) fn descriptors(&self) -> impl Iterator<Item = RawFd> {
        self.links.iter().filter_map(tc::Link::descriptor).chain(self.memory.maps())
    }

    /// Takes them off the interface.
    pub(crate) fn detach(&mut self) {
        self.links.clear();
    }

    /// Leaves them on it, for another process to take off.
    pub(crate) fn abandon(&mut self) {
        // A filter would be removed. A link only loses one of its descriptors.
        self.links.drain(..).filter(|_| !has_tcx()).for_each(std::mem::forget);
    }

    /// Attaches them afresh with the table that they have, and returns whether that can be done.
    pub(crate) fn attach_again(&mut self, interface: &Interface) -> Result<bool> {
        let Some(ebpf) = &mut self.programs else { return Ok(false) };
        self.links.clear();
        let attach =
            |way| tc::attach(ebpf, tc::steering_name(way, self.classes.is_some()), interface, way);
        self.links = Way::BOTH.into_iter().map(attach).collect::<Result<_>>()?;
        Ok(true)
    }
}

impl SteerPrograms {
    /// Loads the programs. They change no packet until a link's controller publishes its terms.
    pub fn load(options: SteerOptions) -> Result<Self> {
        Self::load_from(&embedded()?, options)
    }

    /// [`Self::load`] from another object than the embedded one.
    pub fn load_from(object: &[u8], options: SteerOptions) -> Result<Self> {
        Self::load_around(object, options, None, None)
    }

    /// The same with classes.
    #[doc(hidden)]
    pub fn load_with_classes(object: &[u8], options: SteerOptions, tree: &Tree) -> Result<Self> {
        Self::load_around(object, options, None, Some((tree, &Surroundings::default())))
    }

    /// Loads programs that go on with the `memory` of earlier ones, if that is of the same size.
    pub(crate) fn succeeding(
        options: SteerOptions,
        memory: Option<&Arc<SteerMemory>>,
        classes: Classes<'_>,
    ) -> Result<Self> {
        let fits = |memory: &&Arc<SteerMemory>| {
            memory.table.entries().len() == options.max_flows as usize / Bucket::FLOWS
        };
        Self::load_around(&embedded()?, options, memory.filter(fits), classes)
    }

    fn load_around(
        object: &[u8],
        options: SteerOptions,
        earlier: Option<&Arc<SteerMemory>>,
        classes: Classes<'_>,
    ) -> Result<Self> {
        let SteerOptions { max_flows, udp_port, bare_ip, detour } = options;
        let (cpus, buckets) = (cpus()?, max_flows / Bucket::FLOWS as u32);
        let config = Options { udp_port, bare_ip, ..Options::new(Hook::Tc) }
            .config(cpus, Placing::default());
        let mut loader = loader(false);
        loader
            .override_global("LINK_CONFIG", &config, true)
            .override_global("FLOW_BUCKETS", &buckets, true)
            .override_global("DETOUR", &detour, detour != 0)
            .map_max_entries("FLOWS", if earlier.is_some() { 1 } else { buckets })
            .map_max_entries("STEER_COUNTS", (cpus * Way::BOTH.len()) as u32);
        let room =
            classes.map(|(tree, surroundings)| Writer::room_for(max_flows, tree, surroundings));
        room.inspect(|&room| ClassMemory::size(&mut loader, room));
        let mut ebpf = load_maps(&mut loader, object).with_context(|| {
            let megabytes = (max_flows as usize * Bucket::BYTES_PER_FLOW).div_ceil(1 << 20);
            format!("cannot make a table of {megabytes} MiB for {max_flows} flows, which --max-flows sets")
        })?;
        let memory = if let Some(memory) = earlier {
            let mut maps = MAPS.iter().zip(&memory.maps);
            maps.try_for_each(|(name, map)| substitute(&ebpf, name, map.fd().as_fd()))?;
            Arc::clone(memory)
        } else {
            let [steering, counters, table] =
                MAPS.map(|name| anyhow::Ok(array(&ebpf, name)?.fd().as_fd().try_clone_to_owned()?));
            let memory = SteerMemory::of([steering?, counters?, table?])?;
            memory.steering().seed.set(system::secret());
            Arc::new(memory)
        };
        for way in Way::BOTH {
            load_program(&mut ebpf, tc::steering_name(way, classes.is_some()))?;
        }
        let classes =
            room.zip(classes).map(|(room, classes)| ClassMemory::new(&mut ebpf, room, classes));
        let classes = classes.transpose()?.map(Arc::new);
        Ok(Self { ebpf, memory, classes })
    }

    /// That of their classes.
    #[doc(hidden)]
    pub fn classes(&self) -> Option<&ClassMemory> {
        self.classes.as_deref()
    }

    /// Their memory.
    pub fn memory(&self) -> &Arc<SteerMemory> {
        &self.memory
    }

    /// The program for the packets that go this way.
    pub fn program(&self, way: Way) -> Result<&Program> {
        find_program(&self.ebpf, tc::steering_name(way, self.classes.is_some()))
    }

    /// Attaches both, ahead of all others. The programs of the interface's links have to be attached after
    /// this, so that they run first.
    pub fn attach(self, interface: &Interface) -> Result<SteerAttachment> {
        let mut attachment = SteerAttachment {
            memory: self.memory,
            classes: self.classes,
            links: Vec::new(),
            programs: Some(self.ebpf),
        };
        attachment.attach_again(interface)?;
        attachment.programs.take_if(|_| has_tcx());
        Ok(attachment)
    }
}

fn cpus() -> Result<usize> {
    aya::util::nr_cpus().map_err(|(path, error)| anyhow!("{path}: {error}"))
}

impl SteerMemory {
    /// That in these arrays, which programs of this [`Steering::LAYOUT`] have had.
    pub(crate) fn of(maps: SteerMaps) -> Result<Self> {
        let [steering, counters, table] = maps.map(MapData::from_fd);
        let (steering, counters, table) = (steering?, counters?, table?);
        Ok(Self {
            steering: Mapped::of(&steering, MAPS[0], 1)?,
            counters: Mapped::of(&counters, MAPS[1], cpus()? * Way::BOTH.len())?,
            table: Mapped::of(&table, MAPS[2], table.info()?.max_entries() as usize)?,
            maps: [steering, counters, table],
            count: Mutex::default(),
        })
    }

    /// The descriptors of its arrays, in the order of [`SteerMaps`].
    pub(crate) fn maps(&self) -> [RawFd; MAPS.len()] {
        self.maps.each_ref().map(|map| map.fd().as_fd().as_raw_fd())
    }

    /// Whether it has an open connection, whose window scales could not be learnt again.
    pub(crate) fn has_connection(&self) -> bool {
        let now_ns = system::now().as_nanos() as u64;
        self.table.entries().iter().any(|bucket| bucket.has_connection(now_ns))
    }

    /// What the links' controllers publish.
    pub fn steering(&self) -> &Steering {
        &self.steering.entries()[0]
    }

    /// All that the controller of the link that goes this way needs.
    pub fn path(&self, way: Way) -> SteerPath<'_> {
        SteerPath::new(self.steering(), self.counters.entries(), way)
    }

    /// The flows that have had a packet within about the last second.
    pub fn recent_flows(&self, now: Duration) -> impl Iterator<Item = &Flow> {
        self.table.entries().iter().flat_map(move |bucket| bucket.recent(now.as_nanos() as u64))
    }

    /// The same, each with its place.
    pub(crate) fn recent_places(&self, now: Duration) -> impl Iterator<Item = (usize, &Flow)> {
        self.table.entries().iter().enumerate().flat_map(move |(at, bucket)| {
            let places = bucket.recent_places(now.as_nanos() as u64);
            places.map(move |index| (at * Bucket::FLOWS + index, bucket.flow(index)))
        })
    }

    pub(crate) fn flow_at(&self, place: u32) -> Option<&Flow> {
        Some(self.table.entries().get(place as usize / Bucket::FLOWS)?.flow(place as usize))
    }

    /// All that the table holds or has held.
    pub fn all_flows(&self) -> impl Iterator<Item = &Flow> {
        self.table.entries().iter().flat_map(Bucket::all)
    }

    /// The flows that the table has room for.
    pub fn max_flows(&self) -> usize {
        self.table.entries().len() * Bucket::FLOWS
    }

    /// The flows that have a place in it which no new one can take.
    pub fn kept_flows(&self) -> usize {
        let (now, mut last) =
            (system::now(), self.count.lock().unwrap_or_else(PoisonError::into_inner));
        let count = || {
            let buckets = self.table.entries().iter();
            (now, buckets.map(|bucket| bucket.kept(now.as_nanos() as u64).count()).sum())
        };
        last.take_if(|(at, _)| now > *at + COUNT_LIFETIME);
        last.get_or_insert_with(count).1
    }
}
