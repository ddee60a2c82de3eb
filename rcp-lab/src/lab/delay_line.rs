//! The path back from receivers to senders: two tun devices, and a thread that holds each packet
//! for its group's round-trip time.
//!
//! The laws depend only on the sum of the delays around the loop, so the whole of it is here, where
//! the packets are few and small. It needs no netem, which some kernels lack.

use std::{
    collections::BTreeMap,
    io::{self, PipeReader, PipeWriter},
    os::{fd::AsFd, unix::thread::JoinHandleExt},
    thread::{self, JoinHandle},
    time::{Duration, Instant},
};

use anyhow::Result;
use nix::{
    errno::Errno,
    poll::{PollFd, PollFlags, ppoll},
    sys::prctl,
};
use tun_rs::{DeviceBuilder, SyncDevice};

use super::{Namespace, addresses};
use crate::advice::Advise;

/// The device's name at both ends.
pub const DEVICE: &str = "back";
/// What the kernel holds while the thread is not running.
const DEVICE_QUEUE_PACKETS: u32 = 10_000;
/// Packets read before those that are due get their turn.
const BATCH: usize = 64;

/// The running line. Dropping it stops the thread and removes the devices.
pub struct DelayLine(Option<(PipeWriter, JoinHandle<()>)>);

impl DelayLine {
    /// Starts to carry packets, each after the delay of the group that it is addressed to.
    pub fn start(from: &Namespace, to: &Namespace, delays: Vec<Duration>) -> Result<Self> {
        let open = || {
            let builder = DeviceBuilder::new().name(DEVICE).with(|linux| {
                linux.tx_queue_len(DEVICE_QUEUE_PACKETS);
            });
            let fixes = [
                (libc::ENOENT, "make /dev/net/tun, or pass it into this container"),
                (libc::ENODEV, "run `modprobe tun`"),
            ];
            let device = builder.build_sync().advise("cannot make a tun device", &fixes)?;
            device.set_nonblocking(true)?;
            Ok(device)
        };
        let (input, output) = (from.enter(open)?, to.enter(open)?);
        let (stopped, stop) = io::pipe()?;
        let thread = thread::Builder::new().name("delay line".into());
        Ok(Self(Some((stop, thread.spawn(move || carry(&input, &output, &delays, &stopped))?))))
    }

    /// Puts it ahead of every ordinary program, if it may. A wire does not wait for its hosts' programs, but
    /// on busy CPUs this thread would, for several times a short round trip.
    pub fn put_first(&self) {
        let Some((_, thread)) = &self.0 else { return };
        // SAFETY: the thread has not been joined, all zeros are a valid `sched_param`, and the call only reads that.
        unsafe {
            let mut parameter: libc::sched_param = std::mem::zeroed();
            parameter.sched_priority = 1;
            libc::pthread_setschedparam(thread.as_pthread_t() as _, libc::SCHED_FIFO, &parameter);
        }
    }
}

fn carry(input: &SyncDevice, output: &SyncDevice, delays: &[Duration], stopped: &PipeReader) {
    let _ = prctl::set_timerslack(1_000);
    // By when they are due, then in their order of arrival.
    let mut held: BTreeMap<(Instant, u64), Vec<u8>> = BTreeMap::new();
    let mut arrivals = 0;
    let mut buffer = [0; 2048];
    loop {
        let sleep = held
            .first_key_value()
            .map(|((due, _), _)| due.saturating_duration_since(Instant::now()));
        let mut ready =
            [input.as_fd(), stopped.as_fd()].map(|fd| PollFd::new(fd, PollFlags::POLLIN));
        let polled = ppoll(&mut ready, sleep.map(Into::into), None);
        if polled.is_err_and(|error| error != Errno::EINTR) || ready[1].any() == Some(true) {
            return;
        }
        for _ in 0..if ready[0].any() == Some(true) { BATCH } else { 0 } {
            let Ok(len) = input.recv(&mut buffer) else { break };
            let packet = &buffer[..len];
            if let Some(delay) = addresses::group_of(packet).and_then(|group| delays.get(group)) {
                arrivals += 1;
                held.insert((Instant::now() + *delay, arrivals), packet.to_vec());
            }
        }
        let now = Instant::now();
        while let Some(first) = held.first_entry().filter(|first| first.key().0 <= now) {
            // A packet that the kernel refuses is a lost packet.
            let _ = output.send(&first.remove());
        }
    }
}

impl Drop for DelayLine {
    fn drop(&mut self) {
        if let Some((stop, thread)) = self.0.take() {
            drop(stop);
            let _ = thread.join();
        }
    }
}
