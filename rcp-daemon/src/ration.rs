//! A bound on the time that a daemon spends on what any user can ask of it.

use tokio::{
    sync::{Mutex, MutexGuard},
    time::{Instant, sleep_until},
};

/// Lets work take one part in so many of the time. Those that ask take turns.
pub struct Ration {
    parts: u32,
    next: Mutex<Instant>,
}

/// The right to do one piece of work now.
pub struct Turn<'a> {
    parts: u32,
    next: MutexGuard<'a, Instant>,
}

impl Ration {
    /// After work that had to wait for something itself, the next need not wait for longer.
    const LONGEST_PAUSE: std::time::Duration = std::time::Duration::from_millis(100);

    pub fn new(parts: u32) -> Self {
        Self { parts, next: Mutex::new(Instant::now()) }
    }

    pub async fn turn(&self) -> Turn<'_> {
        let next = self.next.lock().await;
        if *next > Instant::now() {
            sleep_until(*next).await;
        }
        Turn { parts: self.parts, next }
    }
}

impl Turn<'_> {
    pub fn spend<T>(mut self, work: impl FnOnce() -> T) -> T {
        let (start, result, end) = (Instant::now(), work(), Instant::now());
        *self.next = end + ((end - start) * (self.parts - 1)).min(Ration::LONGEST_PAUSE);
        result
    }
}

#[cfg(test)]
mod tests {
    use std::time::Duration;

    use super::*;

    #[test]
    fn work_is_followed_by_a_pause_in_proportion() -> anyhow::Result<()> {
        crate::system::block_on(async {
            let (ration, work, start) = (Ration::new(10), Duration::from_millis(2), Instant::now());
            for _ in 0..3 {
                ration.turn().await.spend(|| std::thread::sleep(work));
            }
            assert!(start.elapsed() >= 21 * work);
            Ok(())
        })
    }
}
