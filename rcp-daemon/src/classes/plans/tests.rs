use super::*;
use crate::classes::{Connection, Detached, Surroundings, Tree, Writer};

const DEVICES: &str = include_str!("../../../../tests/isp/ShapedDevices.csv");
const NETWORK: &str = include_str!("../../../../tests/isp/network.json");

fn parse(devices: &str, network: &str) -> Result<Plans> {
    Plans::parse(
        &Source { path: "d.csv", text: devices },
        Some(&Source { path: "n.json", text: network }),
    )
}

/// The sample, and these rows from line 7 on.
fn with(rows: &str) -> Plans {
    parse(&format!("{DEVICES}{rows}"), NETWORK).unwrap()
}

fn faults(plans: &Plans) -> Vec<String> {
    plans.faults.iter().map(|flaw| flaw.fault().to_string()).collect()
}

fn tree(plans: Plans, classes: &str) -> Tree {
    Tree { plans: Some(plans), ..Tree::parse(&format!("class = [{classes}]")).unwrap() }
}

fn path(tree: &Tree, address: &str) -> String {
    tree.path_of(&Connection::new((address.parse::<IpAddr>().unwrap(), 1).into(), None, 6))
        .join("/")
}

#[test]
fn the_files_give_a_tree_in_which_the_longest_prefix_wins() {
    let plans = with("");
    assert_eq!(faults(&plans), [""; 0]);
    assert_eq!(
        plans.to_string(),
        "4 subscribers under 4 sites; ignored: Device ID, Device Name, MAC, Comment"
    );
    let rates = |name: &str| {
        let spec = plans.specs.iter().find(|spec| spec.name == name).unwrap();
        [spec.minimum, spec.cap]
            .concat()
            .iter()
            .map(|rate| rate.map_or(0.0, Rate::bps) / 1e6)
            .collect::<Vec<_>>()
    };
    assert_eq!(rates("102"), [0.5, 2.5, 20.5, 100.0]);
    assert_eq!(rates("North Mast"), [0.0, 0.0, 50.5, 200.0]);
    assert_eq!(rates("Town"), [0.0; 4]);
    let weights = |at: usize| plans.weights(&plans.specs[at]).map(Option::unwrap);
    assert_eq!(weights(5)[1] / weights(4)[1], 2.0);

    let tree = tree(plans, "{ name = 'rest' }, { name = 'staff', addresses = '100.64.0.2' }");
    for (address, expected) in [
        ("100.64.0.1", "Valley/North Mast/101"),
        ("100.64.0.3", "Valley/North Mast/101"),
        ("2001:db8:1:ff::1", "Valley/North Mast/101"),
        ("100.64.1.3", "Valley/Town/South Mast/102"),
        ("100.64.1.4", "Valley/103"),
        ("100.64.1.5", "Valley/Town/South Mast/102"),
        ("2001:db8:4:ffff::", "104"),
        ("100.64.0.2", "staff"),
        ("100.64.1.8", "rest"),
    ] {
        assert_eq!(path(&tree, address), expected, "{address}");
    }
}

