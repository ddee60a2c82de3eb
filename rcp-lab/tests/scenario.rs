//! Reading scenario files.
#![cfg(test)]

use std::{fs, sync::atomic::AtomicBool, time::Duration};

use proptest::{prelude::*, test_runner::RngSeed};
use rcp_lab::{IpVersion, Overrides, Scenario, Tcp, simulate};
use rcp_laws::{Alpha, Hook, Pacing, Rate, Tuning};

/// Every key of version 1. Users have stored such files, so this one must open as it is for ever.
const VERSION_1: &str = include_str!("version-1.toml");
/// Every key of a home's traffic and hops, each on a line of its own.
const HOME: &str = "duration = '300ms'
    [[link]]\nname = 'd'\ndirection = 'in'\nrate = '5mbit'\nrtt = '5ms'\nbursts = ['1ms', '2ms']
    [[link]]\nname = 'u'\ndirection = 'out'\nopposite = 'd'\nrate = '1mbit'\nbucket = '30kB'
    lan_bursts = ['5ms', '20ms']\nloss = 0.01
    [[flow]]\nroute = ['d']\ntcp = 'steered'\ntimestamps = false\nsize = '6kB'\nevery = '50ms'
    reconnect = true\ncount = 2
    [[flow]]\nroute = ['u']\nudp = 'quic'\ncongestion = 'bbr'\nupload = true\ntunnel = false
    [[flow]]\nroute = ['d', 'u']\nudp = 'stream'\nrate = '1mbit'\nstart = '10ms'\nstop = '200ms'
    [[flow]]\nroute = ['u']\nudp = 'call'\nevery = '5ms'\ntunnel = true\npacket_size = 200";

/// A text in which one line has another value.
fn with_value(text: &str, line: usize, value: &str) -> String {
    let change = |(number, text): (usize, &str)| match text.split_once('=') {
        Some((key, _)) if number == line => format!("{key}= {value}\n"),
        _ => format!("{text}\n"),
    };
    text.lines().enumerate().map(change).collect()
}

fn parse(text: &str) -> anyhow::Result<Scenario> {
    Scenario::parse("test.toml", text, &Overrides::default())
}

fn open(bytes: &[u8]) -> anyhow::Result<Scenario> {
    let folder = tempfile::tempdir()?;
    let path = folder.path().join("test.toml");
    fs::write(&path, bytes)?;
    Scenario::open(path.to_str().unwrap(), &Overrides::default())
}

#[test]
fn every_key_of_version_1_is_read() {
    let ms = Duration::from_millis;
    let scenario = parse(VERSION_1).unwrap();
    assert_eq!((&*scenario.name, &*scenario.description), ("Zürich", "Every key."));
    assert_eq!((scenario.duration, scenario.ip), (ms(4000), IpVersion::V6));

    let [core, edge] = &scenario.links[..] else { panic!() };
    let settings = core.settings;
    assert_eq!(
        (settings.capacity, settings.alpha, settings.hook),
        (Rate::from_bps(1e9), Alpha::MAX_MIN, Hook::Xdp)
    );
    assert_eq!((settings.utilization, settings.gain, settings.queue_weight), (0.9, 1.0, 0.02));
    assert_eq!((core.rtt, core.buffer_bytes, core.rcp), (ms(20), 250_000, true));
    assert_eq!((edge.rtt, edge.buffer_bytes, edge.rcp), (ms(0), 90_000, false));

    let [full, bare] = &scenario.flows[..] else { panic!() };
    assert_eq!(
        (&*full.name, &full.route[..], full.count, full.weight.get()),
        ("bulk", &[1, 0][..], 3, 2.5)
    );
    assert_eq!([full.rtt, full.start, full.stagger, full.stop], [25, 500, 100, 3000].map(ms));
    assert_eq!((full.pacing, full.packet_bytes), (Pacing::Poisson, 1000));
    assert_eq!(
        (&*bare.name, bare.count, bare.stop, bare.packet_bytes),
        ("flow 2", 1, ms(4000), 1500)
    );
}

