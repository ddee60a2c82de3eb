//! A router's keys. Each is declared once, in [`KEYS`]. The flags, the configuration file, a scenario's
//! `[router]`, sweeps and the command lines of the lab's routers all follow from that table.
//!
//! ```
//! use rcp_laws::{Settings, keys::{Reader, RouterKeys}};
//!
//! let mut keys = RouterKeys::default();
//! keys.set("queue_weight", "0.022")?;
//! keys.set("observe", "true")?;
//! assert_eq!(keys.flags(Reader::Router.keys()), ["--observe", "--queue-weight=0.022"]);
//!
//! let settings = Settings::from_keys("100mbit".parse()?, keys)?;
//! assert!(settings.extra.observe());
//! # Ok::<(), Box<dyn std::error::Error>>(())
//! ```

mod declare;
mod format;
mod key;
mod table;
mod values;

pub use self::{
    format::{boolean, number},
    key::{FlagForm, Key, Reader},
    table::{ExtraKeys, KEYS, RouterKeys},
};
