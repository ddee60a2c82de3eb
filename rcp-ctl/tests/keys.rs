//! Every key of the router's table works in every place that takes keys. None of this needs root.
#![cfg(test)]
#![cfg(feature = "lab")]

use std::{
    fs,
    process::{Command, Output},
};

use clap::{Args, FromArgMatches};
use rcp_daemon::flags::{LinkArgs, SenderArgs};
use rcp_lab::{Overrides, Scenario};
use rcp_laws::{
    Law, Settings,
    keys::{FlagForm, KEYS, Key, Reader, RouterKeys},
};
use serde_json::{Value, json};

/// No format reads this.
const BAD_VALUE: &str = "?";

/// The law that a key needs, if the default law has no use for it.
fn law_for(key: &Key) -> Option<Law> {
    Law::ALL.iter().copied().find(|law| law.uses(key.name())).filter(|&law| law != Law::default())
}

/// The key at its example, with the law that it needs.
fn example_keys(key: &Key) -> RouterKeys {
    let mut keys = RouterKeys::default();
    keys.tuning.law = law_for(key);
    keys.set(key.name(), key.example()).unwrap();
    keys
}

/// The flags that a user would type for [`example_keys`].
fn example_flags(key: &Key) -> Vec<String> {
    let flag = match key.form() {
        FlagForm::Switch => format!("--{}", key.flag()),
        _ => format!("--{}={}", key.flag(), key.example()),
    };
    law_for(key).map(|law| format!("--law={law}")).into_iter().chain([flag]).collect()
}

/// A tiny scenario whose `[router]` has the key's law, and on line 3 any `value` of the key.
fn scenario_text(key: &Key, value: Option<&str>) -> String {
    let line = value.map(|value| format!("{} = {value:?}", key.name())).unwrap_or_default();
    let law = law_for(key).map(|law| format!("law = '{law}'")).unwrap_or_default();
    format!(
        "duration = '200ms'\n[router]\n{line}\n{law}\n\
         [[link]]\nname = 'a'\nrate = '1mbit'\nrtt = '20ms'\n[[flow]]\nroute = ['a']\n"
    )
}

fn scenario(key: &Key, value: Option<&str>) -> anyhow::Result<Scenario> {
    Scenario::parse("test.toml", &scenario_text(key, value), &Overrides::default())
}

/// Runs a command of the real binary, with `FILE` standing for a scenario that lacks the key.
fn rcp(key: &Key, words: &str, flags: &[String]) -> Output {
    let folder = tempfile::tempdir().unwrap();
    fs::write(folder.path().join("FILE"), scenario_text(key, None)).unwrap();
    let mut command = Command::new(env!("CARGO_BIN_EXE_rcp-ctl"));
    command.current_dir(&folder).args(words.split(' ')).args(flags).output().unwrap()
}

#[track_caller]
fn assert_fails_with(output: &Output, words: &str) {
    let error = String::from_utf8_lossy(&output.stderr);
    assert!(!output.status.success() && error.contains(words), "no {words:?} in: {error}");
}

fn parse<T: Args + FromArgMatches>(flags: &[String]) -> T {
    let command = T::augment_args(clap::Command::new("test").no_binary_name(true));
    T::from_arg_matches(&command.try_get_matches_from(flags).unwrap()).unwrap()
}

#[test]
fn every_example_changes_the_settings_and_reads_back_from_its_spelling() {
    for key in KEYS {
        let settings = |mut keys: RouterKeys| {
            if ["share", "classes"].contains(&key.name()) {
                keys.set("steer", "true").unwrap();
            }
            Settings::from_keys(Settings::MAX_CAPACITY, keys).unwrap()
        };
        let (keys, mut other) = (example_keys(key), RouterKeys::default());
        other.tuning.law = law_for(key);
        // `force` only lets other values pass.
        assert_eq!(settings(keys) == settings(other), key.name() == "force", "{key:?}");
        other.set(key.name(), &keys.get(key.name()).unwrap()).unwrap();
        assert_eq!(other, keys);
    }
}

