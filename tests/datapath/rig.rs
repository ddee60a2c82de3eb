//! A loaded program with a controller that ticks only when told to.

use std::{env, fs, time::Duration};

use aya::TestRunOptions;
use rcp_common::{Header, LinkState, Outcome};
use rcp_ctl::{
    datapath::{self, Datapath, Options},
    frames::{self, Ip},
};
use rcp_laws::{Hook, Link, Rate, Settings, Totals, Tuning};

pub const TARGET: f64 = 95e6;

/// The programs that must behave alike.
#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Kind {
    Tc,
    Xdp,
    MultiBufferXdp,
}

pub const KINDS: [Kind; 3] = [Kind::Tc, Kind::Xdp, Kind::MultiBufferXdp];

pub struct Rig {
    pub kind: Kind,
    pub datapath: Datapath,
    pub link: Link,
}

pub fn now() -> Duration {
    nix::time::ClockId::CLOCK_MONOTONIC.now().unwrap().into()
}

/// `cargo xtask test` names a fresh compile if its toolchain is not that of the embedded object.
pub fn object() -> Vec<u8> {
    // On one CPU the tests run in turn. That is an emulated one, where reading the kernel's types is slow.
    if std::thread::available_parallelism().is_ok_and(|cpus| cpus.get() == 1) {
        datapath::promise_to_open_files_alone();
    }
    env::var_os("RCP_TEST_OBJECT").map_or(datapath::OBJECT.to_vec(), |path| fs::read(path).unwrap())
}

pub fn literal() -> Tuning {
    Tuning { literal: true, ..Tuning::default() }
}

#[track_caller]
pub fn assert_rate(header: Header, expected: f64) {
    let rate = Rate::from_code(header.rate).unwrap().bps();
    assert!((rate / expected - 1.0).abs() < 0.0007, "{rate} is not {expected}");
}

impl Rig {
    pub fn new(kind: Kind, tuning: Tuning) -> Self {
        Self::with(kind, tuning, Options::new(Hook::Tc))
    }

    /// XDP without the shortcut for ordinary packets.
    pub fn slow_path() -> Self {
        Self::with(Kind::Xdp, Tuning::default(), Options { debug: true, ..Options::new(Hook::Xdp) })
    }

    /// The kind decides the hook.
    pub fn with(kind: Kind, tuning: Tuning, options: Options) -> Self {
        Self::load(&object(), kind, tuning, options)
    }

    pub fn load(object: &[u8], kind: Kind, tuning: Tuning, options: Options) -> Self {
        let hook = if kind == Kind::Tc { Hook::Tc } else { Hook::Xdp };
        let multi_buffer = kind == Kind::MultiBufferXdp;
        let datapath =
            Datapath::load_from(object, Options { hook, multi_buffer, ..options }).unwrap();
        let settings = Settings::new(Rate::from_bps(100e6), tuning).unwrap();
        let link = Link::start(settings, datapath.memory().fast_path(), now());
        datapath.memory().state().expires.set(u64::MAX);
        Self { kind, datapath, link }
    }

    pub fn all() -> [Self; 4] {
        let [tc, xdp, multi_buffer] = KINDS.map(|kind| Self::new(kind, Tuning::default()));
        [tc, xdp, multi_buffer, Self::slow_path()]
    }

    pub fn state(&self) -> &LinkState {
        self.datapath.memory().state()
    }

    pub fn totals(&self) -> Totals {
        Totals::read(self.datapath.memory().cpus())
    }

    pub fn set_flows(&self, flows: u64) {
        self.state().flows.set(flows << LinkState::FLOW_BITS);
    }

    pub fn flows(&self) -> f64 {
        self.state().flows.get() as f64 / f64::from(1 << LinkState::FLOW_BITS)
    }

    /// Runs the program, checks that it lets the frame go on, and returns the frame.
    pub fn run(&self, frame: &[u8]) -> Vec<u8> {
        let mut out = vec![0; frame.len()];
        let options =
            TestRunOptions { data_in: Some(frame), data_out: Some(&mut out), ..Default::default() };
        let result = datapath::test_run(self.datapath.program().unwrap(), options).unwrap();
        // TC_ACT_UNSPEC and XDP_PASS.
        assert_eq!(result.return_value, if self.kind == Kind::Tc { u32::MAX } else { 2 });
        assert_eq!(result.data_size_out as usize, frame.len());
        out
    }

    /// Runs a frame, and checks that it was counted once, with its length.
    pub fn run_counted(&self, frame: &[u8]) -> (Vec<u8>, Outcome) {
        let before = self.totals();
        let out = self.run(frame);
        let after = self.totals();
        assert_eq!(after.bytes() - before.bytes(), frame.len() as u64);
        assert_eq!(after.packets.iter().sum::<u64>() - before.packets.iter().sum::<u64>(), 1);
        let counted = Outcome::ALL
            .into_iter()
            .find(|&(outcome, _)| after.count(outcome) > before.count(outcome));
        (out, counted.unwrap().0)
    }

    /// What the program makes of a header in a small TCP segment.
    pub fn stamp(&self, header: Header) -> Header {
        let out = self.run(&frames::tcp(Ip::V4, &frames::tcp_option(&header), &[]).unwrap());
        Header::from_bytes(out.last_chunk().unwrap()).unwrap()
    }
}
