//! The clients of a socket to which any local user may connect.

use std::{collections::VecDeque, rc::Rc, time::Duration};

use tokio::task::{AbortHandle, JoinSet};

use crate::os::ration::Ration;

/// Clients without privileges that may be connected at once.
const MAX_CLIENTS: usize = 64;
/// Connections that may wait to be accepted. Root's waits behind them, so they are few.
pub const BACKLOG: i32 = 128;
/// Connections alone must not keep the daemon busy either, so it pauses after so many without privileges.
const BATCH: usize = MAX_CLIENTS / 2;
const BATCH_PAUSE: Duration = Duration::from_millis(4);
/// Their answers take at most one part in this many of the time.
const TIME_PARTS: u32 = 20;
/// How long a client has for its request, and for reading the answer.
pub const PATIENCE: Duration = Duration::from_secs(5);

/// Dropping it ends them.
pub struct Clients {
    tasks: JoinSet<()>,
    /// Those without privileges, the oldest first.
    limited: VecDeque<AbortHandle>,
    /// How many of those have come since the last pause.
    batch: usize,
    pub ration: Rc<Ration>,
}

impl Clients {
    pub fn new() -> Self {
        Self {
            tasks: JoinSet::new(),
            limited: VecDeque::new(),
            batch: 0,
            ration: Rc::new(Ration::new(TIME_PARTS)),
        }
    }

    /// Serves one. If there are too many, the oldest makes way, so that idle ones keep nobody out.
    pub async fn add<T>(&mut self, client: impl Future<Output = T> + 'static, is_privileged: bool) {
        while self.tasks.try_join_next().is_some() {}
        self.limited.retain(|task| !task.is_finished());
        let task = self.tasks.spawn_local(async { drop(client.await) });
        self.limited.extend((!is_privileged).then_some(task));
        let excess = self.limited.len().saturating_sub(MAX_CLIENTS);
        self.limited.drain(..excess).for_each(|oldest| oldest.abort());
        self.batch += usize::from(!is_privileged);
        if self.batch == BATCH {
            self.batch = 0;
            tokio::time::sleep(BATCH_PAUSE).await;
        }
    }

    /// Waits after a failed `accept`: the process is out of descriptors or memory, for now.
    pub async fn pause() {
        tokio::time::sleep(Duration::from_millis(100)).await;
    }
}
