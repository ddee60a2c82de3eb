//! What the templates have beyond Jinja: ways to pick values, and to print them.

use minijinja::{Environment, Error, ErrorKind, UndefinedBehavior, Value, value::Kwargs};

/// What turns seconds into milliseconds, bit/s into Mbit/s or bytes into MB, and a share into percent.
const SCALES: [(&str, f64); 3] = [("ms", 1e3), ("mega", 1e-6), ("percent", 100.0)];

/// One in which a name or a key that does not exist is an error.
pub fn engine() -> Environment<'static> {
    let mut engine = Environment::new();
    engine.set_undefined_behavior(UndefinedBehavior::Strict);
    engine.set_trim_blocks(true);
    engine.set_keep_trailing_newline(true);
    engine.add_filter("the", the);
    engine.add_filter("figure", figure);
    engine.add_filter("figures", figures);
    engine.add_filter("median", median);
    engine.add_filter("show", show);
    for (name, scale) in SCALES {
        engine.add_global(name, scale);
    }
    engine
}

/// Whether one of the scales has this name.
pub fn is_scale(name: &str) -> bool {
    SCALES.iter().any(|(scale, _)| *scale == name)
}

fn fault(message: String) -> Error {
    Error::new(ErrorKind::InvalidOperation, message)
}

/// `bench.cases | the(hook="tc", packet="tcp4_stamped")`: the one element with these fields.
fn the(list: &Value, fields: Kwargs) -> Result<Value, Error> {
    let keys: Vec<_> = fields.args().collect();
    let wanted = keys.iter().map(|key| fields.get(key)).collect::<Result<Vec<Value>, _>>()?;
    let fields_of = |element: &Value| -> Vec<_> {
        keys.iter().map(|key| element.get_attr(key).unwrap_or_default()).collect()
    };
    let elements: Vec<_> = list.try_iter()?.collect();
    match elements.iter().filter(|element| fields_of(element) == wanted).collect::<Vec<_>>()[..] {
        [only] => Ok(only.clone()),
        ref found => {
            let (count, all) = (found.len(), Vec::from_iter(elements.iter().map(fields_of)));
            Err(fault(format!("{count} elements have {wanted:?} for {keys:?}, among {all:?}")))
        }
    }
}

/// `harm | figures("random_loss", "RCP, Mbit/s", "both stamp")`: the values from the tests whose names
/// contain the first, with that label and in that case. Either may be left out. There is at least one.
fn figures(
    records: &Value,
    test: &str,
    label: Option<&str>,
    case: Option<&str>,
) -> Result<Vec<Value>, Error> {
    let text = |record: &Value, key| record.get_attr(key).unwrap_or_default().to_string();
    let of_test = records.try_iter()?.filter(|record| text(record, "test").contains(test));
    let (found, others): (Vec<_>, Vec<_>) = of_test.partition(|record| {
        let fits = |key, wanted: Option<&str>| wanted.is_none_or(|it| it == text(record, key));
        fits("label", label) && fits("case", case)
    });
    if found.is_empty() {
        let names = |record| [text(record, "label"), text(record, "case")];
        let others: Vec<_> = others.iter().map(names).collect();
        return Err(fault(format!("the labels and cases of the test {test:?} are {others:?}")));
    }
    found.iter().map(|record| record.get_attr("value")).collect()
}

/// The same where there must be only one.
fn figure(
    records: &Value,
    test: &str,
    label: Option<&str>,
    case: Option<&str>,
) -> Result<Value, Error> {
    match &figures(records, test, label, case)?[..] {
        [only] => Ok(only.clone()),
        all => Err(fault(format!("{} figures fit: name a case, or use `figures`", all.len()))),
    }
}

/// A number, or those of a list in rising order. There is at least one.
fn numbers(value: &Value) -> Result<Vec<f64>, Error> {
    let values = if value.is_number() { vec![value.clone()] } else { value.try_iter()?.collect() };
    let number = |value: Value| f64::try_from(value).ok().filter(|number| number.is_finite());
    let numbers = values.into_iter().map(number).collect::<Option<Vec<_>>>();
    let numbers = numbers.filter(|numbers| !numbers.is_empty());
    let mut numbers = numbers.ok_or_else(|| fault(format!("{value:?} is no number")))?;
    numbers.sort_by(f64::total_cmp);
    Ok(numbers)
}

