//! The queue that a link with `shape` is to have, and what may prevent that.

use std::time::Duration;

use rcp_common::{Cells, Framing, steer::Way};
use rcp_laws::{Rate, Settings};

use crate::{
    base::{Fault, link_name},
    net::{
        interfaces::Interface,
        qdiscs::{
            cost,
            own::{Layout, Top},
        },
        survey::Survey,
    },
    os::kernel_parts,
};

/// A faster link has no shaper, which would keep it to one CPU. Its bursts pass in too short a time to matter.
const MAX_SHAPED_RATE: Rate = Rate::from_bps(1e9);
/// A shaper's timer may be this late without costing any of its rate.
const BURST_TIME: Duration = Duration::from_micros(500);
/// Steering keeps each flow's queue short. The qdisc's own limit is for a flood of new flows.
const LIMIT_TIME: Duration = Duration::from_secs(2);
const LIMIT_PACKETS: [f64; 2] = [1e3, 1e5];

/// That of a link's interface, or for what arrives that of its ifb.
pub fn layout(
    interface: &Interface,
    way: Way,
    settings: &Settings,
    header: i16,
    has_exempt: bool,
) -> Layout {
    let (frame, is_fast) =
        (interface.mtu + u32::from(header.unsigned_abs()), settings.capacity > MAX_SHAPED_RATE);
    let cpus = || aya::util::nr_cpus().map_or(1, |count| count as u32);
    let top = match (way, is_fast) {
        (Way::Out, false) => shaper(settings, frame, header),
        (_, false) => Top::Nothing,
        (_, true) => match if way == Way::Out { interface.tx_queues } else { cpus() } {
            0 | 1 => Top::Nothing,
            count => Top::Queues(count),
        },
    };
    let packets = settings.capacity.bytes_in(LIMIT_TIME) / f64::from(frame);
    let limit = packets.clamp(LIMIT_PACKETS[0], LIMIT_PACKETS[1]) as u32;
    Layout {
        top,
        has_bypass: has_exempt && matches!(top, Top::Shaper { .. }),
        quantum: frame,
        limit,
    }
}

/// tbf cannot take bytes off a frame, and knows no PTM. Its rate makes up for that, as a full packet has it.
fn shaper(settings: &Settings, frame: u32, header: i16) -> Top {
    let framing = settings.extra.framing();
    let adds = framing.map_or_else(Framing::default, |framing| Framing {
        overhead: framing.overhead.saturating_sub(header).max(0),
        cells: if framing.cells == Cells::Atm { Cells::Atm } else { Cells::None },
        ..framing
    });
    let counted = Framing { overhead: adds.overhead + header, ..adds };
    let rate = settings.shaped_rate() * (cost(Some(counted), header) / cost(framing, header));
    // A VLAN tag may come on top, and tbf drops what its bucket cannot hold.
    let burst_bytes = adds.wire_bytes(frame + 8, 1) + rate.bytes_in(BURST_TIME) as u32;
    Top::Shaper { bytes_per_second: (rate.bps() / 8.0) as u64, burst_bytes, adds }
}

/// Why a link cannot have it, as far as can be told without trying.
pub fn obstacle(interface: &Interface, way: Way, survey: &Survey) -> Option<Fault> {
    let name = &interface.name;
    let (found, place) = if way == Way::Out {
        (
            survey.tree(interface).root().filter(|root| root.handle != 0).map(|root| &*root.kind),
            "root",
        )
    } else {
        (survey.has_qdisc(interface, "ingress").then_some("ingress"), "ingress")
    };
    let foreign = found.map(|kind| {
        let found = format!("{name} has a qdisc `{kind}` that is not rcp's, and rcp replaces none");
        let fix = format!(
            "stop what made it, such as SQM, or remove it with `tc qdisc del dev {name} {place}`"
        );
        (found, fix)
    });
    let lack = || kernel_parts::lack_for_shaping(way).map(|fault| (fault.found, fault.fix));
    foreign.or_else(lack).map(|(found, fix)| fault(interface, way, found, fix))
}

pub fn fault(interface: &Interface, way: Way, found: String, fix: String) -> Fault {
    Fault::new(format!("{}: shape", link_name(&interface.name, way)), found, fix)
}
