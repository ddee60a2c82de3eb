use super::*;

#[test]
fn values_are_read_as_people_type_them() {
    let filter = |keys: &str| {
        Tree::parse(&format!("class = [{{ name = 'c', {keys} }}]")).unwrap().classes[0]
            .filter
            .clone()
    };
    for (typed, clean) in [
        ("addresses = ' 10.0.0.7/24, fd00::1 '", "addresses = ['10.0.0.0/24', 'FD00::1/128']"),
        ("addresses = '10.0.0.0 - 10.0.1.255'", "addresses = ['10.0.0.0/24', '10.0.1.0/24']"),
        ("ports = '80; 5000:5002'", "ports = [5002, '5000-5001', 80]"),
        ("dscp = 'ef af41 cs1'", "dscp = [46, '0x22', 8]"),
        ("protocol = ['TCP', 'Udp']", "protocol = '6,17'"),
        ("mark = '0x10'", "mark = 16"),
    ] {
        assert_eq!(filter(typed), filter(clean), "{typed}");
    }
}

#[test]
fn the_preset_shares_what_the_operators_minimums_leave() {
    let tree = Tree::parse("class = [{ name = 'own', ports = 1, min_up = '6mbit' }]").unwrap();
    let line = Line {
        way: Way::Out,
        capacity: Rate::from_bps(10e6),
        share: Share::Flow,
        preset: Preset::Diffserv,
    };
    let all = tree.on(|_| true, &[line]).unwrap().classes;
    let minimums: Vec<_> = all
        .iter()
        .map(|class| class.minimum.map(|rate| rate.map(|rate| rate.bps().round())))
        .collect();
    assert_eq!(
        minimums,
        [[Some(6e6), None], [Some(1.4e6), None], [Some(1.8e6), None], [None, None]]
    );
}

#[test]
fn a_class_keeps_its_index_and_a_tree_without_room_changes_nothing() {
    let tree = |names: std::ops::Range<u32>| {
        let tables = names.map(|at| format!("[[class]]\nname = '{at}'\naddresses = '::{at:x}'\n"));
        Tree::parse(&tables.collect::<String>()).unwrap()
    };
    let (memory, mut writer) = (Detached::new(&tree(1..3), 64), Writer::new(64));
    let mut write = |names| writer.write(memory.view(), &tree(names), &Surroundings::default());
    assert_eq!([write(1..3), write(2..5), write(1..1000)], [true, true, false]);
    assert_eq!(["2", "4", "5"].map(|name| writer.index(name)), [Some(2), Some(4), None]);
    assert_eq!(memory.view().head.epoch.get(), 3);
}
