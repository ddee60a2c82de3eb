//! Connections to the guest's echo service, and what the kernel says of their two ends.

use std::{
    io::{Read, Write},
    net::TcpStream,
    process::Command,
    sync::{
        Arc,
        atomic::{AtomicBool, AtomicUsize, Ordering::Relaxed},
    },
    thread::{self, JoinHandle},
    time::Duration,
};

use fastrand::Rng;
use rcp_lab::Namespace;
use socket2::SockRef;

use crate::machine::{PATIENCE, wait_for};

/// The address that `eth0` gets after the boot.
pub const SERVER: &str = "198.18.0.1";
const PORT: u16 = 7;
const BLOCK: usize = 1024;
/// What a transfer keeps under way, so that the server always has more to send.
const BLOCKS_AHEAD: usize = 48;
/// That of Debian's kernels.
const STOCK_CONTROL: &str = "cubic";

/// One whose every byte is checked when it returns.
pub struct Connection {
    stream: TcpStream,
    sent: Rng,
    expected: Rng,
    ends: Ends,
}

impl Connection {
    /// It has said hello, and had its answer.
    pub fn open(client: &Namespace) -> Self {
        let mut stream = None;
        wait_for("the echo service", || {
            stream = client.enter(|| Ok(TcpStream::connect((SERVER, PORT))?)).ok();
            stream.is_some()
        });
        let stream = stream.unwrap();
        stream.set_read_timeout(Some(PATIENCE)).unwrap();
        stream.set_write_timeout(Some(PATIENCE)).unwrap();
        // Once it is dropped, it leaves the link to the next.
        SockRef::from(&stream).set_linger(Some(Duration::ZERO)).unwrap();
        let ends = Ends { client: client.clone(), port: stream.local_addr().unwrap().port() };
        let mut connection =
            Self { stream, sent: Rng::with_seed(1), expected: Rng::with_seed(1), ends };
        connection.send();
        connection.receive();
        connection
    }

    pub fn ends(&self) -> &Ends {
        &self.ends
    }

    /// Uses it until it is ordinary TCP.
    #[track_caller]
    pub fn wait_until_free(&mut self) {
        wait_for("a connection that was idle to be free", || {
            self.send();
            self.receive();
            self.ends.are_free()
        });
    }

    fn send(&mut self) {
        self.stream.write_all(&next_block(&mut self.sent)).expect("the connection failed");
    }

    fn receive(&mut self) {
        let mut block = [0; BLOCK];
        self.stream.read_exact(&mut block).expect("the connection stalled or failed");
        assert!(block == next_block(&mut self.expected), "other bytes came back");
    }
}

fn next_block(random: &mut Rng) -> [u8; BLOCK] {
    let mut block = [0; BLOCK];
    random.fill(&mut block);
    block
}

/// The two sockets of a connection.
#[derive(Clone)]
pub struct Ends {
    client: Namespace,
    /// The client's.
    port: u16,
}

impl Ends {
    /// What `ss` says of the client's, and of the server's.
    fn describe(&self) -> [String; 2] {
        [(self.client.command("ss"), "sport"), (Command::new("ss"), "dport")].map(
            |(mut ss, side)| {
                let output =
                    ss.args(["-Htin", &format!("{side} = {}", self.port)]).output().unwrap();
                let text = String::from_utf8(output.stdout).unwrap();
                assert!(
                    text.starts_with("ESTAB") && text.contains(" pacing_rate "),
                    "{side}: {text}"
                );
                text
            },
        )
    }

    pub fn has_a_ceiling(&self) -> bool {
        self.describe().iter().any(|end| is_capped(end))
    }

    fn are_free(&self) -> bool {
        let is_free = |end: &String| {
            !is_capped(end) && end.split_whitespace().any(|word| word == STOCK_CONTROL)
        };
        self.describe().iter().all(is_free)
    }
}

impl Drop for Ends {
    /// Shows them when the test fails.
    fn drop(&mut self) {
        if thread::panicking() {
            for mut ss in [self.client.command("ss"), Command::new("ss")] {
                let _ =
                    ss.args(["-Htin", &format!("sport = {0} or dport = {0}", self.port)]).status();
            }
        }
    }
}

/// `ss` writes `pacing_rate RATE/LIMIT` if there is a limit.
fn is_capped(description: &str) -> bool {
    let mut words = description.split_whitespace().skip_while(|&word| word != "pacing_rate");
    words.nth(1).unwrap().contains('/')
}

/// A connection that fills the link until it is dropped.
pub struct Transfer {
    ends: Ends,
    blocks: Arc<AtomicUsize>,
    is_over: Arc<AtomicBool>,
    thread: Option<JoinHandle<()>>,
}

impl Transfer {
    pub fn start(mut connection: Connection) -> Self {
        let (blocks, is_over) = (Arc::<AtomicUsize>::default(), Arc::<AtomicBool>::default());
        let (ends, count, end) = (connection.ends.clone(), blocks.clone(), is_over.clone());
        let thread = thread::spawn(move || {
            (0..BLOCKS_AHEAD).for_each(|_| connection.send());
            while !end.load(Relaxed) {
                connection.receive();
                connection.send();
                count.fetch_add(1, Relaxed);
            }
        });
        Self { ends, blocks, is_over, thread: Some(thread) }
    }

    /// Waits until bytes that are sent from now on have come back.
    #[track_caller]
    pub fn expect_progress(&self) {
        let goal = self.blocks.load(Relaxed) + BLOCKS_AHEAD + 1;
        wait_for("the transfer to go on", || {
            assert!(!self.thread.as_ref().unwrap().is_finished(), "the transfer has failed");
            self.blocks.load(Relaxed) > goal
        });
    }

    /// Waits until the server follows the router's rate.
    #[track_caller]
    pub fn wait_for_a_ceiling(&self) {
        wait_for("the server to have a ceiling", || is_capped(&self.ends.describe()[1]));
    }

    /// Waits until it is ordinary TCP.
    #[track_caller]
    pub fn wait_until_free(&self) {
        wait_for("a transfer to be free", || self.ends.are_free());
    }
}

impl Drop for Transfer {
    fn drop(&mut self) {
        if thread::panicking() {
            return;
        }
        self.is_over.store(true, Relaxed);
        self.thread.take().unwrap().join().expect("the transfer has failed");
    }
}
