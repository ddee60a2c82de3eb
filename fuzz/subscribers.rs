//! Any two texts, with a NUL between, are an ISP's plans or get an error. Plans always fit the memory made for them.
#![no_main]

use rcp_daemon::{
    classes::{Detached, Plans, Tree},
    source::Source,
};

libfuzzer_sys::fuzz_target!(|text: &str| {
    let (devices, network) = text.split_once('\0').unwrap_or((text, "{}"));
    let [devices, network] = [devices, network].map(|text| Source { path: "file", text });
    if let Ok(plans) = Plans::parse(&devices, Some(&network)) {
        assert_eq!(Detached::new(&Tree::of(plans), 64).view().head.epoch.get(), 1);
    }
});
