//! Each line is a command's arguments, or is refused with a message. Nothing is run.
#![no_main]

use clap::Parser;
use rcp_daemon::{check, host, router, status};
use rcp_lab::traffic;

#[derive(Parser)]
#[command(no_binary_name = true)]
enum Command {
    Router(Box<router::Args>),
    Host(host::daemon::Args),
    Exec(host::exec::Args),
    Set(status::Change),
    Check(check::Args),
    Flows(status::flows::Args),
    Send(traffic::send::Args),
    Recv(traffic::recv::Args),
    Serve(traffic::serve::Args),
    Fetch(traffic::fetch::Args),
}

libfuzzer_sys::fuzz_target!(|text: &str| {
    for line in text.lines() {
        match Command::try_parse_from(line.split(' ')) {
            // The router must understand whatever `set` sends it.
            Ok(Command::Set(change)) => {
                let sent = serde_json::to_string(&change);
                assert!(
                    sent.is_ok_and(|sent| serde_json::from_str::<status::Change>(&sent).is_ok())
                );
            }
            Ok(_) => {}
            Err(error) => assert!(!error.to_string().is_empty()),
        }
    }
});
