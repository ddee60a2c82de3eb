//! What a class asks of a flow.

use std::net::SocketAddr;

use rcp_common::steer::classes::Field;
use serde::{Deserialize, Serialize};

use super::values::{self, IPV4, Values, WITH_PORTS};

/// For each [`Field`], the values that fit, unless all do.
#[derive(Clone, Debug, Default, PartialEq)]
pub struct Filter([Option<Values>; Field::ALL.len()]);

/// All that decides a flow's class.
#[derive(Clone, Copy, Debug, Serialize, Deserialize)]
#[non_exhaustive]
pub struct Connection {
    /// Its end on the router's side, before any NAT. A port of 0 is none.
    pub inner: SocketAddr,
    /// The other. Without one it fits no class that names remote addresses.
    pub remote: Option<SocketAddr>,
    /// Its IP protocol.
    pub protocol: u8,
    /// Its DSCP.
    pub dscp: u8,
    /// Its firewall mark.
    pub mark: u32,
}

impl Connection {
    /// One with these ends and this `protocol`, and with no DSCP or mark.
    pub fn new(inner: SocketAddr, remote: Option<SocketAddr>, protocol: u8) -> Self {
        Self { inner, remote, protocol, dscp: 0, mark: 0 }
    }
}

impl Filter {
    pub fn get(&self, field: Field) -> Option<&Values> {
        self.0[field as usize].as_ref()
    }

    pub fn asks(&self, field: Field) -> bool {
        self.get(field).is_some()
    }

    /// Whether it asks for more than addresses.
    pub fn is_narrow(&self) -> bool {
        Field::ALL.into_iter().any(|field| field != Field::Address && self.asks(field))
    }

    /// It, for flows that have one of these `values` too.
    #[must_use]
    pub fn with(mut self, field: Field, values: Values) -> Self {
        let own = &mut self.0[field as usize];
        *own = Some(own.as_ref().map_or_else(|| values.clone(), |own| own.and(&values)));
        self
    }

    pub fn fits(&self, connection: &Connection) -> bool {
        let Connection { inner, remote, protocol, dscp, mark } = *connection;
        let has = |field, value: Option<u128>| {
            self.get(field).is_none_or(|values| value.is_some_and(|value| values.contains(value)))
        };
        let port = |end: Option<SocketAddr>| {
            has(
                Field::Port,
                end.filter(|_| WITH_PORTS.contains(&protocol)).map(|end| end.port().into()),
            )
        };
        has(Field::Address, Some(values::of_address(inner.ip())))
            && has(Field::RemoteAddress, remote.map(|end| values::of_address(end.ip())))
            && has(Field::Protocol, Some(protocol.into()))
            && (port(Some(inner)) || port(remote))
            && has(Field::Dscp, Some(dscp.into()))
            && has(Field::Mark, Some(mark.into()))
    }

    /// Why no flow can fit it, though each field has values.
    pub fn contradiction(&self) -> Option<&'static str> {
        let with_ports = Values::each(WITH_PORTS);
        let may_be = |field, values: &Values| self.get(field).is_none_or(|own| own.meets(values));
        let both = |family: Values| {
            may_be(Field::Address, &family) && may_be(Field::RemoteAddress, &family)
        };
        if self.asks(Field::Port) && !may_be(Field::Protocol, &with_ports) {
            Some("only TCP and UDP have ports: remove `ports`, or change `protocol`")
        } else if !both(Values::of([IPV4])) && !both(Values::of([IPV4]).not()) {
            Some("one of `addresses` and `remote_addresses` is only IPv4, and the other only IPv6")
        } else {
            None
        }
    }

    /// Whether some flow fits both.
    pub fn meets(&self, other: &Self) -> bool {
        self.0.iter().zip(&other.0).all(|pair| match pair {
            (Some(own), Some(other)) => own.meets(other),
            _ => true,
        })
    }

    /// What is left of it for the flows that do not fit an `earlier` one. That is all of it if it would be no filter.
    /// Returns whether there is any.
    pub fn take_out(&mut self, earlier: &Self) -> bool {
        let rest = |field: Field| {
            let others = earlier.get(field)?.not();
            let rest =
                self.get(field).map_or_else(|| others.and(&all(field)), |own| own.and(&others));
            (!rest.is_empty()).then_some((field, rest))
        };
        let mut rests: Vec<_> = Field::ALL.into_iter().filter_map(rest).collect();
        let is_left = !rests.is_empty();
        if let Some((field, rest)) = rests.pop().filter(|_| rests.is_empty()) {
            self.0[field as usize] = Some(rest);
        }
        is_left
    }
}

/// The values that a field can have.
fn all(field: Field) -> Values {
    let last = match field {
        Field::Protocol => u8::MAX.into(),
        Field::Port => u16::MAX.into(),
        Field::Dscp => 63,
        Field::Mark => u32::MAX.into(),
        _ => u128::MAX,
    };
    Values::of([0..=last])
}
