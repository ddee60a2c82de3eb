//! What one device's tree of qdiscs and classes lets pass, and whether its backlog shows that.

use rcp_common::{Cells, Framing};

use super::{
    CLSACT_PARENT, Class, Limit, Node, ROOT, Shaping,
    node::{Charge, Rule},
    shaping::{FULL_PACKET, cost},
};

/// Qdiscs that hold a packet only while the link is busy, or for a rate of their own. Others, such as fq and
/// netem, also hold packets back for reasons that say nothing about the capacity.
const PLAIN: [&str; 16] = [
    "bfifo",
    "cake",
    "cake_mq",
    "codel",
    "fq_codel",
    "fq_pie",
    "mq",
    "pfifo",
    "pfifo_fast",
    "pie",
    "prio",
    "red",
    "sfq",
    "tbf",
    "clsact",
    "ingress",
];
/// Qdiscs that may limit a rate in a way that rcp does not read.
const UNREAD: [&str; 4] = ["cbq", "cbs", "etf", "taprio"];
/// A class may take the whole rate if it gets this share of that. sqm-scripts leave 16 kbit/s.
const FULL_SHARE: f64 = 0.95;
/// The kernel nests neither qdiscs nor htb's classes any deeper.
const MAX_DEPTH: usize = 8;

/// Whether a kind of qdisc holds a packet only while its link is busy, if all traffic passes it.
pub fn is_plain(kind: &str) -> bool {
    PLAIN.contains(&kind)
}

/// The qdiscs and classes of a device.
pub struct Tree<'a> {
    nodes: &'a [Node],
    classes: &'a [Class],
    /// The length of its link header.
    header: i16,
    /// It changes a packet's length for every shaper of the device.
    size_table: Option<Framing>,
}

/// What a class and those below it may send together, in bit/s.
#[derive(Clone, Copy, Default)]
struct Supply {
    /// If nothing above it lends.
    own: f64,
    /// If that lends without end.
    most: f64,
}

impl<'a> Tree<'a> {
    pub fn new(nodes: &'a [Node], classes: &'a [Class], header: i16) -> Self {
        let size_table = nodes.iter().rev().find_map(|node| node.size_table);
        Self { nodes, classes, header, size_table }
    }

