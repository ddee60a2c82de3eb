//! XDP programs on interfaces that no packet takes.
//!
//! Before a test run, the kernel adds an XDP program to its dispatcher, and waits tens of milliseconds for that
//! to hold. One that is attached is there already, so runs that are compared can follow each other closely.

use anyhow::Result;
use aya::programs::{Program, Xdp, XdpMode};
use aya_obj::programs::XdpAttachType;

use crate::Namespace;

/// They stay until this is dropped.
pub struct Parking {
    _programs: Vec<Xdp>,
    _namespace: Namespace,
}

impl Parking {
    /// Attaches those of the `programs` that are for XDP.
    pub fn of<'a>(programs: impl Iterator<Item = &'a Program>) -> Result<Self> {
        let (namespace, mut parked, mut ids) = (Namespace::new()?, Vec::new(), Vec::new());
        for program in programs.filter(|program| matches!(program, Program::Xdp(_))) {
            let (info, name) = (program.info()?, format!("parked{}", parked.len()));
            if ids.contains(&info.id()) {
                continue;
            }
            ids.push(info.id());
            namespace.batch("ip", &format!("link add {name} type veth"))?;
            let mut handle =
                Xdp::from_program_info(info, name.clone().into(), XdpAttachType::Interface)?;
            namespace.enter(|| Ok(handle.attach(&name, XdpMode::Skb)?))?;
            parked.push(handle);
        }
        Ok(Self { _programs: parked, _namespace: namespace })
    }
}
