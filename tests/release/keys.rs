//! The released keys of the commands' JSON. The tests that run the slow commands include this too.

use serde_json::Value;

/// Lines of `OUTPUT.PATH: KEY...`, where `[]` stands for the elements of an array.
const RELEASED: &str = include_str!("keys.txt");

/// Fails unless each released key of an output is in `json`, or in some element if that is an array of outputs.
pub fn assert_released(output: &str, json: &Value) {
    let lines = RELEASED.lines().map(|line| line.split_once(": ").unwrap());
    let lines: Vec<_> = lines.filter(|(path, _)| path.split('.').next() == Some(output)).collect();
    assert!(!lines.is_empty(), "no output is called {output}");
    for (path, keys) in lines {
        let mut objects = json.as_array().map_or(vec![json], |all| all.iter().collect());
        for step in path.split('.').skip(1) {
            let within = objects.into_iter().map(|one| &one[step.trim_end_matches("[]")]);
            objects = if step.ends_with("[]") {
                within.filter_map(Value::as_array).flatten().collect()
            } else {
                within.collect()
            };
        }
        for key in keys.split(' ') {
            assert!(objects.iter().any(|one| one.get(key).is_some()), "{path} has lost {key}");
        }
    }
}
