//! Warnings and advice that are true of what happened.

use std::{fs, net::UdpSocket, process::Command};

use crate::support::*;

#[test]
fn a_workload_that_misses_its_load_says_so() {
    let folder = tempfile::tempdir().unwrap();
    let scenario = "duration = '1s'\nlink = [{ name = 'l', rate = '10mbit', rtt = '10ms' }]\n\
                    flow = [{ route = ['l'], tcp = 'rcp', load = 0.5, sizes = 'sizes.txt' }]";
    fs::write(folder.path().join("s.toml"), scenario).unwrap();
    let run = |sizes, args: &[&str]| {
        fs::write(folder.path().join("sizes.txt"), sizes).unwrap();
        let output = Command::new(BINARY)
            .args(["sim", "s.toml"])
            .args(args)
            .current_dir(&folder)
            .output()
            .unwrap();
        assert!(output.status.success(), "{output:?}");
        [output.stdout, output.stderr]
            .map(|text| String::from_utf8(text).unwrap().contains("not the 0.50 that"))
    };
    // Half of the bytes are in one flow of a million.
    let heavy = "10000 0\n10000 99.9999\n2e10 100\n";
    assert_eq!(run(heavy, &[]), [true, true]);
    assert_eq!(run(heavy, &["--json", "--sweep", "seed=1,2"]), [false, true]);
    assert_eq!(run("0 0\n20000 100\n", &[]), [false, false]);
}

#[test]
fn advice_follows_from_the_error() {
    needs_root!();
    let (_alone, chain) = (alone(), Chain::new().unwrap());
    let _holder = chain.sender.enter(|| Ok(UdpSocket::bind("198.18.1.1:7")?)).unwrap();
    for (args, words) in [
        ("recv --listen 198.18.1.1:7", "stop what holds it"),
        ("recv --listen 198.18.1.9:7", "one of this machine's addresses"),
        ("serve --listen 198.18.1.9:7", "one of this machine's addresses"),
        ("fetch 198.18.2.2", "run `rcp-ctl serve` on it"),
    ] {
        assert_refused(&mut rcp(&chain.sender, args), &[words]);
    }
    let unreachable = rcp(&chain.router, "fetch 198.19.0.1").output().unwrap();
    let error = String::from_utf8(unreachable.stderr).unwrap();
    assert!(error.contains("unreachable") && !error.contains("rcp-ctl serve"), "{error}");
}
