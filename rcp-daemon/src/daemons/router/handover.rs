//! Handing the tables of flows from a router to the next.
//!
//! A connection's window scales show only in its handshake, and one moment without steering gives its sender a
//! window that cannot be taken back. So a *keeper*, a child of the router, holds the steering programs and their
//! memory too. Once the router has gone, it waits a few seconds for the next. That loads its own programs around the
//! same memory, and then has the keeper take the old ones off. This takes no file system and no privilege.
//!
//! The keeper sends a [`Parcel`] for each interface, and closes its side. The router answers with the index of each
//! interface that it is done with.

use std::{
    collections::BTreeMap,
    io::{IoSlice, IoSliceMut, Read, Write},
    net::Shutdown,
    os::{
        fd::{AsRawFd, FromRawFd, OwnedFd},
        unix::net::{UnixListener, UnixStream},
    },
    sync::Arc,
    time::{Duration, Instant},
};

use anyhow::{Context, Result, anyhow, ensure};
use nix::{
    cmsg_space,
    sys::socket::{
        ControlMessage, ControlMessageOwned, MsgFlags, UnixCredentials, getsockopt, recvmsg,
        sendmsg, sockopt::PeerCredentials,
    },
    unistd::geteuid,
};
use rcp_common::steer::{Steering, Way};
use socket2::SockRef;
use tracing::warn;

use crate::{
    api::names::Role,
    datapath::{SteerMaps, SteerMemory},
    os::system,
};

/// How long a keeper waits for the next router, and how long the last rates hold while that starts.
pub const KEEPING_TIME: Duration = Duration::from_secs(5);
/// A router that has come may take this long to load an interface's programs.
const LOADING_TIME: Duration = Duration::from_secs(60);
/// A keeper has nothing else to do, and answers within this.
const ANSWER_TIME: Duration = Duration::from_secs(1);

/// What is handed over for one interface.
pub struct Parcel {
    pub memory: Arc<SteerMemory>,
    /// Whether a router has added the interface's `clsact` qdisc, and so is to remove it.
    pub owns_clsact: bool,
}

/// A parcel's words, beside its descriptors. Every release keeps these: the interface's index, the layout of the
/// memory, and `owns_clsact`.
type Label = [[u8; 4]; 3];

fn is_trusted(peer: &UnixCredentials) -> bool {
    [0, geteuid().as_raw()].contains(&peer.uid())
}

/// A keeper's work: offers its `parcels` until each is taken, or its time is up. In the end it calls `release`
/// for each index. Returns whether another router has taken over.
pub fn keep(
    listener: &UnixListener,
    mut parcels: BTreeMap<u32, Parcel>,
    mut release: impl FnMut(u32),
) -> bool {
    let has_use = parcels.values().any(|parcel| parcel.memory.has_connection());
    let deadline = Instant::now() + if has_use { KEEPING_TIME } else { Duration::ZERO };
    while let Some(left) = deadline.checked_duration_since(Instant::now())
        && !parcels.is_empty()
    {
        // A timeout of 0 would be none.
        let _ = SockRef::from(listener).set_read_timeout(Some(left + Duration::from_millis(1)));
        let Ok((mut router, _)) = listener.accept() else { break };
        let mut index = [0; 4];
        let is_served = offer(&router, &parcels).is_ok();
        while is_served && !parcels.is_empty() && router.read_exact(&mut index).is_ok() {
            if let Some((index, _)) = parcels.remove_entry(&u32::from_ne_bytes(index)) {
                release(index);
            }
        }
    }
    let is_taken = parcels.is_empty();
    parcels.into_keys().for_each(release);
    is_taken
}

fn offer(router: &UnixStream, parcels: &BTreeMap<u32, Parcel>) -> Result<()> {
    ensure!(is_trusted(&getsockopt(router, PeerCredentials)?));
    router.set_read_timeout(Some(LOADING_TIME))?;
    router.set_write_timeout(Some(LOADING_TIME))?;
    for (&index, Parcel { memory, owns_clsact }) in parcels {
        let label: Label = [index, Steering::LAYOUT, (*owns_clsact).into()].map(u32::to_ne_bytes);
        let (bytes, maps) =
            ([IoSlice::new(label.as_flattened())], memory.maps().map(|map| map.as_raw_fd()));
        let maps = [ControlMessage::ScmRights(&maps)];
        sendmsg::<()>(router.as_raw_fd(), &bytes, &maps, MsgFlags::MSG_NOSIGNAL, None)?;
    }
    Ok(router.shutdown(Shutdown::Write)?)
}

