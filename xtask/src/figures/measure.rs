//! Running one source.

use std::{env, ffi::OsString, fs, path::Path, process::Command, slice};

use anyhow::{Context, Result, ensure};
use serde_json::{Value, json};

use super::{
    INPUTS, read,
    results::Results,
    sources::{Data, Method, PLOT, Source},
};
use crate::{
    arch::Arch,
    packages, shell,
    shipped::{self, Shipped},
    suites::{self, KernelSuites},
    tally::Tally,
    vm::{self, tests::Guests},
};

/// The lab warns of as much in its tables, but not in its JSON.
const NOTABLE_STOLEN_CPU: f64 = 0.015;

/// Measures a source. Its earlier result stays unless this succeeds.
pub fn run(source: &Source, results: &Results) -> Result<()> {
    let scratch = tempfile::tempdir()?;
    let folder = scratch.path();
    let result = match &source.method {
        Method::Machine => machine()?,
        Method::AsUser(args) => rcp_ctl(Command::new(shell::release_binary()?), args, folder)?,
        Method::AsRoot(args) => rcp_ctl_as_root(args, folder)?,
        Method::WithData(args, data) => {
            copy_data(data, env::var_os(data.variable), folder)?;
            rcp_ctl_as_root(args, folder)?
        }
        Method::InGuest { args, kernel, cpu } => {
            let (args, mut output) = (Vec::from_iter(with_json(args).map(Into::into)), Vec::new());
            let status = vm::run(Arch::native()?, kernel, *cpu, &args, &mut output)?;
            ensure!(status == 0, "rcp-ctl ended with {status} in the guest");
            parse(&output)?
        }
        Method::Tests(filters) => tests(filters, &folder.join("figures"))?,
        Method::Counted => figures_of_tests(&counted()?)?,
    };
    let stolen = most_stolen_cpu(&result);
    if stolen > NOTABLE_STOLEN_CPU {
        let (name, percent) = (source.name, 100.0 * stolen);
        eprintln!("xtask: the hypervisor took {percent:.1}% of the CPU time: measure {name} again");
    }
    if let Ok(plot) = fs::read(folder.join(PLOT)) {
        results.save_plot(&plot)?;
    }
    results.save(source, &result)
}

fn with_json(args: &str) -> impl Iterator<Item = &str> {
    args.split(' ').chain(["--json"])
}

fn parse(output: &[u8]) -> Result<Value> {
    serde_json::from_slice(output).context("rcp-ctl printed no JSON")
}

fn rcp_ctl_as_root(args: &str, folder: &Path) -> Result<Value> {
    packages::ensure(&[packages::LAB, packages::BENCH].concat())?;
    rcp_ctl(shell::as_root(shell::release_binary()?)?, args, folder)
}

/// Runs it in a folder, with a copy of its scenario. A scenario finds its data beside itself.
fn rcp_ctl(mut program: Command, args: &str, folder: &Path) -> Result<Value> {
    for name in args.split(' ').filter(|word| word.ends_with(".toml")) {
        let scenario = read(&shell::root().join(INPUTS).join("scenarios").join(name))?;
        shell::write(&folder.join(name), scenario, 0o644)?;
    }
    parse(&shell::bytes(program.args(with_json(args)).current_dir(folder))?)
}

fn copy_data(data: &Data, from: Option<OsString>, to: &Path) -> Result<()> {
    let advice = || format!("set {} to a folder with {}", data.variable, data.files.join(" and "));
    let from = from.with_context(advice)?;
    for file in data.files {
        fs::copy(Path::new(&from).join(file), to.join(file)).with_context(advice)?;
    }
    Ok(())
}

fn tests(filters: &[&str], file: &Path) -> Result<Value> {
    packages::ensure(&[packages::LAB, packages::TESTS].concat())?;
    let mut tests = suites::as_root(&suites::build_live()?)?;
    if filters.iter().any(|filter| filter.contains(shipped::TESTS)) {
        packages::ensure_servers()?;
        tests.env(shipped::VARIABLE, Shipped::for_this_machine()?.folder);
    }
    // It is made here, so that it is the user's.
    shell::write(file, "", 0o644)?;
    shell::run(tests.args(filters).env(suites::FIGURES, file))?;
    figures_of_tests(&fs::read(file)?)
}

