//! An interface's steering programs: loading them, and reaching their memory.

use std::{
    os::fd::{AsFd, AsRawFd, BorrowedFd, OwnedFd, RawFd},
    sync::{Arc, Mutex, PoisonError},
    time::Duration,
};

use anyhow::{Context, Result, anyhow, ensure};
use aya::{Ebpf, maps::MapData, programs::Program};
use rcp_common::steer::{Bucket, Counters, Flow, Steering, Way};
use rcp_laws::{Hook, SteerPath};

use super::{
    ClassMemory, Options, Placing, embedded,
    mapped::{Mapped, array, substitute},
    object::{find_program, load_maps, load_program, loader, refusal_of_maps},
    raw_maps, tc,
};
use crate::{
    classes::{Room, Surroundings, Tree, Writer},
    net::{interfaces::Interface, survey::Survey},
    os::{kernel_parts::has_tcx, system},
};

/// Counting a table's flows reads a line of each bucket, so a count is kept for this long.
const COUNT_LIFETIME: Duration = Duration::from_millis(250);

/// The names of the arrays that are shared.
pub(super) const MAPS: [&str; 3] = ["STEERING", "STEER_COUNTS", "FLOWS"];
const ENTRY_BYTES: [usize; MAPS.len()] =
    [size_of::<Steering>(), size_of::<Counters>(), size_of::<Bucket>()];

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

    fn buckets(&self) -> u32 {
        self.max_flows / Bucket::FLOWS as u32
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
    /// Whether other interfaces may have them too.
    pub(crate) is_shared: bool,
}

impl SteerAttachment {
    /// Attaches programs that find this `memory` by the interface.
    pub(super) fn of_shared(
        memory: Arc<SteerMemory>,
        ebpf: &mut Ebpf,
        interface: &Interface,
    ) -> Result<Self> {
        let links = attach_both(ebpf, interface, false)?;
        Ok(Self { memory, classes: None, links, programs: None, is_shared: true })
    }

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
        self.links
            .iter()
            .filter_map(tc::Link::descriptor)
            .chain(self.memory.maps().map(|map| map.as_raw_fd()))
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
        self.links = attach_both(ebpf, interface, self.classes.is_some())?;
        Ok(true)
    }
}

fn attach_both(ebpf: &mut Ebpf, interface: &Interface, has_classes: bool) -> Result<Vec<tc::Link>> {
    let attach = |way| tc::attach(ebpf, tc::steering_name(way, has_classes), interface, way);
    Way::BOTH.into_iter().map(attach).collect()
}

impl SteerPrograms {
    /// Loads the programs. They change no packet until a link's controller publishes its terms.
    pub fn load(options: SteerOptions) -> Result<Self> {
        Self::load_from(&embedded()?, options)
    }

    /// [`Self::load`] from another object than the embedded one.
    pub fn load_from(object: &[u8], options: SteerOptions) -> Result<Self> {
        Self::load_with(object, options, SteerMemory::after(None, options)?, None)
    }

    /// The same with classes.
    #[doc(hidden)]
    pub fn load_with_classes(object: &[u8], options: SteerOptions, tree: &Tree) -> Result<Self> {
        let memory = SteerMemory::after(None, options)?;
        Self::load_with(object, options, memory, Some((tree, &Surroundings::default())))
    }

    /// Loads programs that have this `memory`.
    pub(crate) fn load_with(
        object: &[u8],
        options: SteerOptions,
        memory: Arc<SteerMemory>,
        classes: Classes<'_>,
    ) -> Result<Self> {
        let room = classes
            .map(|(tree, surroundings)| Writer::room_for(options.max_flows, tree, surroundings));
        let mut ebpf = load_around(object, (options, false), memory.maps(), room)?;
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
            is_shared: false,
        };
        attachment.attach_again(interface)?;
        attachment.programs.take_if(|_| has_tcx());
        Ok(attachment)
    }
}

/// Loads programs that have these `maps` for [`MAPS`], and perhaps classes with this `room`.
pub(super) fn load_around(
    object: &[u8],
    (options, is_shared): (SteerOptions, bool),
    maps: [BorrowedFd<'_>; MAPS.len()],
    room: Option<Room>,
) -> Result<Ebpf> {
    let SteerOptions { udp_port, bare_ip, detour, .. } = options;
    let config = Options { udp_port, bare_ip, ..Options::new(Hook::Tc) }
        .config(cpus()?, Placing { is_shared, ..Placing::default() });
    let (mut loader, buckets) = (loader(false), options.buckets());
    loader
        .override_global("LINK_CONFIG", &config, true)
        .override_global("FLOW_BUCKETS", &buckets, true)
        .override_global("DETOUR", &detour, detour != 0);
    room.inspect(|&room| ClassMemory::size(&mut loader, room));
    let mut ebpf = load_maps(&mut loader, object)?;
    for ((name, map), bytes) in MAPS.into_iter().zip(maps).zip(ENTRY_BYTES) {
        ensure!(
            array(&ebpf, name)?.info()?.value_size() as usize == bytes,
            "the eBPF object's {name} has another layout: run `cargo xtask build-ebpf`"
        );
        substitute(&ebpf, name, map)?;
    }
    for way in Way::BOTH {
        load_program(&mut ebpf, tc::steering_name(way, room.is_some()))?;
    }
    Ok(ebpf)
}

fn cpus() -> Result<usize> {
    aya::util::nr_cpus().map_err(|(path, error)| anyhow!("{path}: {error}"))
}

impl SteerMemory {
    /// The `earlier` one if that is of the same size, or else an empty one.
    pub(crate) fn after(earlier: Option<&Arc<Self>>, options: SteerOptions) -> Result<Arc<Self>> {
        let (buckets, max_flows) = (options.buckets(), options.max_flows);
        if let Some(memory) = earlier.filter(|one| one.table.entries().len() == buckets as usize) {
            return Ok(Arc::clone(memory));
        }
        let entries = [1, (cpus()? * Way::BOTH.len()) as u32, buckets];
        let [steering, counters, table] = [0, 1, 2].map(|at| {
            let made = raw_maps::array(MAPS[at], ENTRY_BYTES[at], entries[at]);
            made.map_err(|error| refusal_of_maps(error.into())).with_context(|| {
                let megabytes = (max_flows as usize * Bucket::BYTES_PER_FLOW).div_ceil(1 << 20);
                format!("cannot make a table of {megabytes} MiB for {max_flows} flows, which --max-flows sets")
            })
        });
        let memory = Self::of([steering?, counters?, table?])?;
        memory.steering().seed.set(system::secret());
        Ok(Arc::new(memory))
    }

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
    pub(crate) fn maps(&self) -> [BorrowedFd<'_>; MAPS.len()] {
        self.maps.each_ref().map(|map| map.fd().as_fd())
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
