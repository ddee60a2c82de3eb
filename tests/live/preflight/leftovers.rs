//! XDP programs that an earlier router has kept.

use std::{fs, os::unix::fs::PermissionsExt};

use super::{AS_THE_UNIT, check, sentences, warnings};
use crate::{configuration::file, datagrams::*, hooks::programs, support::*};

#[test]
fn a_forwarder_that_was_kept_ends_with_the_next_router() {
    needs_root!();
    let (_alone, chain) = (alone(), Chain::new().unwrap());
    crate::faults::with_bpf_file_system(|folder| {
        crate::forwarding::prepare(&chain);
        assert!(!is_stamped(&chain, RECEIVER[0]), "this finds the neighbour");
        let keep = format!("--keep-xdp={}/rcp", folder.display());
        for next in ["out=1gbit".to_owned(), format!("in=1gbit --hook xdp {keep}")] {
            drop(router(
                &chain.router,
                &format!("in=1gbit out=1gbit --xdp-forward --force {keep}"),
            ));
            filter(&chain, FORWARDED, "drop");
            let (receiver, address) = listen(&chain, RECEIVER[0]);
            receiver.set_read_timeout(Some(std::time::Duration::from_millis(300))).unwrap();
            let passes = || {
                connect(&chain.sender, address).send(&payload(100)).unwrap();
                receiver.recv(&mut [0; 100]).is_ok()
            };
            wait_for("the kept program to pass the firewall", passes);

            let (_file, flag) = file("link = [{ interface = 'out', rate = '1G' }]");
            let doubts = sentences(&check(&chain.router, &flag).1, "warn").concat();
            assert!(doubts.contains("bypasses the firewall"), "{doubts}");
            let process = router(&chain.router, &next);
            assert!(process.stderr().unwrap().contains("out: detached the XDP program"));
            assert!(!passes(), "{next}");
            drop(process);
            let _ = fs::remove_dir_all(folder.join("rcp"));
        }
    });
}

#[test]
fn a_forwarder_that_cannot_be_detached_is_refused_or_else_suspected() {
    needs_root!();
    let (_alone, chain) = (alone(), Chain::new().unwrap());
    let (_file, flag) = file("link = [{ interface = 'out', rate = '1G' }]");
    crate::faults::with_bpf_file_system(|folder| {
        let pins = folder.join("rcp");
        drop(router(
            &chain.router,
            &format!("in=1gbit --xdp-forward --keep-xdp={}", pins.display()),
        ));
        fs::set_permissions(&pins, fs::Permissions::from_mode(0o555)).unwrap();
        let run = |script: &str, verb: &str| {
            let mut command = command(&chain.router, "unshare", "--mount sh -c");
            command.arg(format!("{script} {BINARY} {verb} {flag}"));
            command
        };
        let found = |script: &str| {
            let output = run(script, "check --json").output().unwrap();
            let mut all: serde_json::Value = serde_json::from_slice(&output.stdout).unwrap();
            let all: Vec<_> = serde_json::from_value(all["checks"].take()).unwrap();
            ["fail", "warn"].map(|level| sentences(&all, level).concat())
        };
        let (blind, lesser) =
            (format!("umount {}", folder.display()), format!("exec setpriv {AS_THE_UNIT}"));
        for (script, words) in [
            (&format!("{blind} && exec"), "its pin is out of sight"),
            (&lesser, "may not detach it"),
        ] {
            assert_refused(&mut run(script, "router"), &[words]);
            assert!(found(script)[0].contains(words), "{words}");
        }

        // It could be any other XDP program, beside which a router has to run.
        let (script, words) = (format!("{blind} && {lesser}"), "could route past the firewall");
        let [failures, doubts] = found(&script);
        assert!(failures.is_empty() && doubts.contains(words), "{failures} {doubts}");
        let _router = daemon(&mut run(&script, "router"), words);
        assert!(warnings(&chain.router).concat().contains(words));
        assert_eq!(programs(&chain.router, "in"), 1);
    });
}
