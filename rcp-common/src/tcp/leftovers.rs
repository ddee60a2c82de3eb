//! Freeing a socket from the limits of a program that has gone, and whose state has gone with it.

use super::{
    own_control::{self, Kind},
    socket::{ControlName, Socket},
    window::NO_CLAMP,
};

/// Lifts the pacing limit, and says whether there was one. Nothing tells what the application's own was.
#[inline(always)]
pub fn lift_leftover_limit(socket: &mut impl Socket) -> bool {
    let has_limit = socket.pacing_limit().is_some_and(|limit| limit != u32::MAX);
    if has_limit {
        socket.set_pacing_limit(u32::MAX);
    }
    has_limit
}

/// An acknowledgement has come. Lifts the window's clamp, and says whether that could be done yet. Version
/// 0.1.0 moved each socket that it limited to Reno or CUBIC, so one that `had_limit` gets the host's `control`.
#[inline(always)]
pub fn lift_leftover_window(
    socket: &mut impl Socket,
    had_limit: bool,
    control: ControlName,
) -> bool {
    // A cut ends with the window at the threshold, which goes with the clamp.
    if socket.is_cutting_window() {
        return false;
    }
    socket.set_window_clamp(NO_CLAMP);
    if had_limit && matches!(own_control::kind(socket), Kind::LossBased) {
        socket.set_control(control);
    }
    true
}