fn counted() -> Result<Vec<u8>> {
    let (suites, tally) = (KernelSuites::build(Arch::native()?)?, Tally::new());
    let guests = Guests::counted(&suites, suites::COUNTED, true)?;
    let figures = shell::on_every_core(guests.parts().collect(), |part| guests.run(part, &tally));
    Ok(figures.into_iter().collect::<Result<Vec<_>>>()?.concat())
}

/// The lines that `tests/live/record.rs` writes, as an array.
fn figures_of_tests(lines: &[u8]) -> Result<Value> {
    let figures = serde_json::Deserializer::from_slice(lines).into_iter();
    let figures: Vec<Value> = figures.collect::<Result<_, _>>().context("a figure is not JSON")?;
    ensure!(!figures.is_empty(), "no test has given a figure: was one renamed?");
    Ok(figures.into())
}

/// Of the lab's one run, or of those that it compares. It is 0 for any other result.
fn most_stolen_cpu(result: &Value) -> f64 {
    let runs = result["runs"].as_array().map_or(slice::from_ref(result), Vec::as_slice);
    runs.iter().filter_map(|run| run["stolen_cpu"].as_f64()).fold(0.0, f64::max)
}

fn machine() -> Result<Value> {
    let [cpus, release] = ["/proc/cpuinfo", "/proc/sys/kernel/osrelease"].map(Path::new).map(read);
    Ok(describe(&cpus?, &release?, shell::cores()))
}

fn describe(cpuinfo: &str, release: &str, cores: usize) -> Value {
    let field = |name| {
        let mut fields = cpuinfo.lines().filter_map(|line| line.split_once(':'));
        fields.find(|(key, _)| key.trim() == name).map(|(_, value)| value.trim())
    };
    let is_guest = field("flags").is_some_and(|flags| flags.contains("hypervisor"));
    let series: Vec<_> = release.split(|c: char| !c.is_ascii_digit()).take(2).collect();
    json!({
        "kind": if is_guest { "virtual machine" } else { "machine" },
        "cpu": field("model name").unwrap_or(env::consts::ARCH),
        "cores": cores,
        "kernel": series.join("."),
    })
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_machine_is_described_without_its_kernels_local_name() {
        let cpuinfo = "model\t\t: 1\nmodel name\t: AMD EPYC\nflags\t\t: fpu hypervisor sse\n";
        assert_eq!(
            describe(cpuinfo, "6.12.9-mine\n", 2),
            json!({ "kind": "virtual machine", "cpu": "AMD EPYC", "cores": 2, "kernel": "6.12" })
        );
    }

    #[test]
    fn data_that_is_absent_is_asked_for_by_its_variable() {
        let (data, empty) =
            (Data { variable: "DATA", files: &["a"] }, tempfile::tempdir().unwrap());
        for from in [None, Some(empty.path().into())] {
            let error = copy_data(&data, from, empty.path()).unwrap_err();
            assert_eq!(error.to_string(), "set DATA to a folder with a");
        }
    }

    #[test]
    fn tests_must_give_a_figure() {
        assert_eq!(figures_of_tests(b"{\"a\":1}\n{\"a\":2}\n").unwrap()[1]["a"], 2);
        assert!(figures_of_tests(b"").is_err() && figures_of_tests(b"{\"a\":1}\n{").is_err());
    }

    #[test]
    fn stolen_time_is_found_in_one_run_and_in_a_comparison() {
        let runs = json!({ "runs": [{ "stolen_cpu": 0.1 }, { "stolen_cpu": 0.2 }] });
        assert_eq!([&runs, &runs["runs"][0], &json!([])].map(most_stolen_cpu), [0.2, 0.1, 0.0]);
    }
}
