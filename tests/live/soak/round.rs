//! One round of disturbances. Each must show in `status`, and the round leaves all as it found it.

use std::{
    sync::atomic::{AtomicBool, Ordering::Relaxed},
    thread,
    time::{Duration, Instant},
};

use anyhow::{Context, Result, ensure};
use nix::sys::signal::Signal;
use rcp_lab::Interrupted;
use serde_json::Value;

use super::{
    DOWN, UP,
    daemons::{Daemons, HOST_PORT, ROUTER_PORT, Settings, USUAL, link},
    traffic::Traffic,
};
use crate::access_line::{AccessLine, route, wire};

/// The traffic's time between two disturbances.
const CALM: Duration = Duration::from_secs(2);
const OUTAGE: Duration = Duration::from_millis(500);
/// For a change to show.
const PATIENCE: Duration = Duration::from_secs(60);
const OTHER: Settings =
    Settings { utilization: 0.8, share: "host", max_flows: 4096, guest_mbit: 4 };

pub struct Round<'a> {
    pub line: &'a AccessLine,
    pub daemons: &'a mut Daemons,
    pub traffic: &'a Traffic<'a>,
    pub stop: &'a AtomicBool,
}

impl Round<'_> {
    pub fn run(&mut self) -> Result<()> {
        let before = self.daemons.json("status")?;
        let steps: [fn(&mut Self) -> Result<()>; 7] = [
            Self::flap,
            Self::reload,
            Self::remake_interface,
            Self::set,
            Self::reshape,
            Self::reload_a_faulty_file,
            Self::restore,
        ];
        for step in steps {
            step(self)?;
            thread::sleep(CALM);
            self.look()?;
        }
        self.expect_work_since(&before)
    }

    fn flap(&mut self) -> Result<()> {
        let (provider, _outage) = (&self.line.provider, self.traffic.hold_new_connections());
        // Its peer loses the carrier.
        provider.sysctl("ipv6/conf/line/keep_addr_on_down", "1")?;
        provider.batch("ip", "link set line down")?;
        thread::sleep(OUTAGE);
        provider.batch("ip", "link set line up")?;
        route(provider, &[2, 3], (1, 2));
        Ok(())
    }

    fn remake_interface(&mut self) -> Result<()> {
        let AccessLine { home, clients: [_, client], .. } = self.line;
        let _outage = self.traffic.hold_new_connections();
        home.batch("ip", "link delete lan1")?;
        self.expect("lan1 to be missed", |status| status["waiting"][0]["interface"] == "lan1")?;
        wire(3, [(home, "lan1"), (client, "eth0")]);
        route(client, &[], (3, 1));
        self.expect("lan1 to be attached", |status| link(status, "lan1", "out").is_object())
    }

    fn reload(&mut self) -> Result<()> {
        self.daemons.write_config(&OTHER.text())?;
        self.daemons.run("set --reload")?;
        self.expect_settings(&OTHER)
    }

    fn set(&mut self) -> Result<()> {
        self.daemons.run(&format!("set --ingress wan0={}mbit", DOWN / 2.0))?;
        self.daemons.run("set lan1 --steer false")?;
        self.expect("`set` to show", |status| {
            link(status, "wan0", "in")["capacity_bps"] == DOWN / 2.0 * 1e6
                && link(status, "lan1", "out").get("steering") == Some(&Value::Null)
        })
    }

    fn reshape(&mut self) -> Result<()> {
        self.shape(UP / 2.0)
    }

    fn shape(&mut self, mbit: f64) -> Result<()> {
        let shaper =
            format!("qdisc replace dev wan0 root tbf rate {mbit}mbit burst 3028 latency 100ms");
        self.line.home.batch("tc", &shaper)?;
        self.expect("`auto` to follow the shaper", |status| {
            link(status, "wan0", "out")["capacity_bps"] == mbit * 1e6
        })
    }

    fn reload_a_faulty_file(&mut self) -> Result<()> {
        self.daemons.write_config("no_such_key = 1")?;
        let complaint = self.daemons.run("set --reload").err().context("a faulty file passed")?;
        ensure!(complaint.to_string().contains("no_such_key"), complaint);
        Ok(())
    }

    fn restore(&mut self) -> Result<()> {
        self.shape(UP)?;
        self.daemons.write_config(&USUAL.text())?;
        self.daemons.router.signal(Signal::SIGHUP)?;
        self.expect_settings(&USUAL)
    }

    fn expect_settings(&mut self, settings: &Settings) -> Result<()> {
        self.expect("the file's settings", |status| {
            let down = link(status, "wan0", "in");
            down["target_bps"] == (DOWN * 1e6 * settings.utilization).round()
                && down["steering"]["shapes"] == true
                && down["steering"]["share"] == settings.share
                && link(status, "lan1", "out")["steering"]["max_flows"] == settings.max_flows
        })
    }

    /// Asks what an operator and a monitor would.
    fn look(&mut self) -> Result<()> {
        self.check()?;
        ensure!(self.daemons.run("status")?.contains("wan0"), "`status` does not show wan0");
        ensure!(self.daemons.json("flows")?["steered_links"].as_u64() >= Some(2), "no steering");
        ensure!(self.daemons.run("classes")?.contains("guest"), "`classes` does not show guest");
        for (port, metric) in
            [(ROUTER_PORT, "rcp_link_steer_flows{"), (HOST_PORT, "rcp_host_connections_total{")]
        {
            ensure!(self.daemons.scrape(port)?.contains(metric), "no {metric} on port {port}");
        }
        Ok(())
    }

    /// A daemon that has stopped working would stay flat too.
    fn expect_work_since(&mut self, before: &Value) -> Result<()> {
        let counters = |status: &Value| {
            let [up, down] = ["out", "in"].map(|direction| link(status, "wan0", direction));
            let host = &status["hosts"][0]["connections"];
            [
                &up["packets"]["stamped"],
                &down["packets"]["stamped"],
                &up["steering"]["lowered_windows"],
                &down["steering"]["lowered_windows"],
                &down["steering"]["waited"],
                &host["negotiated"],
                &host["follows"],
            ]
            .map(Value::as_u64)
        };
        self.expect("new stamps, lowered windows, waits and RCP connections", |status| {
            counters(status).into_iter().zip(counters(before)).all(|(now, before)| now > before)
        })
    }

    fn expect(&mut self, what: &str, holds: impl Fn(&Value) -> bool) -> Result<()> {
        let deadline = Instant::now() + PATIENCE;
        loop {
            self.check()?;
            let status = self.daemons.json("status")?;
            if holds(&status) {
                return Ok(());
            }
            ensure!(Instant::now() < deadline, "gave up waiting for {what}: {status}");
            thread::sleep(Duration::from_millis(200));
        }
    }

    fn check(&mut self) -> Result<()> {
        ensure!(!self.stop.load(Relaxed), Interrupted);
        self.daemons.check().and_then(|()| self.traffic.check())
    }
}