#[test]
fn a_file_as_a_spreadsheet_or_a_later_version_saves_it_means_the_same() {
    let rewritten = |separator: u8, change: &dyn Fn(usize, &mut Vec<String>)| {
        let mut writer =
            csv::WriterBuilder::new().delimiter(separator).flexible(true).from_writer(vec![]);
        let rows = csv::ReaderBuilder::new().has_headers(false).from_reader(DEVICES.as_bytes());
        for (at, row) in rows.into_records().enumerate() {
            let mut cells = row.unwrap().iter().map(str::to_owned).collect();
            change(at, &mut cells);
            writer.write_record(cells).unwrap();
        }
        String::from_utf8(writer.into_inner().unwrap()).unwrap()
    };
    let ids = |row: usize, cells: &mut Vec<String>| {
        let ids = if row == 0 { ["Parent Node ID", "Anchor Node ID"] } else { ["", "own-node"] };
        cells.splice(
            5..5,
            ids.map(str::to_owned).into_iter().map(|id| if row == 5 { String::new() } else { id }),
        );
        cells.push(if row == 0 { "sqm" } else { "cake/none" }.to_owned());
    };
    let clean = with("");
    for text in [
        rewritten(b'\t', &|_, _| {}),
        rewritten(b';', &|_, cells| {
            cells[8..12].iter_mut().for_each(|cell| *cell = cell.replace('.', ","))
        }),
        rewritten(b',', &|_, cells| cells.iter_mut().for_each(|cell| *cell = format!(" {cell} "))),
        rewritten(b',', &|_, cells| cells.reverse()),
        rewritten(b',', &|row, cells| cells[12] += if row == 0 { "" } else { "two\n# lines" }),
        rewritten(b',', &|row, cells| {
            cells
                .iter_mut()
                .filter(|_| row == 0)
                .for_each(|cell| *cell = cell.to_uppercase().replace(' ', "_"))
        }),
        rewritten(b',', &ids),
        // LibreQoS's own example has the new header above the old rows.
        rewritten(b',', &|row, cells| {
            if row == 0 {
                ids(row, cells)
            }
        }),
        format!(
            "# it's \"generated\nSubscribers, May\n\n#{}",
            DEVICES.replace("\n10", "\n,,,\n\n#1,\"\n10")
        ),
        format!("{DEVICES}{DEVICES}").trim_end().replace("Valley", "valley"),
    ] {
        let plans = parse(&text, NETWORK).unwrap();
        assert_eq!(faults(&plans), [""; 0], "{text}");
        assert_eq!(
            (&plans.specs, &plans.parents, &plans.owners),
            (&clean.specs, &clean.parents, &clean.owners),
            "{text}"
        );
    }
    let by_id = "Circuit ID,Parent Node,Parent Node ID,IPv4,Download Max,Upload Max\n1,renamed,ap-7,10.0.0.1,9,9";
    assert_eq!(path(&tree(parse(by_id, NETWORK).unwrap(), ""), "10.0.0.1"), "Valley/North Mast/1");
    let flat = parse(DEVICES, "{}").unwrap();
    assert!(
        flat.faults.is_empty() && flat.to_string().ends_with("Parent Node, as there are no sites")
    );
}

#[test]
fn a_bad_row_gets_its_line_and_costs_no_other_subscriber() {
    let after = "\n900,\"Last, one\",,,Valley,,10.9.9.9,,1,1,9,9,\n";
    for (row, words, expected) in [
        (
            "1,,,,Valley,,\"100.64.0.1,10.0.0.1\",,1,1,9,9,",
            "100.64.0.1/32 is repeated from line 2",
            "Valley/1",
        ),
        ("1,,,,Nort Mast,,10.0.0.1,,1,1,9,9,", "did you mean \"North Mast\"?", "1"),
        (
            "1,,,,Valley,,10.0.0.1,,10,1,9,9,",
            "10 Mbit/s, above the maximum of 9 Mbit/s",
            "Valley/1",
        ),
        ("1,,,,,,10.0.0.1 10.0.0.256,,1,1,9,9,", "\"10.0.0.256\" is not an address", "1"),
        ("1,,,,,,10.0.0.1,,fast,1,9,9,", "Download Min Mbps gives no minimum", "1"),
        ("1,,,,,,10.0.0.1,,1,1,NaN,9,", "Download Max Mbps gives no plan", ""),
        ("1,,,,,,10.0.0.1,,1,1,9,0,", "Upload Max Mbps gives no plan", ""),
        ("1,,,,,,10.0.0.1,,1,1,\"1,000\",9,", "may be thousands or a fraction", ""),
        ("1,,,,,,10.0.0.1,,1,1,2,5,9,", "have moved to the right", ""),
        ("1,,,,,,10.0.0.1, 10.0.0.2,,1,1,9,9", "have moved to the right", ""),
        ("1,\"Open,,,,,10.0.0.1,,1,1,9,9,", "a quote is open", ""),
        ("1,,,,,,10.0.0.1,,1,1,9,9,\"open", "a quote is open", ""),
        ("103,,,,,,10.0.0.1,,1,1,9,9,", "another plan on line 5", "Valley/103"),
        (",,,,,,10.0.0.1,,1,1,9,9,", "no Circuit ID", "10.0.0.1/32"),
        ("1,,,,,,,,1,1,9,9,", "no address", ""),
        ("1,\u{fffd}\u{1b},,,,,10.0.0.1,,1,1,9,9,", "save the file as UTF-8", "1"),
    ] {
        let plans = with(&format!("{row}{after}"));
        let [fault] = &faults(&plans)[..] else { panic!("{row}: {:?}", faults(&plans)) };
        assert!(fault.starts_with("d.csv:7: ") && fault.contains(words), "{fault}");
        let tree = tree(plans, "");
        let paths = ["10.0.0.1", "10.9.9.9", "100.64.0.1"].map(|address| path(&tree, address));
        assert_eq!(paths, [expected, "Valley/900", "Valley/North Mast/101"], "{row}");
    }
    let many = with(
        "\n# x\n1,\"a\nb\",,,X,,10.0.0.1,,1,1,9,9,\n2,\",,,,,,,,,,,\n3,,,,,,10.0.0.1,,1,1,9,9,",
    );
    assert!(
        many.summary().unwrap().found.ends_with("line 9, line 11, line 12"),
        "{:?}",
        faults(&many)
    );
}

