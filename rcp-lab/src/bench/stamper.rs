//! A link's loaded program with its controller, outside any router.

use anyhow::Result;
use aya::{TestRunOptions, programs::Program};
use rcp_common::{LinkState, Outcome, steer::Way};
use rcp_daemon::{
    datapath::{self, Datapath, Options},
    system,
};
use rcp_laws::{Hook, Link, Rate, Settings, Totals, Tuning};

/// A link whose rate does not expire, and whose controller ticks only when it is told to.
pub struct Stamper {
    pub datapath: Datapath,
    pub link: Link,
}

impl Stamper {
    /// This build's, for Ethernet.
    pub fn new(hook: Hook) -> Result<Self> {
        Self::load(datapath::OBJECT, Options::new(hook), Way::Out)
    }

    pub fn load(object: &[u8], options: Options, way: Way) -> Result<Self> {
        let datapath = Datapath::load_way(object, options, way)?;
        let settings = Settings::new(Rate::from_bps(100e9), Tuning::default())?;
        let link = Link::start(settings, datapath.memory().fast_path(), system::now());
        let stamper = Self { datapath, link };
        stamper.renew();
        Ok(stamper)
    }

    /// One for Ethernet, and one for bare IP.
    pub fn pair(object: &[u8], hook: Hook) -> Result<[Self; 2]> {
        let load =
            |bare_ip| Self::load(object, Options { bare_ip, ..Options::new(hook) }, Way::Out);
        Ok([load(false)?, load(true)?])
    }

    /// Forgets the steps of past packets, and lets each request to come make one.
    pub fn renew(&self) {
        let state = self.datapath.memory().state();
        state.expires.set(u64::MAX);
        state.flows.set(1 << LinkState::FLOW_BITS);
        state.admission.requests_left.set(i64::MAX.cast_unsigned());
    }

    pub fn program(&self) -> Result<&Program> {
        self.datapath.program()
    }

    pub fn totals(&self) -> Totals {
        Totals::read(self.datapath.memory().cpus())
    }

    pub fn count(&self, outcome: Outcome) -> u64 {
        self.totals().count(outcome)
    }
}

/// The mean time of so many test runs, each of which sees the frame as the last one left it.
pub fn time(program: &Program, frame: &[u8], repeat: u32) -> Result<f64> {
    let options = TestRunOptions { data_in: Some(frame), repeat, ..Default::default() };
    Ok(datapath::test_run(program, options)?.duration.as_nanos() as f64)
}
