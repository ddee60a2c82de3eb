//! What `fetch` and `serve` share: their sockets, the request, which is one big-endian `u64`, and the
//! moving of data that nobody reads.

use std::{io, net::SocketAddr, os::fd::AsRawFd};

use anyhow::Result;
use socket2::{Domain, Socket, Type};
use tokio::{io::AsyncWriteExt, net::TcpStream};

use crate::advice::Advise;

/// The low bits are the size. A larger number than these flags allow is a download without end.
const KEEP: u64 = 1 << 62;
const UPLOAD: u64 = 1 << 61;
/// No transfer of this size ever ends.
pub const ENDLESS: u64 = UPLOAD - 1;

/// The receipt of an upload, and the first byte of a download on a kept connection. A server that knows
/// neither takes the flags for a size, and sends zeros.
pub const UNDERSTOOD: u8 = 1;

/// The most that one write holds.
const CHUNK: usize = 1 << 18;
static FILLING: [u8; CHUNK + 1] = {
    let mut filling = [0; CHUNK + 1];
    filling[0] = UNDERSTOOD;
    filling
};

/// One transfer.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct Request {
    /// Its size.
    pub bytes: u64,
    /// Whether the client sends them. The server then answers with one byte once it has them all.
    pub is_upload: bool,
    /// Whether another request may follow. If not, the server closes.
    pub keeps: bool,
}

impl Request {
    /// The word that asks for it.
    pub fn encode(self) -> u64 {
        let flag = |is_on, flag| if is_on { flag } else { 0 };
        self.bytes.min(ENDLESS) | flag(self.is_upload, UPLOAD) | flag(self.keeps, KEEP)
    }

    /// What any word asks for.
    pub fn decode(word: u64) -> Self {
        let word = if word > KEEP | UPLOAD | ENDLESS { ENDLESS } else { word };
        Self { bytes: word & ENDLESS, is_upload: word & UPLOAD != 0, keeps: word & KEEP != 0 }
    }
}

/// How a socket sends, where that is not as the host has it.
#[derive(Clone)]
pub struct Sending {
    pub congestion: Option<String>,
    pub notsent_lowat_bytes: Option<u32>,
}

/// A TCP socket for an address.
pub fn socket(address: SocketAddr, sending: &Sending) -> Result<Socket> {
    let socket = Socket::new(Domain::for_address(address), Type::STREAM.nonblocking(), None)?;
    socket.set_tcp_nodelay(true)?;
    if let Some(name) = &sending.congestion {
        let fixes = [
            (libc::ENOENT, &*format!("check its name, or run `modprobe tcp_{name}` as root")),
            (libc::EPERM, "run as root, or add it to net.ipv4.tcp_allowed_congestion_control"),
        ];
        let what = format!("cannot use the congestion control {name:?}");
        socket.set_tcp_congestion(name.as_bytes()).advise(&what, &fixes)?;
    }
    if let Some(bytes) = sending.notsent_lowat_bytes {
        socket.set_tcp_notsent_lowat(bytes)?;
    }
    Ok(socket)
}

/// Writes some of so many zeros, and returns how many. If it `confirms`, the first is [`UNDERSTOOD`].
pub async fn write_some(stream: &mut TcpStream, bytes: u64, confirms: bool) -> io::Result<u64> {
    let filling = &FILLING[usize::from(!confirms)..][..bytes.min(CHUNK as u64) as usize];
    Ok(stream.write(filling).await? as u64)
}

/// Throws away some of so many bytes without copying them, and returns how many.
pub async fn discard_some(stream: &TcpStream, bytes: u64) -> io::Result<u64> {
    let discard = || {
        let len = bytes.min(i32::MAX as u64) as usize;
        // SAFETY: with MSG_TRUNC, TCP writes to no buffer.
        let len =
            unsafe { libc::recv(stream.as_raw_fd(), std::ptr::null_mut(), len, libc::MSG_TRUNC) };
        u64::try_from(len).map_err(|_| io::Error::last_os_error())
    };
    match stream.async_io(tokio::io::Interest::READABLE, discard).await? {
        0 => Err(io::ErrorKind::UnexpectedEof.into()),
        len => Ok(len),
    }
}

#[cfg(test)]
mod tests {
    use proptest::{prelude::*, test_runner::RngSeed};

    use super::*;

    #[test]
    fn a_plain_count_of_bytes_is_a_download() {
        let download = |bytes| Request { bytes, is_upload: false, keeps: false };
        assert_eq!([1000, u64::MAX].map(Request::decode), [download(1000), download(ENDLESS)]);
        assert_eq!(download(1000).encode(), 1000);
    }

    proptest! {
        #![proptest_config(ProptestConfig { rng_seed: RngSeed::Fixed(1), ..Default::default() })]

        #[test]
        fn a_request_survives_its_encoding(bytes in 0..=ENDLESS, is_upload: bool, keeps: bool) {
            let request = Request { bytes, is_upload, keeps };
            prop_assert_eq!(Request::decode(request.encode()), request);
        }
    }
}
