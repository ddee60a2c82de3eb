//! Release 0.1.0 holds: code and command lines that were written against it still work.
#![cfg(test)]

mod flags;