#[test]
fn every_key_is_a_flag_of_the_router() {
    for key in KEYS {
        assert_eq!(parse::<LinkArgs>(&example_flags(key)).keys(), example_keys(key));
        // The router parses its flags, and then stops at the missing file.
        let output = rcp(key, "router --config missing.toml", &example_flags(key));
        assert_fails_with(&output, "cannot read the configuration");
    }
}

#[test]
fn the_keys_of_a_scenario_are_flags_of_lab_sim_and_analyze() {
    for key in KEYS {
        for command in ["lab FILE --print", "sim FILE --json", "analyze FILE --json"] {
            let output = rcp(key, command, &example_flags(key));
            match Reader::Scenario.key(key.name()) {
                Some(_) => assert!(output.status.success(), "{command}: {output:?}"),
                None => assert_fails_with(&output, "unexpected argument"),
            }
        }
    }
}

#[test]
fn a_scenarios_keys_reach_its_links_and_the_labs_routers() {
    for key in Reader::Scenario.keys() {
        let (scenario, mut keys) = (scenario(key, Some(key.example())).unwrap(), example_keys(key));
        let settings = scenario.links[0].settings;
        assert_eq!(Ok(settings), Settings::from_keys(settings.capacity, keys));
        keys.tuning.force = true;
        assert_eq!(parse::<LinkArgs>(&scenario.router_flags()).keys(), keys);
    }
}

#[test]
fn the_labs_senders_get_the_keys_that_they_use_and_no_others() {
    for key in Reader::Scenario.keys() {
        let scenario = scenario(key, Some(key.example())).unwrap();
        let keys = parse::<SenderArgs>(&scenario.sender_flags()).keys();
        assert_eq!(keys.check_for_sender(), Ok(()));
        assert_eq!((keys.law(), keys.tuning.params), (scenario.law(), scenario.tuning.params));
    }
    for (law, name, is_passed) in [
        (Law::Rcp, "gain", false),
        (Law::Mkc, "gain", true),
        (Law::Rcp, "alpha", false),
        (Law::DelayDual, "alpha", true),
    ] {
        let key = Reader::Sender.key(name).unwrap();
        let scenario = scenario(key, Some(key.example())).unwrap().under_law(law).unwrap();
        let keys = parse::<SenderArgs>(&scenario.sender_flags()).keys();
        assert_eq!(keys.get(name).is_some(), is_passed, "{name} under {law}");
    }
}

#[test]
fn a_sender_refuses_a_routers_key_and_names_the_laws_that_have_it() {
    let refusal = parse::<SenderArgs>(&["--gain=0.3".to_owned()]).keys().check_for_sender();
    assert_eq!(
        refusal.unwrap_err().to_string(),
        "senders have no such setting under rcp: --gain is for kelly, mkc and warp, and --alpha for delay-dual"
    );
}

#[test]
fn a_bad_value_in_a_scenario_gets_its_line() {
    for key in KEYS {
        let error = scenario(key, Some(BAD_VALUE)).unwrap_err().to_string();
        let cause =
            if Reader::Scenario.key(key.name()).is_some() { "\"?\"" } else { "unknown key" };
        assert!(error.starts_with(&format!("test.toml:3: {cause}")), "{error}");
    }
}

#[test]
fn the_keys_of_a_scenario_can_be_swept() {
    for key in Reader::Scenario.keys() {
        let sweep = |value| vec![format!("--sweep={}={value}", key.flag())];
        let (name, output) =
            (format!("router.{}", key.name()), rcp(key, "sim FILE --json", &sweep(key.example())));
        assert!(output.status.success(), "{output:?}");
        let results: Value = serde_json::from_slice(&output.stdout).unwrap();
        assert_eq!(results["points"][0]["values"], json!({ &name: key.example() }));

        let output = rcp(key, "sim FILE --json", &sweep(BAD_VALUE));
        assert_fails_with(&output, &format!("at {name}=?: \"?\""));
        if key.name() != "force" {
            let both = [sweep(key.example()), example_flags(key)].concat();
            assert_fails_with(&rcp(key, "sim FILE --json", &both), "drop the flag");
        }
    }
}
