//! Random headers, for the property tests of several crates.

use proptest::prelude::*;
use rcp_common::{Flags, Header, RateCode, RttCode, Signal, WeightCode};

/// Headers with these fields, and with any weight and echo.
pub fn headers_of(
    signal: impl Strategy<Value = u8>,
    flags: impl Strategy<Value = u8>,
    hop: impl Strategy<Value = u8>,
    rate: impl Strategy<Value = u16>,
    rtt: impl Strategy<Value = u16>,
) -> impl Strategy<Value = Header> {
    (signal, flags, any::<u8>(), hop, rate, rtt, any::<u16>()).prop_map(
        |(signal, flags, weight, hop, rate, rtt, echo)| Header {
            signal: Signal(signal),
            flags: Flags(flags),
            weight: WeightCode(weight),
            hop,
            rate: RateCode(rate),
            rtt: RttCode(rtt),
            echo: RateCode(echo),
        },
    )
}