#[test]
fn a_bad_site_costs_only_its_cap_and_a_file_that_is_none_is_refused() {
    let nested = |levels: usize, keys: &str| {
        (0..levels).fold("{}".to_owned(), |inner, at| {
            format!("{{\"{at}\": {{{keys}\"children\": {inner}}}}}")
        })
    };
    let one = "Circuit ID,IPv4,Download Max Mbps,Upload Max Mbps\n1,10.0.0.1,9,9";
    for (network, words) in [
        (r#"{"a": {"downloadBandwidthMbps": -1}}"#.to_owned(), "correct its downloadBandwidthMbps"),
        (r#"{"a": 5}"#.to_owned(), "is no object"),
        (r#"{"a": {"children": ["b"]}}"#.to_owned(), "`children`"),
        (r#"{"a": {"children": {"a": {}}}}"#.to_owned(), "is there twice"),
        (nested(8, "\"uploadBandwidthMbps\": 9, "), "7 sites above it"),
    ] {
        let faults = faults(&parse(one, &network).unwrap());
        assert!(faults.len() == 1 && faults[0].contains(words), "{faults:?}");
    }
    for (devices, network, words) in [
        ("", "{}", "d.csv has no header"),
        (NETWORK, "{}", "d.csv has no header"),
        ("\nCircuit ID,IPv4", "{}", "d.csv:2: there is no column Download Max Mbps"),
        (&one.replace(",9,9", ",9"), "{}", "no row has a usable plan, as in d.csv:2"),
        (one, "{\n\"a\": {},\n}", "line 3"),
        (one, "[]", "not LibreQoS's network.json"),
        (one, &nested(32, ""), "limit of 31"),
        (&(one.to_owned() + &"\n".repeat(600_000)), "{}", "limit of 500000 rows"),
    ] {
        let error = parse(devices, network).unwrap_err().to_string();
        assert!(error.contains(words), "{error}");
    }
}

#[test]
fn any_prefixes_give_each_address_to_the_longest() {
    let mut random = fastrand::Rng::with_seed(26);
    for _ in 0..300 {
        // At either end of all addresses.
        let high = [0, u128::MAX << 6][random.usize(..2)];
        let address = |low: u128| IpAddr::V6((high | low).into());
        let prefixes: Vec<_> = (0..random.usize(1..12))
            .map(|_| ipnet::IpNet::new(address(random.u128(..64)), random.u8(122..=128)).unwrap())
            .collect();
        let rows = prefixes.iter().enumerate().map(|(at, prefix)| format!("{at},{prefix},9,9\n"));
        let text = format!("Circuit ID,IPv6,Download Max,Upload Max\n{}", rows.collect::<String>());
        let plans = parse(&text, "{}").unwrap();
        for address in (0..64).map(address) {
            let fitting = (0..prefixes.len()).rev().filter(|&at| prefixes[at].contains(&address));
            assert_eq!(
                plans.owner(address),
                fitting.max_by_key(|&at| prefixes[at].prefix_len()),
                "{text}"
            );
        }
    }
}

#[test]
fn subscribers_that_come_and_go_need_no_new_memory_and_those_that_stay_keep_their_places() {
    let tree = |round: u32| {
        let rows = (0..100).map(|at| format!("{round}-{at},,,,Valley,,10.0.0.{at},,1,1,9,9,\n"));
        tree(with(&rows.collect::<String>()), "")
    };
    let (memory, mut writer) = (Detached::new(&tree(0), 64), Writer::new(64));
    let mut first = None;
    for round in 0..50 {
        assert!(writer.write(memory.view(), &tree(round), &Surroundings::default()), "{round}");
        let mut placed = writer.placed().to_vec();
        assert_eq!(first.get_or_insert(placed[..8].to_vec())[..], placed[..8]);
        placed.sort();
        assert!(placed.is_sorted_by(|one, next| one < next));
    }
}
