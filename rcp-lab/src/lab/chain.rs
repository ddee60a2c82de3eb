//! The smallest network that has a router.

use anyhow::Result;

use super::Namespace;

/// The sender's addresses in a [`Chain`].
pub const SENDER: [&str; 2] = ["198.18.1.1", "2001:2:0:1::1"];
/// The receiver's addresses in a [`Chain`].
pub const RECEIVER: [&str; 2] = ["198.18.2.2", "2001:2:0:2::2"];

/// A sender, a router and a receiver in a row. Packets enter each by `in` and leave it by `out`.
pub struct Chain {
    /// Where they come from.
    pub sender: Namespace,
    /// What forwards them, and their answers.
    pub router: Namespace,
    /// Where they go.
    pub receiver: Namespace,
}

impl Chain {
    /// Makes the namespaces, with routes for both IP versions.
    pub fn new() -> Result<Self> {
        let (sender, router, receiver) = (Namespace::new()?, Namespace::new()?, Namespace::new()?);
        for namespace in [&sender, &router, &receiver] {
            namespace.sysctl("ipv6/conf/default/accept_dad", "0")?;
        }
        let chain = Self { sender, router, receiver };
        chain.connect(1)?;
        chain.connect(2)?;
        chain.router.sysctl("ipv4/ip_forward", "1")?;
        chain.router.sysctl("ipv6/conf/all/forwarding", "1")?;
        Ok(chain)
    }

    /// Makes the first link or the second.
    pub fn connect(&self, link: u8) -> Result<()> {
        let (from, to, host, gateway) = match link {
            1 => (&self.sender, &self.router, &self.sender, 2),
            _ => (&self.router, &self.receiver, &self.receiver, 1),
        };
        from.batch("ip", &format!("link add out type veth peer name in netns {}", to.path()))?;
        for (namespace, device, end) in [(from, "out", 1), (to, "in", 2)] {
            let script = format!(
                "link set {device} up\n\
                 address add 198.18.{link}.{end}/24 dev {device}\n\
                 address add 2001:2:0:{link}::{end}/64 dev {device} nodad"
            );
            namespace.batch("ip", &script)?;
        }
        let routes = format!(
            "route add default via 198.18.{link}.{gateway}\nroute add ::/0 via 2001:2:0:{link}::{gateway}"
        );
        host.batch("ip", &routes)
    }

    /// Gives the router's outgoing link a rate.
    pub fn shape(&self, rate: &str, buffer: u32) -> Result<()> {
        let line = format!("qdisc replace dev out root tbf rate {rate} burst 4000 limit {buffer}");
        self.router.batch("tc", &line)
    }
}
