//! Any text is a router's configuration, or gets an error.
#![no_main]

libfuzzer_sys::fuzz_target!(|text: &str| {
    let source = rcp_daemon::source::Source { path: "router.toml", text };
    if let Ok(links) = rcp_daemon::router::check_config(&source) {
        assert!(!links.is_empty());
    }
});
