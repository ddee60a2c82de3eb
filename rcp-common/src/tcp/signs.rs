//! What the TCP program tells its owner beside the counters of [`crate::HostEvent`].

use crate::Word;

/// Something that shows whether the program has an effect, or still has one.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[repr(u32)]
#[non_exhaustive]
pub enum Sign {
    /// Sockets that bear a limit of RCP's now.
    Limited,
    /// Headers that arrived after a handshake with a link's stamp or its echo.
    Stamped,
    /// Those that arrived with neither.
    Unstamped,
    /// Connections with other hosts whose handshake brought no option.
    Plain,
    /// Callbacks that were asked for, and have not come.
    Awaited,
    /// Connections that another copy of the program had taken.
    Taken,
    /// Connections with RCP whose listener could not answer it.
    Late,
    /// Sockets that were freed from the limits of a program that has gone.
    Freed,
}

/// One cache line.
type Counts = [Word; 8];

/// The counts of each [`Sign`], in memory that the program's owner maps too.
#[derive(Debug)]
#[repr(C)]
pub struct Signs {
    /// Some are counted for each packet, so CPUs do not share them.
    by_cpu: [Counts; 64],
    has_neighbours: Word,
    has_followers: Word,
}

impl Signs {
    /// Adds to a count.
    #[inline(always)]
    pub fn add(&self, cpu: u32, sign: Sign, amount: i64) {
        self.by_cpu[cpu as usize % self.by_cpu.len()][sign as usize]
            .fetch_add(amount.cast_unsigned());
    }

    /// A count over all CPUs.
    pub fn total(&self, sign: Sign) -> i64 {
        let counts = self.by_cpu.iter().map(|counts| counts[sign as usize].get().cast_signed());
        counts.fold(0, i64::wrapping_add)
    }

    /// Whether other sockops programs see the same sockets.
    #[inline(always)]
    pub fn has_neighbours(&self) -> bool {
        self.has_neighbours.get() != 0
    }

    /// Whether any of them is on a cgroup above, and so runs after this one.
    #[inline(always)]
    pub fn has_followers(&self) -> bool {
        self.has_followers.get() != 0
    }

    /// Tells the program both.
    pub fn set_neighbours(&self, has_any: bool, has_followers: bool) {
        self.has_neighbours.set(has_any.into());
        self.has_followers.set(has_followers.into());
    }
}