#[test]
fn built_in_scenarios_predict_their_shares() {
    let predict = |name, alpha: &str, seconds| {
        let tuning = Tuning { alpha: Some(alpha.parse().unwrap()), ..Tuning::default() };
        let scenario = Scenario::open(name, &Overrides { tuning, ..Overrides::default() }).unwrap();
        scenario.predict(Duration::from_secs(seconds))[0].unwrap().to_string()
    };
    assert_eq!(predict("dumbbell", "1", 7), "10.56 Mbit/s");
    assert_eq!(predict("parking-lot", "2", 1), "19.68 Mbit/s");
    assert_eq!(predict("parking-lot", "2", 7), "47.5 Mbit/s");
    assert_eq!(predict("step-change", "1", 13), "300 kbit/s");
}

#[test]
fn a_fault_gets_its_file_line_and_cause() {
    for (good, bad, cause) in [
        ("version = 1", "version = 2", "version 1, not 2"),
        ("duration = \"4s\"", "duration = 4", "such as 250us"),
        ("duration = \"4s\"", "duration = \"1e9s\"", "longer than a day"),
        ("force = true", "force = \"maybe\"", "neither true nor false"),
        ("utilization = 0.9", "utilization = 90", "fraction"),
        ("rate = \"1gbit\"", "rate = 1gbit", "quoted"),
        ("rate = \"1gbit\"", "rate = \"1gbps\"", "1gbit for bits"),
        ("rate = \"1gbit\"", "rate = [1]", "one value"),
        ("buffer = \"90kB\"", "bufer = \"90kB\"", "did you mean `buffer`?"),
        ("buffer = \"90kB\"", "buffer = 90", "from 3028"),
        ("name = \"edge\"", "name = \"core\"", "used twice"),
        ("name = \"bulk\"", "name = \"\\u001b[2J\"", "no control character"),
        ("route = [\"core\"]", "route = [\"Core\"]", "did you mean \"core\"?"),
        ("route = [\"core\"]", "route = []", "route is empty"),
        ("route = [\"core\"]", "route = [\"core\", \"core\"]", "twice"),
        ("count = 3", "count = 0", "from 1 to"),
        ("count = 3", "count = 2.5", "whole number"),
        ("weight = 2.5", "weight = nan", "a weight is from"),
        ("extra_rtt = \"5ms\"", "extra_rtt = \"10s\"", "the limit is 10s"),
        ("start = \"500ms\"", "start = \"3s\"", "start it earlier"),
        ("stagger = \"100ms\"", "stagger = \"2s\"", "lower `stagger`"),
        ("stop = \"3s\"", "stop = \"5s\"", "raise `duration`"),
    ] {
        let line = 1 + VERSION_1.lines().position(|line| line == good).unwrap();
        let error = parse(&VERSION_1.replace(good, bad)).unwrap_err().to_string();
        assert!(
            error.starts_with(&format!("test.toml:{line}: ")) && error.contains(cause),
            "{bad}: {error}"
        );
    }
}

#[test]
fn tcp_flows_take_their_own_kind_or_the_one_compared() {
    let text = "duration = '5s'\ncompare = ['RCP', 'bbr']\nlink = [{ name = 'l', rate = '100mbit' }]\n\
                [[flow]]\nroute = ['l']\nweight = 2\n[[flow]]\nroute = ['l']\ntcp = 'cubic'\nsize = '1MB'\n";
    let scenario = parse(text).unwrap();
    assert_eq!(
        (&scenario.compare[..], scenario.flows[1].size),
        (&[Tcp::Rcp, Tcp::Bbr][..], Some(1_000_000))
    );
    for (tcp, weight, bps) in [(Tcp::Rcp, 2.0, 95e6), (Tcp::Bbr, 1.0, 100e6)] {
        let run = scenario.under(tcp);
        assert_eq!(
            (run.flows[0].tcp, run.flows[0].weight.get(), run.flows[1].tcp),
            (Some(tcp), weight, Some(Tcp::Cubic))
        );
        assert_eq!(
            run.predict(Duration::ZERO)
                .iter()
                .map(|rate| rate.map(|rate| rate.bps().round()))
                .collect::<Vec<_>>(),
            [Some(bps), None]
        );
    }
    for (more, cause) in
        [("weight = 2", "only RCP has weights"), ("pacing = 'poisson'", "for UDP flows")]
    {
        let error = parse(&format!("{text}{more}")).unwrap_err().to_string();
        assert!(error.starts_with("test.toml:11: ") && error.contains(cause), "{error}");
    }
}

