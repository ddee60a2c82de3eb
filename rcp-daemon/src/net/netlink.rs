//! Asking the kernel over netlink.
//!
//! Callers pick the few attributes that they need. A parser of whole messages would fail on any one
//! that a newer kernel has changed, and a router asks too often to allocate for the rest.

use std::{
    io,
    os::{
        fd::{FromRawFd, IntoRawFd},
        unix::net::UnixDatagram,
    },
};

use netlink_packet_core::{
    DefaultNla, Emitable, NLM_F_ACK, NLM_F_DUMP, NLM_F_DUMP_INTR, NLM_F_ECHO, NLM_F_REQUEST,
    NLMSG_DONE, NLMSG_ERROR, NetlinkBuffer, NetlinkHeader, NlasIterator,
};
use netlink_sys::{Socket, SocketAddr};
use socket2::SockFilter;

/// The length of `struct nlmsghdr`.
pub(crate) const HEADER_LEN: usize = 16;
/// The sequence number of a request that changes nothing, though the kernel announces its answer as a change.
const POLL: u32 = u32::from_be_bytes(*b"rcp?");
/// How often to start a dump that changes keep interrupting.
const DUMP_TRIES: usize = 8;

/// A socket in the network namespace that it was opened in.
pub struct Netlink {
    socket: Socket,
    buffer: Vec<u8>,
}

impl Netlink {
    /// Opens one for a protocol such as `NETLINK_ROUTE`.
    pub fn open(protocol: i32) -> io::Result<Self> {
        let socket = Socket::new(protocol as isize)?;
        socket.connect(&SocketAddr::new(0, 0))?;
        Ok(Self::over(socket))
    }

    /// One that asks whoever is at the other end of a socket.
    fn over(socket: Socket) -> Self {
        Self { socket, buffer: Vec::with_capacity(32 << 10) }
    }

    /// Sends a request for one thing, or for `all`, and passes `each` the payload of each answer.
    pub fn ask(
        &mut self,
        kind: u16,
        all: bool,
        payload: &[u8],
        each: impl FnMut(&[u8]),
    ) -> io::Result<()> {
        self.exchange(kind, if all { NLM_F_DUMP } else { 0 }, payload, each).map(drop)
    }

    /// All that there is of a kind, as it was at one time.
    pub(crate) fn dump<T>(
        &mut self,
        kind: u16,
        payload: &[u8],
        read: impl Fn(&[u8]) -> Option<T>,
    ) -> io::Result<Vec<T>> {
        for _ in 0..DUMP_TRIES {
            let mut all = Vec::new();
            let flags = self.exchange(kind, NLM_F_DUMP, payload, |one| all.extend(read(one)))?;
            if flags & NLM_F_DUMP_INTR == 0 {
                return Ok(all);
            }
        }
        Err(io::Error::new(io::ErrorKind::Interrupted, "they change faster than they can be read"))
    }

    /// One thing, of a kind for which the kernel answers only by echoing its announcement.
    pub(crate) fn poll<T>(
        &mut self,
        kind: u16,
        payload: &[u8],
        read: impl Fn(&[u8]) -> Option<T>,
    ) -> io::Result<Option<T>> {
        let mut found = None;
        self.exchange(kind, NLM_F_ECHO | NLM_F_ACK, payload, |one| found = read(one))?;
        Ok(found)
    }

    /// Asks for a change, and waits until it is made.
    pub(crate) fn tell(&mut self, kind: u16, flags: u16, payload: &[u8]) -> io::Result<()> {
        self.exchange(kind, NLM_F_ACK | flags, payload, |_| {}).map(drop)
    }

    /// Returns the flags that any of the answers had.
    fn exchange(
        &mut self,
        kind: u16,
        flags: u16,
        payload: &[u8],
        mut each: impl FnMut(&[u8]),
    ) -> io::Result<u16> {
        let (mut header, mut seen) = (NetlinkHeader::default(), 0);
        header.length = (HEADER_LEN + payload.len()) as u32;
        (header.message_type, header.flags) = (kind, NLM_F_REQUEST | flags);
        header.sequence_number = if flags & NLM_F_ECHO == 0 { 0 } else { POLL };
        let mut request = [&[0; HEADER_LEN], payload].concat();
        header.emit(&mut request);
        self.socket.send(&request, 0)?;
        loop {
            self.buffer.clear();
            self.socket.recv(&mut self.buffer, 0)?;
            let mut rest = &self.buffer[..];
            while !rest.is_empty() {
                let message = NetlinkBuffer::new_checked(rest).map_err(io::Error::other)?;
                seen |= message.flags();
                if matches!(message.message_type(), NLMSG_DONE | NLMSG_ERROR) {
                    return match bytes_at(message.payload(), 0).map_or(0, i32::from_ne_bytes) {
                        0.. => Ok(seen),
                        code => Err(io::Error::from_raw_os_error(code.saturating_neg())),
                    };
                }
                let len = message.length() as usize;
                each(&rest[HEADER_LEN..len]);
                if flags == 0 {
                    return Ok(seen);
                }
                rest = rest.get(len.next_multiple_of(4)..).unwrap_or_default();
            }
        }
    }
}

