//! Holding the terminal, and letting go of it when it hangs up or a signal comes.
//!
//! A view can get stuck: crossterm reads a terminal that has hung up for ever, and a write waits for as long as
//! nobody reads. So the view has a thread of its own, and the process does not depend on that to end.

use std::{
    fs::File,
    io::{self, IsTerminal},
    mem,
    os::fd::AsFd,
    sync::{
        Arc,
        atomic::{AtomicBool, Ordering::Relaxed},
        mpsc::{self, RecvTimeoutError},
    },
    thread,
    time::Duration,
};

use anyhow::{Context, Result, bail, ensure};
use ratatui::{DefaultTerminal, crossterm::terminal::disable_raw_mode};

use crate::os::system;

const WATCH_TIME: Duration = Duration::from_millis(50);
/// What a view gets after a signal to give the screen back.
const TIME_TO_END: Duration = Duration::from_secs(2);

/// The terminal that this process draws on, and the one that it reads keys from.
pub struct Terminal {
    keyboard: File,
}

impl Terminal {
    pub fn find() -> Result<Self> {
        const INSTEAD: &str = "use `rcp-ctl status`, or `rcp-ctl status --json`";
        ensure!(io::stdout().is_terminal(), "top needs a terminal: {INSTEAD}");
        // crossterm makes the same choice.
        let keyboard = if io::stdin().is_terminal() {
            io::stdin().as_fd().try_clone_to_owned().map(File::from)
        } else {
            File::open("/dev/tty")
        };
        let keyboard = keyboard
            .with_context(|| format!("top has no terminal to read keys from: {INSTEAD}"))?;
        Ok(Self { keyboard })
    }

    /// A terminal that has hung up no longer answers as one.
    fn is_gone(&self) -> bool {
        !io::stdout().is_terminal() || !self.keyboard.is_terminal()
    }

    /// Runs a view on the whole screen. It is to return soon after its flag is set.
    pub fn run(
        &self,
        view: impl FnOnce(&mut DefaultTerminal, &AtomicBool) -> io::Result<()> + Send + 'static,
    ) -> Result<()> {
        let (stop, (ends, ended)) = (system::stop_flag()?, mpsc::channel());
        let flag = Arc::clone(&stop);
        thread::Builder::new()
            .spawn(move || ends.send(on_whole_screen(|screen| view(screen, &flag))))?;
        loop {
            let is_stopping = stop.load(Relaxed);
            match ended.recv_timeout(if is_stopping { TIME_TO_END } else { WATCH_TIME }) {
                _ if self.is_gone() => return Ok(()),
                Ok(shown) => return shown.context("cannot use the terminal"),
                Err(RecvTimeoutError::Disconnected) => bail!("the view has failed"),
                // This much needs no write.
                Err(RecvTimeoutError::Timeout) if is_stopping => return Ok(disable_raw_mode()?),
                Err(RecvTimeoutError::Timeout) => {}
            }
        }
    }
}

fn on_whole_screen(view: impl FnOnce(&mut DefaultTerminal) -> io::Result<()>) -> io::Result<()> {
    let shown = ratatui::try_init().and_then(|mut screen| {
        let shown = view(&mut screen);
        if screen.show_cursor().is_err() {
            // It would try again as it is dropped, and panic when it cannot print that this failed.
            mem::forget(screen);
        }
        shown
    });
    let _ = ratatui::try_restore();
    shown
}