#[test]
fn a_file_reads_the_same_however_it_was_saved() {
    let windows = VERSION_1.replace('\n', "\r\n");
    let marked = format!("\u{feff}{windows}");
    let utf16 = |text: &str, order: fn(u16) -> [u8; 2]| {
        text.encode_utf16().flat_map(order).collect::<Vec<_>>()
    };
    for bytes in [
        marked.clone().into_bytes(),
        VERSION_1.replace('ü', "u\u{308}").replace(" =", "\u{a0}=").into_bytes(),
        utf16(&marked, u16::to_le_bytes),
        utf16(&marked, u16::to_be_bytes),
        utf16(&windows, u16::to_le_bytes),
    ] {
        let mut opened = open(&bytes).unwrap();
        opened.path = "test.toml".to_owned();
        assert_eq!(opened, parse(VERSION_1).unwrap());
    }
    let latin1: Vec<_> = VERSION_1.chars().map(|c| c as u8).collect();
    assert!(open(&latin1).unwrap_err().to_string().contains("test.toml:2: this is not UTF-8"));
}

#[test]
fn input_past_a_limit_is_refused() {
    let endless = Scenario::open("/dev/zero", &Overrides::default());
    assert!(endless.unwrap_err().to_string().contains("larger than 1 MiB"));
    let crowded = VERSION_1.to_owned() + &"[[flow]]\nroute = ['core']\n".repeat(1023);
    assert!(parse(&crowded).unwrap_err().to_string().contains("the limit is 1024"));
}

proptest! {
    #![proptest_config(ProptestConfig { rng_seed: RngSeed::Fixed(1), cases: 2000, ..Default::default() })]

    #[test]
    fn any_value_gives_a_scenario_with_rates_or_an_error_with_its_file(
        line in 0..VERSION_1.lines().count(),
        value in r#"-?[0-9]{1,20}(\.[0-9])?(e-?[0-9]{1,3})?|"[0-9.e-]{1,6}(s|ms|kB|gbit)?"|"\PC{0,4}"|\[\]|\{\}|inf|true"#,
    ) {
        match parse(&with_value(VERSION_1, line, &value)) {
            Ok(scenario) => prop_assert!(scenario.predict(scenario.flows[0].start)[0].unwrap().bps().is_normal()),
            Err(error) => prop_assert!(error.to_string().starts_with("test.toml:"), "{error}"),
        }
    }

    #[test]
    fn any_value_in_a_home_is_simulated_or_refused(
        line in 0..HOME.lines().count(),
        value in r#"-?[0-9]{1,3}|'[0-9]{1,3}(us|ms|kB|kbit)'|\['[0-9]{1,2}ms', '[0-9]{1,4}(us|ms)'\]|'(quic|call|stream|reno|rcp)'|true|false"#,
    ) {
        match parse(&with_value(HOME, line, &value)) {
            Ok(scenario) => match simulate(&scenario, &AtomicBool::new(false)) {
                Ok(outcome) => prop_assert!(!outcome.to_string().contains("NaN"), "{outcome}"),
                Err(error) => prop_assert!(error.to_string().contains(": "), "{error}"),
            },
            Err(error) => prop_assert!(error.to_string().starts_with("test.toml:"), "{error}"),
        }
    }
}
