//! Every public item of release 0.1.0, by its path and shape. If this fails to compile, a change has broken
//! code that was written against the release: mend the change, not these files.
#![expect(dead_code, reason = "the pins are only compiled")]
#![expect(clippy::type_complexity, reason = "each signature is written out in full")]

mod common_maps;
mod common_wire;
mod ctl;
mod lab_machine;
mod lab_scenarios;
mod laws_control;
mod laws_settings;
mod laws_theory;
