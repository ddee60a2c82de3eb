//! Any bytes, as netlink attributes or as BTF, give only what is in them.
#![no_main]

use rcp_daemon::{host::offset_in_btf, netlink};

libfuzzer_sys::fuzz_target!(|bytes: &[u8]| {
    for kind in 0..4 {
        let values: Vec<_> = netlink::all_of(bytes, kind).collect();
        assert!(values.iter().map(|value| 4 + value.len()).sum::<usize>() <= bytes.len());
        let again: Vec<_> = values.iter().flat_map(|value| netlink::encode(kind, value)).collect();
        assert!(netlink::all_of(&again, kind).eq(values));
        if let Some(value) = netlink::find(bytes, &[kind, 1, 2]) {
            assert!(!netlink::text(value).contains('\0'));
            assert_eq!(netlink::u64_at(value, 4).is_some(), value.len() >= 12);
        }
    }
    if offset_in_btf(bytes, "sock", "ab").is_some() {
        assert!(bytes.windows(5).any(|name| name == b"sock\0"));
    }
});
