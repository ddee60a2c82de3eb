//! Any bytes, as a file of sizes, a trace or a plan, give flows or a line, or an error with the file's name.
#![no_main]

use std::{fs, io};

use rcp_lab::{Overrides, Scenario, read_plan};

const WORKLOAD: &str = ", tcp = 'rcp', arrivals_per_second = 20, sizes = 'data'";

libfuzzer_sys::fuzz_target!(|bytes: &[u8]| assert!(read(bytes).is_ok(), "no temporary file"));

fn read(bytes: &[u8]) -> io::Result<()> {
    let folder = tempfile::tempdir()?;
    let [data, path] = ["data", "scenario.toml"].map(|name| folder.path().join(name));
    fs::write(&data, bytes)?;
    for (link, flow, unit) in
        [("", WORKLOAD, ""), ("", WORKLOAD, ", size_unit = 1460"), (", trace = 'data'", "", "")]
    {
        let text = format!(
            "duration = '1s'\nlink = [{{ name = 'l', rate = '1gbit'{link} }}]\nflow = [{{ route = ['l']{flow}{unit} }}]"
        );
        match Scenario::parse(&path.to_string_lossy(), &text, &Overrides::default()) {
            Ok(scenario) => {
                let mut arrivals = scenario.flows[0].arrivals.iter().flat_map(|all| all.iter());
                assert!(arrivals.all(|arrival| (1..=1 << 50).contains(&arrival.bytes)));
            }
            Err(error) => assert!(error.to_string().contains("scenario.toml:"), "{error}"),
        }
    }
    match read_plan(&data) {
        Ok(plan) => assert!(!plan.is_empty()),
        Err(error) => assert!(error.to_string().contains("data"), "{error}"),
    }
    Ok(())
}
