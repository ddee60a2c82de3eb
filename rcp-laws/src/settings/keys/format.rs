//! How each kind of value is read from text, and spelled so that it reads back.

use std::{fmt::Display, ops::RangeInclusive, str::FromStr, time::Duration};

use rcp_common::Framing;

use crate::{
    Rate, framing,
    units::{ParseError, expected, parse_bytes, parse_duration},
};

/// A kind of value. Whatever `read` refuses is reported at the key's flag or line.
pub(super) struct Format<T> {
    pub read: fn(&str) -> Result<T, ParseError>,
    pub spell: fn(T) -> String,
}

/// Reads a number.
pub fn number(text: &str) -> Result<f64, ParseError> {
    text.trim().parse().map_err(|_| expected(text, "a number such as 0.5"))
}

/// Reads `true` or `false`.
pub fn boolean(text: &str) -> Result<bool, ParseError> {
    let fault = |_| ParseError(format!("{text:?} is neither true nor false"));
    text.trim().to_lowercase().parse().map_err(fault)
}

/// Passes on a value that lies in `range`, and else says that `text` is not `what`.
pub(super) fn within<T: PartialOrd>(
    value: T,
    range: RangeInclusive<T>,
    text: &str,
    what: &str,
) -> Result<T, ParseError> {
    if range.contains(&value) { Ok(value) } else { Err(expected(text, what)) }
}

/// The format of a type that parses and prints itself, as those of [`crate::choice!`] do.
pub(super) const fn own<T: FromStr<Err = ParseError> + Display>() -> Format<T> {
    Format { read: str::parse, spell: |value| value.to_string() }
}

pub(super) const NUMBER: Format<f64> = Format { read: number, spell: |value| value.to_string() };

pub(super) const BOOLEAN: Format<bool> = Format { read: boolean, spell: |value| value.to_string() };

pub(super) const FRAMING: Format<Option<Framing>> =
    Format { read: framing::parse, spell: framing::spell };

pub(super) const RATE: Format<Rate> = Format {
    read: |text| {
        let rates = Rate::from_bps(1e3)..=Rate::from_bps(1e12);
        within(text.parse()?, rates, text, "a rate from 1kbit to 1tbit")
    },
    spell: |rate| rate.bps().to_string(),
};

pub(super) const STEP: Format<Duration> = Format {
    read: |text| {
        let steps = Duration::from_millis(1)..=Duration::from_secs(1);
        within(parse_duration(text)?, steps, text, "a step from 1ms to 1s")
    },
    spell: |time| format!("{}ms", 1e3 * time.as_secs_f64()),
};

pub(super) const BACKLOG: Format<u64> = Format {
    read: |text| {
        within(parse_bytes(text)?, 100..=10_000_000_000, text, "a backlog from 100 bytes to 10GB")
    },
    spell: |bytes| bytes.to_string(),
};

pub(super) const FLOWS: Format<u32> = Format {
    read: |text| {
        let what = "a number of flows from 64 to 4194304";
        let count = text.trim().replace('_', "").parse().map_err(|_| expected(text, what))?;
        within(count, 64..=rcp_common::steer::Bucket::MOST_FLOWS, text, what)
    },
    spell: |count| count.to_string(),
};
