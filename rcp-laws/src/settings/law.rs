//! The names of the laws. What each one does is in [`crate::laws`].

crate::choice! {
    /// How links and senders share the work of congestion control.
    Law, "a law":
    /// Equation (6) of Kelly, Raina and Voice (2008): RCP for small buffers.
    Rcp = "rcp",
    /// Equation (1) of Kelly, Raina and Voice (2008): the original RCP, with the measured queue.
    Classic = "rcp-classic",
    /// Equation (38) of Kelly (2003), which is RCP without a queue term.
    FairDual = "fair-dual",
    /// Equation (29) of Kelly (2003): the price is the delay of a virtual queue.
    DelayDual = "delay-dual",
    /// Equation (9) of Kelly (2003): links mark ECN, and senders keep a window.
    Primal = "primal",
    /// The discrete law (1) of Zhang, Kang and Loguinov (2004).
    Kelly = "kelly",
    /// The Max-min Kelly Control of Zhang, Kang and Loguinov (2004).
    Mkc = "mkc",
    /// Park's (1993) control from timestamps, which has no router.
    Warp = "warp",
}