    pub fn root(&self) -> Option<&'a Node> {
        self.under(ROOT)
    }

    pub fn shaping(&self) -> Shaping {
        self.below(ROOT, &[])
    }

    /// What its counters take a packet for, if not for its frame.
    pub fn counts_as(&self) -> Option<Framing> {
        self.framing(Charge::default())
    }

    /// A qdisc whose backlog may grow while the link has room.
    pub fn holds_back(&self) -> Option<&'a Node> {
        let is_odd = |node: &&Node| {
            node.kind != "noqueue"
                && !is_plain(&node.kind)
                && self.classes_under(node, ROOT).next().is_none()
        };
        let Shaping { least, most, .. } = self.shaping();
        let limits = |node: &&Node| node.has_classes() || node.rate().is_some();
        let uneven = self.nodes.iter().rfind(limits).filter(|_| least.bps < FULL_SHARE * most);
        self.nodes.iter().find(is_odd).or(uneven)
    }

    /// A qdisc that may limit the rate unseen.
    pub fn unread(&self) -> Option<&'a Node> {
        self.nodes.iter().find(|node| UNREAD.contains(&node.kind.as_str()))
    }

    fn under(&self, parent: u32) -> Option<&'a Node> {
        self.nodes.iter().find(|node| node.parent == parent)
    }

    /// What passes the qdisc that hangs under `parent`. The kernel does not show a default one. `above` has the
    /// handles on the way there.
    fn below(&self, parent: u32, above: &[u32]) -> Shaping {
        let Some(node) = self.under(parent) else { return Shaping::NONE };
        // The qdiscs that the kernel makes all have the handle 0, and only the root among them has children.
        let is_leaf = above.len() >= MAX_DEPTH
            || above.contains(&node.handle)
            || node.handle == 0 && parent != ROOT
            || node.kind == "cake_mq";
        let above = [above, &[node.handle]].concat();
        let mut slots: Vec<_> = self.nodes.iter().map(|child| child.parent).collect();
        slots.retain(|&slot| !is_leaf && slot < CLSACT_PARENT && major(slot) == node.handle);
        slots.sort_unstable();
        slots.dedup();
        let children = || slots.iter().map(|&slot| self.below(slot, &above)).collect::<Vec<_>>();
        match node.rule {
            Rule::Pace(rate, charge) => {
                let own = self.limit(rate.bps(), charge, node.kind.clone());
                Shaping::of(own).then(Shaping::either(&children(), None))
            }
            Rule::Classes { .. } if is_leaf => Shaping::NONE,
            Rule::Classes { default, mostly_bypassed } => {
                self.classful(node, default, mostly_bypassed, &above)
            }
            Rule::Bands { count, default } => {
                let mut bands = children();
                let usual = slots.iter().position(|&slot| slot == default);
                bands.extend((slots.len() < count || usual.is_none()).then_some(Shaping::NONE));
                Shaping::either(&bands, usual.or(Some(slots.len())))
            }
            // Every queue of mq shows. The classes of other kinds may have default qdiscs, which do not.
            Rule::None if node.kind == "mq" => Shaping::either(&children(), None),
            Rule::None => Shaping::either(&[children(), vec![Shaping::NONE]].concat(), None),
        }
    }

    fn classes_under(&self, node: &Node, parent: u32) -> impl Iterator<Item = &'a Class> {
        let handle = node.handle;
        self.classes.iter().filter(move |class| major(class.id) == handle && class.parent == parent)
    }

    fn classful(&self, node: &Node, default: u32, is_bypassed: bool, above: &[u32]) -> Shaping {
        let (mut leaves, mut total) = (Vec::new(), 0.0);
        // A topmost class has nobody to borrow from, so it never reaches a ceiling above its rate.
        let unlent = Limit::new(0.0, None, self.header, String::new());
        for top in self.classes_under(node, ROOT) {
            total += self.class(node, top, &unlent, above, &mut leaves).own;
        }
        let (ids, leaves): (Vec<_>, Vec<_>) = leaves.into_iter().unzip();
        let usual = ids.iter().position(|&id| id == default);
        let all = Shaping { most: total, ..Shaping::either(&leaves, usual) };
        match usual {
            _ if leaves.is_empty() => Shaping::NONE,
            Some(_) => all,
            None if is_bypassed => all.aside(),
            // Without a default class, the tree was made for traffic that something classifies.
            None => {
                let framing = all.least.framing;
                let by = format!("the {} classes", node.kind);
                let usual =
                    Limit::new(total * cost(framing, self.header), framing, self.header, by);
                Shaping { usual: Some(usual), ..all.aside() }
            }
        }
    }

    /// Adds what each leaf of `class` gets by itself to `leaves`, if the parents can `lend` so much.
    fn class(
        &self,
        node: &Node,
        class: &Class,
        lend: &Limit,
        above: &[u32],
        leaves: &mut Vec<(u32, Shaping)>,
    ) -> Supply {
        let name = format!("{} class {:x}:{:x}", node.kind, class.id >> 16, class.id & 0xffff);
        let limit = |bps| self.limit(bps, class.charge, name.clone());
        let (guaranteed, ceiling) = (limit(class.guaranteed), limit(class.ceiling));
        // Parents do not hold a class to less than its own rate.
        let alone = if lend.bps > guaranteed.bps { lend } else { &guaranteed };
        let alone = ceiling.clone().min(alone.clone());
        let (mut children, above) = (None::<Supply>, [above, &[class.id]].concat());
        let is_new = |child: &&Class| !above.contains(&child.id) && above.len() < 2 * MAX_DEPTH;
        for child in self.classes_under(node, class.id).filter(is_new) {
            let one = self.class(node, child, &alone, &above, leaves);
            let sum = children.get_or_insert_default();
            (sum.own, sum.most) = (sum.own + one.own, sum.most + one.most);
        }
        let children = children.unwrap_or_else(|| {
            let handles: Vec<_> = above.iter().copied().filter(|&id| id == major(id)).collect();
            let inner = self.below(class.id, &handles);
            let most = inner.most;
            leaves.push((class.id, Shaping::of(alone).then(inner)));
            Supply { own: 0.0, most }
        });
        let within = |limit: &Limit| children.own.max(limit.bps.min(children.most));
        Supply { own: within(&guaranteed), most: within(&ceiling) }
    }

    /// A shaper that is set to `bps`. It charges on top of the size table's cells, which no framing can say, so
    /// the rate makes up for what the framing misses of a full packet.
    fn limit(&self, bps: f64, charge: Charge, by: String) -> Limit {
        let framing = self.framing(charge);
        let table = self.size_table.filter(|table| table.cells != Cells::None);
        let share = table.zip(framing).map_or(1.0, |(table, framing)| {
            let header = u32::from(self.header.unsigned_abs());
            let sized = table.wire_bytes(FULL_PACKET + header, 1);
            let sized = sized.saturating_sub(if charge.skips_header { header } else { 0 });
            let [said, charged] =
                [framing.wire_bytes(FULL_PACKET, 1), charge.added.wire_bytes(sized, 1)];
            f64::from(said.max(1)) / f64::from(charged.max(1))
        });
        Limit::new(bps * share, framing, self.header, by)
    }

    /// What a shaper with this charge counts a packet as, if not as its frame.
    fn framing(&self, Charge { added, skips_header }: Charge) -> Option<Framing> {
        let table = self.size_table.unwrap_or_default();
        let header = if skips_header { 0 } else { self.header };
        let framing = Framing {
            overhead: header.saturating_add(table.overhead).saturating_add(added.overhead),
            minimum: table.minimum.max(added.minimum),
            cells: if added.cells == Cells::None { table.cells } else { added.cells },
        };
        (framing != Framing { overhead: self.header, ..Framing::default() }).then_some(framing)
    }
}