/// What an earlier router has left. If it is dropped, the keeper goes on waiting for another.
#[derive(Default)]
pub struct Legacy {
    keeper: Option<UnixStream>,
    parcels: BTreeMap<u32, Parcel>,
}

impl Legacy {
    /// Takes it from this namespace's keeper, if there is one.
    pub fn take() -> Self {
        let mut keepers = Role::Keeper.holders().into_iter();
        let Some(keeper) = keepers.find(|one| is_trusted(&one.credentials)) else {
            return Self::default();
        };
        let mut legacy = Self { keeper: Some(keeper.stream), parcels: BTreeMap::new() };
        while let Some((label, maps)) = legacy.keeper.as_ref().and_then(receive) {
            let [index, layout, owns_clsact] = label.map(u32::from_ne_bytes);
            match open(layout, maps) {
                Ok(memory) => {
                    let parcel = Parcel { memory: memory.into(), owns_clsact: owns_clsact != 0 };
                    legacy.parcels.insert(index, parcel);
                }
                Err(error) => {
                    warn!("connections that are already open get no windows: {error:#}");
                    legacy.answer(index);
                }
            }
        }
        legacy
    }

    /// That of an interface, while its old programs are still attached.
    pub fn parcel(&self, index: u32) -> Option<&Parcel> {
        self.parcels.get(&index)
    }

    /// Has the keeper take an interface's old programs off.
    pub fn release(&mut self, index: u32) {
        if self.parcels.remove(&index).is_some() {
            self.answer(index);
        }
    }

    /// Has it take off all that are left.
    pub fn release_all(&mut self) {
        std::mem::take(&mut self.parcels).into_keys().for_each(|index| self.answer(index));
        self.keeper = None;
    }

    fn answer(&self, index: u32) {
        // A keeper that has gone holds nothing any more.
        let _ = self.keeper.as_ref().map(|mut keeper| keeper.write_all(&index.to_ne_bytes()));
    }
}

fn receive(keeper: &UnixStream) -> Option<(Label, Vec<OwnedFd>)> {
    keeper.set_read_timeout(Some(ANSWER_TIME)).ok()?;
    // Another layout may have more arrays.
    let (mut label, mut room) = (Label::default(), cmsg_space!([SteerMaps; 8]));
    let mut bytes = [IoSliceMut::new(label.as_flattened_mut())];
    let flags = MsgFlags::MSG_CMSG_CLOEXEC;
    let message = recvmsg::<()>(keeper.as_raw_fd(), &mut bytes, Some(&mut room), flags).ok()?;
    let Some(ControlMessageOwned::ScmRights(maps)) = message.cmsgs().ok()?.next() else {
        return None;
    };
    // SAFETY: the kernel has just made these descriptors for this process.
    Some((label, maps.into_iter().map(|map| unsafe { OwnedFd::from_raw_fd(map) }).collect()))
}

/// Maps a parcel's memory, and has its last terms hold until the new controllers run.
fn open(layout: u32, maps: Vec<OwnedFd>) -> Result<SteerMemory> {
    let maps = maps.try_into().ok().filter(|_| layout == Steering::LAYOUT);
    let maps = maps.ok_or_else(|| {
        anyhow!("the last router's table has layout {layout}, and this one's {}", Steering::LAYOUT)
    })?;
    let memory = SteerMemory::of(maps).context("cannot use the last router's table")?;
    let [now, time] = [system::now(), KEEPING_TIME].map(|time| time.as_nanos() as u64);
    for terms in Way::BOTH.map(|way| memory.steering().terms(way)) {
        if terms.hold_at(now.saturating_sub(time)) {
            terms.expires.set(now + time);
        }
    }
    Ok(memory)
}
