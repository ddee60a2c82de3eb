//! One connection of `rcp-ctl fetch`.

use std::{
    cell::RefCell,
    io,
    net::{IpAddr, SocketAddr},
    os::fd::AsRawFd,
    time::Duration,
};

use anyhow::{Error, Result, ensure};
use rcp_daemon::system;
use tokio::{
    io::{AsyncReadExt, AsyncWriteExt},
    net::{TcpSocket, TcpStream},
    time::{sleep, timeout},
};

use super::{
    request::{self, ENDLESS, Request, Sending, UNDERSTOOD, discard_some, write_some},
    schedule::Series,
};
use crate::Repeat;

/// How often an upload looks at what has been acknowledged, unless its record asks for more.
const UPLOAD_SAMPLE_TIME: Duration = Duration::from_millis(50);
/// It looks so many times for each point of its record, which is as late as the last look.
const SAMPLES_PER_POINT: u32 = 4;

/// What all connections of one command do.
pub struct Habit {
    pub server: SocketAddr,
    pub is_upload: bool,
    pub sending: Sending,
    pub repeat: Option<Repeat>,
    /// The time between two points of a record of progress.
    pub interval: Option<Duration>,
}

/// One connection so far.
pub struct Progress {
    pub start: Duration,
    size: Option<u64>,
    /// The payload that has arrived.
    pub bytes: u64,
    /// When the transfer that started with the connection ended.
    pub completed: Option<Duration>,
    /// How long each later one took.
    pub repeats: Vec<Duration>,
    pub error: Option<Error>,
    pub series: Series,
}

impl Progress {
    pub fn new(start: Duration, size: Option<u64>, series: Series) -> Self {
        Self { start, size, bytes: 0, completed: None, repeats: Vec::new(), error: None, series }
    }

    fn reach(&mut self, bytes: u64) {
        self.series.fill(system::now(), self.bytes);
        self.bytes = self.bytes.max(bytes);
    }
}

pub async fn sleep_until(time: Duration) {
    let wait = time.saturating_sub(system::now());
    // Even a sleep of no length lasts until the timer's next millisecond.
    if !wait.is_zero() {
        sleep(wait).await;
    }
}

impl Habit {
    /// Connects at its time, and makes its transfers. A kept connection goes on until it is dropped.
    pub async fn run(&self, progress: &RefCell<Progress>, source: Option<IpAddr>) -> Result<()> {
        let (start, size) = (progress.borrow().start, progress.borrow().size);
        sleep_until(start).await;
        // The timer is up to a millisecond late, which is no part of the transfer.
        progress.borrow_mut().start = system::now();
        let socket = request::socket(self.server, &self.sending)?;
        if let Some(source) = source {
            socket.bind(&SocketAddr::new(source, 0).into())?;
        }
        if self.is_upload {
            // Otherwise the kernel would go on sending its buffer after the end.
            socket.set_linger(Some(Duration::ZERO))?;
        }
        let mut stream = TcpSocket::from_std_stream(socket.into()).connect(self.server).await?;
        let (is_upload, keeps) = (self.is_upload, self.repeat.is_some());
        let request = Request { bytes: size.unwrap_or(ENDLESS), is_upload, keeps };
        if matches!(self.repeat, Some(Repeat::Every(_))) {
            // A real client says hello, and the server waits only so long for that.
            self.transfer(&mut stream, Request { bytes: 0, ..request }, progress).await?;
        } else {
            self.transfer(&mut stream, request, progress).await?;
            progress.borrow_mut().completed = Some(system::now());
        }
        while let Some(repeat) = self.repeat {
            sleep_until(start + repeat.next(system::now().saturating_sub(start))).await;
            let asked = system::now();
            self.transfer(&mut stream, request, progress).await?;
            progress.borrow_mut().repeats.push(system::now() - asked);
        }
        Ok(())
    }

    async fn transfer(
        &self,
        stream: &mut TcpStream,
        request: Request,
        progress: &RefCell<Progress>,
    ) -> Result<()> {
        stream.write_u64(request.encode()).await?;
        let mut moved = progress.borrow().bytes;
        let end = moved + request.bytes.min(ENDLESS);
        if !request.is_upload {
            let mut first = [0];
            if request.keeps && moved < end && stream.peek(&mut first).await? > 0 {
                check_understood(first[0])?;
            }
            while moved < end {
                moved += discard_some(stream, end - moved).await?;
                progress.borrow_mut().reach(moved);
            }
            return Ok(());
        }
        let sample_time = self.interval.map_or(UPLOAD_SAMPLE_TIME, |time| time / SAMPLES_PER_POINT);
        loop {
            if moved < end && stream.try_read(&mut [0]).is_ok_and(|len| len > 0) {
                // No receipt comes before the last byte.
                return check_understood(0);
            } else if moved < end {
                let written = timeout(sample_time, write_some(stream, end - moved, false)).await;
                moved += written.unwrap_or(Ok(0))?;
            } else if let Ok(receipt) = timeout(sample_time, stream.read_u8()).await {
                check_understood(receipt?)?;
                progress.borrow_mut().reach(end);
                return Ok(());
            }
            progress.borrow_mut().reach(moved.saturating_sub(unacknowledged(stream)?));
        }
    }
}

fn check_understood(byte: u8) -> Result<()> {
    ensure!(byte == UNDERSTOOD, "its rcp-ctl is too old for --upload, --pause and --every");
    Ok(())
}

/// The bytes that have been written to a socket, and that its peer has not acknowledged.
fn unacknowledged(stream: &TcpStream) -> io::Result<u64> {
    let mut bytes: libc::c_int = 0;
    // SAFETY: the request writes one integer.
    match unsafe { libc::ioctl(stream.as_raw_fd(), libc::TIOCOUTQ, &raw mut bytes) } {
        0 => Ok(bytes as u64),
        _ => Err(io::Error::last_os_error()),
    }
}