fn median(list: &Value) -> Result<f64, Error> {
    let numbers = numbers(list)?;
    Ok(numbers[(numbers.len() - 1) / 2].midpoint(numbers[numbers.len() / 2]))
}

/// `delay_s | show(2, ms)`: a number times a scale, with so many places. A list shows as its range. A null
/// is an error, unless `never=true` says that it stands for a time that never came.
fn show(
    value: &Value,
    places: Option<usize>,
    scale: Option<f64>,
    options: Kwargs,
) -> Result<String, Error> {
    let may_be_null = options.get::<Option<bool>>("never")? == Some(true);
    options.assert_all_used()?;
    if may_be_null && value.is_none() {
        return Ok("never".into());
    }
    let numbers = numbers(value)?;
    let [least, most] = [numbers[0], numbers[numbers.len() - 1]]
        .map(|number| digits(number * scale.unwrap_or(1.0), places.unwrap_or(0)));
    Ok(if least == most { least } else { format!("{least} to {most}") })
}

/// With commas between the thousands, and no sign on a zero.
fn digits(number: f64, places: usize) -> String {
    let mut text = format!("{:.places$}", number.abs());
    let whole = text.find('.').unwrap_or(text.len());
    for at in (1..whole).rev().skip(2).step_by(3) {
        text.insert(at, ',');
    }
    let is_negative = number < 0.0 && text.contains(|digit| ('1'..='9').contains(&digit));
    if is_negative { format!("-{text}") } else { text }
}

#[cfg(test)]
mod tests {
    use serde_json::json;

    use super::*;

    fn fill(placeholder: &str) -> Result<String, String> {
        let figure = |test, case, value| json!({ "test": test, "label": "load", "case": case, "value": value });
        let results = json!({
            "cases": [
                { "hook": "tc", "rtt_s": null, "ns": 1.0 },
                { "hook": "tc", "rtt_s": 0.02, "ns": 2.0 },
                { "hook": "xdp", "rtt_s": 0.02, "ns": 9.0 },
            ],
            "tests": [figure("a::one", "x", 0.5), figure("a::one", "y", 0.25), figure("a::two", "", 1.0)],
        });
        let filled = engine().render_str(&format!("{{{{ {placeholder} }}}}"), results);
        filled.map_err(|error| error.to_string())
    }

    #[test]
    fn placeholders_pick_scale_and_round() {
        for (placeholder, text) in [
            ("0.01236 | show(1, ms)", "12.4"),
            ("[999, 1234567.8] | show", "999 to 1,234,568"),
            ("-123456 | show(1)", "-123,456.0"),
            ("-0.001 | show(2)", "0.00"),
            ("[0.9501, 0.9499] | show(1, percent)", "95.0"),
            ("none | show(2, never=true)", "never"),
            ("[4, 1, 2, 9] | median | show", "3"),
            ("cases | map(attribute='ns') | median | show", "2"),
            ("(cases | the(hook='tc', rtt_s=0.02)).ns | show", "2"),
            ("(cases | the(rtt_s=none)).ns | show", "1"),
            ("tests | figure('one', 'load', 'y') | show(2)", "0.25"),
            ("tests | figures('one', 'load') | show(2)", "0.25 to 0.50"),
            ("tests | figures('a::') | max | show", "1"),
        ] {
            assert_eq!(fill(placeholder).as_deref(), Ok(text), "{placeholder}");
        }
    }

    #[test]
    fn what_is_missing_or_ambiguous_is_an_error_that_tells_what_there_is() {
        for (placeholder, words) in [
            ("cases[0].nanos | show", "undefined"),
            ("cases[0].nanos | show(never=true)", "undefined"),
            ("cases[0].rtt_s | show", "is no number"),
            ("cases[0].hook | show", "is no number"),
            ("[] | show", "is no number"),
            ("(1 / 0.0) | show", "is no number"),
            ("cases | the(hook='tc')", "2 elements"),
            ("cases | the(hook='tcx')", r#"among [["tc"], ["tc"], ["xdp"]]"#),
            ("tests | figure('one', 'load')", "2 figures"),
            ("tests | figures('one', 'lead')", r#"[["load", "x"], ["load", "y"]]"#),
        ] {
            let error = fill(placeholder).expect_err(placeholder);
            assert!(error.contains(words), "{placeholder}: {error}");
        }
    }
}
