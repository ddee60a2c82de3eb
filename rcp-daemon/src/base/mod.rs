//! What any layer may need: faults, names, and printing.

mod fault;
#[doc(hidden)]
pub mod output;
pub mod spread;
#[doc(hidden)]
pub mod stats;
#[doc(hidden)]
pub mod text;

use rcp_common::steer::Way;

pub use self::fault::Fault;

/// What messages call the link of an interface that goes this way.
pub fn link_name(interface: &str, way: Way) -> String {
    if way == Way::In { format!("{interface} (in)") } else { interface.to_owned() }
}
