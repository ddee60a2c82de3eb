//! nginx and curl.

use std::{
    fs,
    net::{IpAddr, SocketAddr},
    process::Command,
};

use rcp_lab::Namespace;
use serde_json::Value;
use tempfile::TempDir;

use crate::support::*;

/// nginx, serving one file of random bytes.
pub struct Site {
    _nginx: Watched,
    folder: TempDir,
    content: Vec<u8>,
    url: String,
}

/// What curl measured, and what `exec` counted if it ran curl.
pub struct Fetched {
    pub seconds: f64,
    pub connect_seconds: f64,
    pub counts: Value,
}

impl Site {
    /// Serves under `rcp-ctl exec` for "rcp", and with that congestion control for any other `tcp`.
    pub fn start(namespace: &Namespace, tcp: &str, host: IpAddr, bytes: usize) -> Self {
        if tcp != "rcp" {
            by_route(namespace, tcp);
        }
        let mut nginx = under(tcp, namespace, tool("nginx"));
        let folder = tempfile::tempdir().unwrap();
        let mut content = vec![0; bytes];
        fastrand::Rng::with_seed(1).fill(&mut content);
        fs::write(folder.path().join("file"), &content).unwrap();
        let address = SocketAddr::new(host, 8080);
        let temporary = ["client_body", "proxy", "fastcgi", "uwsgi", "scgi"]
            .map(|kind| format!("{kind}_temp_path tmp;"));
        let config = format!(
            "daemon off; master_process off; pid pid; events {{}}
             http {{ access_log off; sendfile on; {} server {{ listen {address}; root .; }} }}",
            temporary.concat()
        );
        fs::write(folder.path().join("config"), config).unwrap();
        nginx.args(["-e", "stderr", "-c", "config", "-p"]).arg(folder.path());
        let process = Watched::spawn(&mut nginx);
        wait_for_port(namespace, address.port());
        Self { _nginx: process, folder, content, url: format!("http://{address}/file") }
    }

    /// Fetches the file with curl, and checks every byte.
    pub fn fetch(&self, namespace: &Namespace, tcp: &str) -> Fetched {
        self.fetch_with(under(tcp, namespace, "curl"))
    }

    pub fn fetch_with(&self, mut curl: Command) -> Fetched {
        let copy = self.folder.path().join("copy");
        curl.args([
            "-sSf",
            "--noproxy",
            "*",
            "-m",
            "100",
            "-w",
            "%{time_total} %{time_connect}",
            &self.url,
            "-o",
        ]);
        let output = curl.arg(&copy).output().unwrap();
        let log = String::from_utf8(output.stderr).unwrap();
        assert!(output.status.success(), "{log}");
        assert!(fs::read(copy).unwrap() == self.content, "the bytes differ");
        let times = String::from_utf8(output.stdout).unwrap();
        let (total, connect) = times.split_once(' ').unwrap();
        let counts = log
            .split_once("connections: ")
            .map(|(_, counts)| serde_json::from_str(counts).unwrap());
        Fetched {
            seconds: total.parse().unwrap(),
            connect_seconds: connect.parse().unwrap(),
            counts: counts.unwrap_or_default(),
        }
    }
}

/// A namespace may take as its default only what the machine allows to all users. A route takes any.
fn by_route(namespace: &Namespace, tcp: &str) {
    let routes = stdout(&mut command(namespace, "ip", "route show"));
    let changed: Vec<_> =
        routes.lines().map(|route| format!("route change {route} congctl {tcp}")).collect();
    namespace.batch("ip", &changed.join("\n")).unwrap();
}