/// A socket filter that drops the echoes of [`Netlink::poll`].
pub(crate) const WITHOUT_ECHOES: [SockFilter; 4] = {
    use libc::{BPF_ABS, BPF_JEQ, BPF_JMP, BPF_K, BPF_LD, BPF_RET, BPF_W};
    const SEQUENCE_AT: u32 = 8;
    [
        SockFilter::new((BPF_LD | BPF_W | BPF_ABS) as u16, 0, 0, SEQUENCE_AT),
        // A filter reads words as big-endian.
        SockFilter::new((BPF_JMP | BPF_JEQ | BPF_K) as u16, 0, 1, POLL.to_be()),
        SockFilter::new((BPF_RET | BPF_K) as u16, 0, 0, 0),
        SockFilter::new((BPF_RET | BPF_K) as u16, 0, 0, u32::MAX),
    ]
};

/// An attribute, to send.
pub fn encode(kind: u16, value: &[u8]) -> Vec<u8> {
    let attribute = DefaultNla::new(kind, value.to_vec());
    let mut bytes = vec![0; attribute.buffer_len()];
    attribute.emit(&mut bytes);
    bytes
}

/// The values of the attributes of one kind.
pub fn all_of(attributes: &[u8], kind: u16) -> impl Iterator<Item = &[u8]> {
    let found =
        NlasIterator::new(attributes).map_while(Result::ok).filter(move |one| one.kind() == kind);
    found.filter_map(|one| {
        let len = one.length().into();
        one.into_inner().get(4..len)
    })
}

/// The value at the end of a `path` of nested attributes.
pub fn find<'a>(attributes: &'a [u8], path: &[u16]) -> Option<&'a [u8]> {
    path.iter().try_fold(attributes, |outer, &kind| all_of(outer, kind).next())
}

/// `N` bytes of a value or of a message's own header.
pub fn bytes_at<const N: usize>(value: &[u8], at: usize) -> Option<[u8; N]> {
    value.get(at..)?.first_chunk().copied()
}

/// A `u32` there.
pub fn u32_at(value: &[u8], at: usize) -> Option<u32> {
    bytes_at(value, at).map(u32::from_ne_bytes)
}

/// A `u64` there.
pub fn u64_at(value: &[u8], at: usize) -> Option<u64> {
    bytes_at(value, at).map(u64::from_ne_bytes)
}

/// A value that is text.
pub fn text(value: &[u8]) -> String {
    String::from_utf8_lossy(value.split(|&byte| byte == 0).next().unwrap_or_default()).into_owned()
}

/// Gives `ask` a socket whose answers are these datagrams, and then errors.
pub(crate) fn answering<T>(datagrams: &[&[u8]], ask: impl FnOnce(Netlink) -> T) -> io::Result<T> {
    let (own, kernel) = UnixDatagram::pair()?;
    [&own, &kernel].into_iter().try_for_each(|end| end.set_nonblocking(true))?;
    // Those that find no room are left out.
    let _ = datagrams.iter().try_for_each(|datagram| kernel.send(datagram).map(drop));
    // SAFETY: nothing else owns the descriptor.
    Ok(ask(Netlink::over(unsafe { Socket::from_raw_fd(own.into_raw_fd()) })))
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::net::{
        canned::{message, words},
        netlink::answering,
    };

    #[test]
    fn a_dump_that_a_change_interrupts_is_repeated_but_not_for_ever() {
        let dump = |interruptions| {
            let answer = |number, flags| {
                [message(100, flags, &words(&[number])), message(NLMSG_DONE, 0, &[0; 4])].concat()
            };
            let (torn, whole) = (answer(1, NLM_F_DUMP_INTR), answer(2, 0));
            let datagrams = [vec![&torn[..]; interruptions], vec![&whole[..]]].concat();
            let ask = |mut netlink: Netlink| netlink.dump(100, &[], |one| u32_at(one, 0));
            answering(&datagrams, ask).unwrap().map_err(|error| error.kind())
        };
        assert_eq!(dump(DUMP_TRIES - 1), Ok(vec![2]));
        assert_eq!(dump(DUMP_TRIES), Err(io::ErrorKind::Interrupted));
    }
}
