//! A bound on the time that a daemon spends on what any user can ask of it.

use std::time::Duration;

use nix::time::ClockId;
use tokio::{
    sync::{Mutex, MutexGuard},
    time::{Instant, sleep_until},
};

/// Lets work take one part in so many of a CPU's time. Those that ask take turns.
pub struct Ration {
    parts: u32,
    longest_pause: Duration,
    next: Mutex<Instant>,
}

/// The right to do one piece of work now.
pub struct Turn<'a> {
    ration: &'a Ration,
    next: MutexGuard<'a, Instant>,
}

impl Ration {
    pub fn new(parts: u32) -> Self {
        Self { parts, longest_pause: Duration::MAX, next: Mutex::new(Instant::now()) }
    }

    /// For work that must not wait for longer, even if it then takes more than its part.
    pub fn pausing_at_most(self, longest_pause: Duration) -> Self {
        Self { longest_pause, ..self }
    }

    pub async fn turn(&self) -> Turn<'_> {
        let next = self.next.lock().await;
        if *next > Instant::now() {
            sleep_until(*next).await;
        }
        Turn { ration: self, next }
    }
}

impl Turn<'_> {
    pub fn spend<T>(mut self, work: impl FnOnce() -> T) -> T {
        let (start, result, end) = (cpu_time(), work(), cpu_time());
        let pause = end.saturating_sub(start) * (self.ration.parts - 1);
        *self.next = Instant::now() + pause.min(self.ration.longest_pause);
        result
    }
}

/// This thread's. By the wall's clock, a stall of the machine would be paid for many times over.
fn cpu_time() -> Duration {
    ClockId::CLOCK_THREAD_CPUTIME_ID.now().map(Duration::from).unwrap_or_default()
}

#[cfg(test)]
mod tests {
    use super::*;

    /// The time from the end of some work to the next turn.
    fn pause_after(ration: &Ration, work: impl FnOnce()) -> Duration {
        let measure = async {
            let end = ration.turn().await.spend(|| (work(), Instant::now()).1);
            let next = *ration.next.lock().await;
            assert!(ration.turn().await.spend(Instant::now) >= next);
            Ok(next - end)
        };
        crate::os::system::block_on(measure).unwrap()
    }

    #[test]
    fn work_is_followed_by_a_pause_in_proportion_however_long_it_is() {
        let work = Duration::from_millis(10);
        let spin = || {
            let start = cpu_time();
            while cpu_time() < start + work {}
        };
        assert!(pause_after(&Ration::new(20), spin) >= 19 * work);
        assert!(pause_after(&Ration::new(500).pausing_at_most(work), spin) < 100 * work);
    }

    #[test]
    fn waiting_is_no_work() {
        let wait = Duration::from_millis(100);
        assert!(pause_after(&Ration::new(20), || std::thread::sleep(wait)) < 10 * wait);
    }
}
