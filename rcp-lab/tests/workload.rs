//! Workloads: their keys, files of sizes and plans, and how a public one fares.
#![cfg(test)]

use std::{
    env, fs,
    io::{self, Write},
    path::Path,
    sync::atomic::AtomicBool,
    time::Duration,
};

use proptest::{prelude::*, test_runner::RngSeed};
use rcp_lab::{Arrival, Overrides, Scenario, read_plan, simulate};

/// 40% of the flows have up to 1 kB, and the rest up to 101 kB: 30.8 kB on average.
const SIZES: &str = "0 0\n1000 40\n101000 100\n";

/// The flows of a table with these keys, which start on the file's sixth line.
fn arrivals(keys: &str, sizes: &str) -> Result<Vec<Arrival>, String> {
    let folder = tempfile::tempdir().unwrap();
    fs::write(folder.path().join("sizes.txt"), sizes).unwrap();
    let text = format!(
        "duration = '100s'\nlink = [{{ name = 'l', rate = '8mbit' }}]\n[[flow]]\nroute = ['l']\ntcp = 'rcp'\n{keys}"
    );
    let path = folder.path().join("test.toml");
    Scenario::parse(path.to_str().unwrap(), &text, &Overrides::default())
        .map(|scenario| scenario.flows[0].arrivals.as_deref().unwrap().to_vec())
        .map_err(|error| format!("{error:#}"))
}

fn from_file(sizes: &str) -> Result<Vec<Arrival>, String> {
    arrivals("load = 0.5\nsizes = 'sizes.txt'", sizes)
}

#[test]
fn flows_arrive_at_the_load_with_the_sizes_of_the_file() {
    let flows = from_file(SIZES).unwrap();
    let bytes: u64 = flows.iter().map(|flow| flow.bytes).sum();
    assert_eq!(flows.len(), 1461);
    assert!(bytes.abs_diff(45_000_000) < 45_000, "{bytes}");
    assert!(flows.iter().filter(|flow| flow.bytes <= 1000).count().abs_diff(584) <= 1);
    // The gaps of a Poisson process are exponential: 1/e of them are longer than their mean.
    let mean = Duration::from_secs(90) / 1461;
    let long = flows.array_windows().filter(|[a, b]| b.after - a.after > mean).count();
    assert!(long.abs_diff(537) < 50, "{long}");
}

#[test]
fn pareto_sizes_have_their_median_and_a_seed_decides_them() {
    let keys = "arrivals_per_second = 10\nsize = '30kB'\npareto_shape = 1.5\nstop = '100s'";
    let flows = arrivals(keys, "").unwrap();
    // The least size is a third of the mean, and the median 2^(2/3) times that.
    assert_eq!(flows.len(), 1000);
    assert!(flows.iter().filter(|flow| flow.bytes < 15_874).count().abs_diff(500) <= 1);
    assert_eq!(arrivals(&format!("{keys}\nseed = 1"), "").unwrap(), flows);
    assert_ne!(arrivals(&format!("{keys}\nseed = 2"), "").unwrap(), flows);
}

#[test]
fn a_file_of_sizes_reads_the_same_however_it_was_typed() {
    for text in [
        "\u{feff}size,percent\r\n0,0\r\n1000,40%\r\n\r\n\"101000\",\"100\"",
        "# measured\n0\t0\n1e3\t0.4 # small\n101000\t1.0\n",
    ] {
        assert_eq!(from_file(text), from_file(SIZES), "{text}");
    }
}

#[test]
fn other_simulators_files_are_read_once_their_unit_is_given() {
    let in_units = |unit, sizes| {
        arrivals(&format!("load = 0.5\nsizes = 'sizes.txt'\nsize_unit = {unit}"), sizes)
    };
    let (ns2, homa) = ("# packets\n0 1 0\n1 1 0.4\n101 1 1\n", "30800\n0 0\n1000 0.4\n101000 1\n");
    assert_eq!(in_units(1000, ns2).unwrap(), from_file(SIZES).unwrap());
    assert_eq!(in_units(1, homa).unwrap(), from_file(SIZES).unwrap());
    assert!(from_file(ns2).unwrap_err().contains("sizes.txt:2: this file has three columns"));
    assert!(from_file(homa).unwrap_err().contains("set `size_unit`"));

    // This mean is that of the listed sizes alone.
    let listed = in_units(1000, "61\n1 0.4\n101 1\n").unwrap();
    assert!(listed.iter().all(|flow| [1000, 101_000].contains(&flow.bytes)));
    assert_eq!(
        (listed.len(), listed.iter().filter(|flow| flow.bytes == 1000).count().abs_diff(295) <= 1),
        (738, true)
    );
    let error = in_units(1, "\n45\n1 0.4\n101 1\n").unwrap_err();
    assert!(error.contains("sizes.txt:2: this mean is not that of the lines"), "{error}");
    assert!(
        in_units(1, "1 1 0\n5 2 0.5\n9 1 1").unwrap_err().contains("sizes.txt:2: a line holds")
    );
}