/// The handle of the qdisc that a class belongs to.
fn major(id: u32) -> u32 {
    id & 0xffff_0000
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::net::canned::cake;

    #[test]
    fn a_shaper_charges_on_top_of_a_size_tables_cells() {
        let framing = |overhead, cells| Framing { overhead, minimum: 0, cells };
        // The table makes 33 cells of a full frame.
        for (added, skips_header, bytes) in [
            (framing(0, Cells::None), false, 1749.0),
            (framing(70, Cells::None), false, 1819.0),
            (framing(18, Cells::None), true, 1753.0),
            (framing(48, Cells::Atm), true, 2014.0),
        ] {
            let mut node = cake("cake", [0x1_0000, ROOT], 0, &[]);
            node.size_table = Some(framing(26, Cells::Atm));
            node.rule = Rule::Pace(node.rate().unwrap(), Charge { added, skips_header });
            let passing = Tree::new(&[node], &[], 14).shaping().most;
            assert!((passing - 20e6 * 1514.0 / bytes).abs() < 1.0, "{passing} at {bytes} bytes");
        }
    }

    #[test]
    fn the_queues_of_cake_mq_share_one_rate_and_those_of_mq_do_not() {
        for (kind, usual, most) in [("cake_mq", Some(20e6), 20e6), ("mq", None, 40e6)] {
            let places =
                [(kind, [0x1_0000, ROOT]), ("cake", [0, 0x1_0001]), ("cake", [0, 0x1_0002])];
            let nodes = places.map(|(kind, place)| cake(kind, place, 0, &[]));
            let tree = Tree::new(&nodes, &[], 14);
            let shaping = tree.shaping();
            assert_eq!((shaping.usual.map(|limit| limit.bps), shaping.most), (usual, most));
            assert_eq!(tree.holds_back().is_none(), usual.is_some());
        }
    }
}
