//! What the other laws refuse.

use crate::support::*;

#[test]
fn a_law_in_the_wrong_place_gets_one_message() {
    needs_root!();
    let (_alone, chain) = (alone(), Chain::new().unwrap());
    for (args, words) in [
        ("router out=1gbit --law warp", "has no router"),
        ("router out=1gbit --law rcp-classic --hook xdp", "use --hook tc"),
        ("router out=1gbit --law mkc --gain 2", "below 2.0000"),
        ("router out=1gbit --law vegas", "rcp or rcp-classic"),
        ("send 198.18.2.2 --gain 1", "kelly, mkc and warp"),
        ("send 198.18.2.2 --law kelly --rule reno", "has no rule"),
        ("sim laws --engine fluid", "packet engine"),
    ] {
        assert_refused(&mut rcp(&chain.router, args), &[words]);
    }
}