#[test]
fn a_fault_gets_its_file_line_and_cause() {
    for (keys, cause) in [
        ("sizes = 'sizes.txt'", "test.toml:6: this is for a workload"),
        ("load = 60\nsize = 1000", "test.toml:6: a load, such as 0.6"),
        ("load = 1\nsize = 1", "the limit for a scenario is 1000000"),
        ("load = 1\nsize = 1000\ncount = 2", "test.toml:8: a workload's flows arrive at random"),
        ("load = 1\nsize = 1000\npareto_shape = 1", "test.toml:8: a Pareto shape"),
        ("load = 1", "needs a `size`"),
        ("load = 1\nsizes = 'none.txt'", "test.toml:7: cannot read the file of sizes"),
    ] {
        let error = arrivals(keys, SIZES).unwrap_err();
        assert!(error.contains(cause), "{error}");
    }
    for (sizes, cause) in [
        ("", "sizes.txt is empty"),
        ("0 0\n1000 40,5\n2000 100", "sizes.txt:2: a line holds"),
        ("0 0\n40 1000", "sizes.txt:2: 1000 is more than 100%"),
        ("0 0\n1000 60\n2000 40", "sizes.txt:3: sizes and percentages both grow"),
        ("0 0\n1000 60\n", "sizes.txt:2: the last percentage is 60"),
    ] {
        let error = from_file(sizes).unwrap_err();
        assert!(error.contains(cause), "{error}");
    }
}

proptest! {
    #![proptest_config(ProptestConfig { rng_seed: RngSeed::Fixed(1), cases: 300, ..Default::default() })]

    #[test]
    fn any_text_gives_flows_or_an_error_with_its_file(
        text in r"(([0-9]{1,7}|1e[0-9]{1,3}|-1|nan|\PC{0,2})[ ,;]([0-9]{1,2}|0\.[0-9])\n){0,3}[0-9]{5,19} 100",
    ) {
        match from_file(&text) {
            Ok(flows) => prop_assert!(flows.iter().all(|flow| flow.bytes > 0)),
            Err(error) => prop_assert!(error.contains("test.toml:"), "{error}"),
        }
    }

    #[test]
    fn a_plan_reads_as_it_was_written(flows in prop::collection::vec((0..10_000_u64, 0..1_u64 << 50), 1..9)) {
        let file = tempfile::NamedTempFile::new().unwrap();
        let lines = flows.iter().map(|&(eighths, bytes)| format!("{} {bytes}", eighths as f64 / 8.0));
        fs::write(&file, lines.collect::<Vec<_>>().join("\n")).unwrap();
        let arrival = |&(eighths, bytes)| Arrival { after: Duration::from_millis(125 * eighths), bytes };
        prop_assert_eq!(read_plan(file.path()).unwrap(), flows.iter().map(arrival).collect::<Vec<_>>());
    }
}

#[test]
fn web_search_flows_finish_sooner_than_with_cubic_or_bbr() {
    /// By class of size. Flows over 10 MB take longer than under the better peer, whose slow start leaves them
    /// the room that RCP gives to short flows.
    const MOST_SLOWDOWN_OVER_PEERS: [f64; 5] = [1.1, 1.1, 1.1, 1.1, 1.3];
    let Some(folder) = env::var_os("RCP_TEST_WORKLOADS") else {
        let why = "set RCP_TEST_WORKLOADS to a folder with WebSearch_distribution.txt";
        // Not `eprintln!`, whose output the harness hides.
        return writeln!(io::stderr(), "SKIPPED the web-search workload: {why}").unwrap();
    };
    let sizes = Path::new(&folder).join("WebSearch_distribution.txt");
    let text = format!(
        r#"duration = "20s"
        compare = ["rcp", "cubic", "bbr"]
        link = [{{ name = "l", rate = "200mbit", rtt = "40ms", buffer = "1MB" }}]
        flow = [{{ route = ["l"], load = 0.6, sizes = {sizes:?}, congestion = "bbr" }}]"#
    );
    let scenario = Scenario::parse("test.toml", &text, &Overrides::default()).unwrap();
    let results = serde_json::json!(simulate(&scenario, &AtomicBool::new(false)).unwrap());
    let lead = |class: &str| {
        let path = |run| format!("/runs/{run}/workloads/0/{class}/slowdown_mean");
        let [rcp, cubic, bbr] =
            [0, 1, 2].map(|run| results.pointer(&path(run)).unwrap().as_f64().unwrap());
        cubic.min(bbr) / rcp
    };
    assert!(lead("all") >= 1.5, "{}", lead("all"));
    for (class, most) in MOST_SLOWDOWN_OVER_PEERS.into_iter().enumerate() {
        let behind = 1.0 / lead(&format!("classes/{class}"));
        assert!(behind <= most, "class {class}: {behind}");
    }
}
