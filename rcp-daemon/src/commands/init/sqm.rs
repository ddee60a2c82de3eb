//! The settings of sqm-scripts: OpenWrt's file of sections, or elsewhere a shell script for each interface.
//!
//! A script is read, never run, so only plain assignments count.

use std::{
    collections::{BTreeMap, BTreeSet},
    fs,
    path::{Path, PathBuf},
};

use anyhow::{Error, Result, anyhow, ensure};
use rcp_common::{Framing, steer::Way};
use rcp_laws::{Rate, framing};

use crate::{
    base::{output::note, text::printable},
    net::qdiscs::ETHERNET_HEADER,
    settings::source::{self, Source},
};

/// It starts SQM on each interface that has a script, whatever systemd was told.
const IFUPDOWN_HOOK: &str = "/etc/network/if-up.d/sqm";
const SCRIPT_SUFFIX: &str = ".iface.conf";
const DEFAULTS: &str = "default.conf";
/// The most lines that a quote or backslashes may join.
const MAX_JOINED_LINES: usize = 20;
/// The scripts' variables that matter, each with OpenWrt's name for it.
const KEYS: [(&str, &str); 24] = [
    ("IFACE", "interface"),
    ("ENABLED", "enabled"),
    ("UPLINK", "upload"),
    ("DOWNLINK", "download"),
    ("QDISC", "qdisc"),
    ("SCRIPT", "script"),
    ("LLAM", "linklayer_adaptation_mechanism"),
    ("LINKLAYER", "linklayer"),
    ("OVERHEAD", "overhead"),
    ("STAB_MPU", "tcMPU"),
    ("IQDISC_OPTS", "iqdisc_opts"),
    ("EQDISC_OPTS", "eqdisc_opts"),
    ("IGNORE_DSCP_INGRESS", "squash_ingress"),
    ("ZERO_DSCP_INGRESS", "squash_dscp"),
    ("IECN", "ingress_ecn"),
    ("EECN", "egress_ecn"),
    ("ILIMIT", "ilimit"),
    ("ELIMIT", "elimit"),
    ("ITARGET", "itarget"),
    ("ETARGET", "etarget"),
    // Older names, which only scripts have.
    ("IGNORE_DSCP", ""),
    ("SQUASH_INGRESS", ""),
    ("ZERO_DSCP", ""),
    ("SQUASH_DSCP", ""),
];

/// SQM's settings for one interface.
pub struct Queue {
    pub interface: Option<String>,
    pub is_enabled: bool,
    path: String,
    is_openwrt: bool,
    /// By the scripts' names.
    values: BTreeMap<&'static str, Value>,
}

pub struct Value {
    pub text: String,
    /// Its file and line.
    place: String,
}

impl Value {
    fn error(&self, fault: impl std::fmt::Display) -> Error {
        anyhow!("{}: {fault}", self.place)
    }
}

/// Those under /etc. A file that cannot be read is passed over, aloud.
pub fn find(etc: &Path) -> Vec<Queue> {
    let scripts = fs::read_dir(etc.join("sqm")).into_iter().flatten().flatten();
    let mut paths: Vec<PathBuf> = scripts.map(|entry| entry.path()).collect();
    paths.retain(|path| path.to_string_lossy().ends_with(SCRIPT_SUFFIX));
    paths.sort();
    paths.extend(Some(etc.join("config/sqm")).filter(|path| path.exists()));
    let pass_over = |error| {
        note(printable(&format!("warning: {error:#}; going on without it")));
        Vec::new()
    };
    let mut queues: Vec<_> =
        paths.iter().flat_map(|path| read(path).unwrap_or_else(pass_over)).collect();
    // systemd starts SQM with the defaults alone on an interface that has no script.
    for interface in enabled_units(etc) {
        if !etc.join("sqm").join(format!("{interface}{SCRIPT_SUFFIX}")).exists() {
            let defaults = read(&etc.join("sqm").join(DEFAULTS)).unwrap_or_else(pass_over);
            queues.extend(
                defaults
                    .into_iter()
                    .map(|queue| Queue { interface: Some(interface.clone()), ..queue }),
            );
        }
    }
    queues
}

/// The interfaces of `sqm@.service`.
fn enabled_units(etc: &Path) -> BTreeSet<String> {
    let entries = |folder: PathBuf| fs::read_dir(folder).into_iter().flatten().flatten();
    let links = entries(etc.join("systemd/system")).flat_map(|wants| entries(wants.path()));
    let interface =
        |name: &str| Some(name.strip_prefix("sqm@")?.strip_suffix(".service")?.to_owned());
    links.filter_map(|link| interface(link.file_name().to_str()?)).collect()
}

/// Those of one file, which has at least one.
pub fn read(path: &Path) -> Result<Vec<Queue>> {
    let read = |path: &Path| {
        let text = source::read(path, "file of SQM's")?;
        parse(&Source { path: &path.to_string_lossy(), text: &text })
    };
    let mut queues = read(path)?;
    let name = path.file_name().unwrap_or_default().to_string_lossy();
    if let ([queue], Some(interface)) = (&mut queues[..], name.strip_suffix(SCRIPT_SUFFIX)) {
        queue.interface.get_or_insert(interface.to_owned());
        let defaults = path.with_file_name(DEFAULTS);
        for default in defaults.exists().then(|| read(&defaults)).transpose()?.into_iter().flatten()
        {
            for (key, value) in default.values {
                queue.values.entry(key).or_insert(value);
            }
        }
        queue.settle();
    }
    ensure!(
        queues.iter().any(|queue| !queue.values.is_empty()),
        "{} has none of SQM's settings, such as `option upload` or UPLINK=: give SQM's file",
        path.display()
    );
    Ok(queues)
}

/// The sections of OpenWrt's file, or else all assignments as one queue.
pub fn parse(source: &Source<'_>) -> Result<Vec<Queue>> {
    let queue = |is_openwrt| Queue {
        interface: None,
        is_enabled: false,
        path: source.path.to_owned(),
        is_openwrt,
        values: BTreeMap::new(),
    };
    let (mut sections, mut script, mut is_in_queue) = (Vec::new(), queue(false), false);
    let mut lines = (1..).zip(source.text.lines());
    while let Some((number, line)) = lines.next() {
        let place = || format!("{}:{number}", source.path);
        let value = |text: &str| Value { text: text.trim().to_owned(), place: place() };
        let mut joined = line.to_owned();
        let mut with_more = lines.by_ref().take(MAX_JOINED_LINES).map(|(_, more)| {
            joined.extend(["\n", more]);
            shlex::split(&joined)
        });
        let words = shlex::split(line).or_else(|| with_more.find_map(|words| words));
        let words = words.ok_or_else(|| value("").error("a quote is open: close it"))?;
        match words.iter().map(String::as_str).collect::<Vec<_>>()[..] {
            ["config", kind, ..] => {
                is_in_queue = kind == "queue";
                sections.extend(is_in_queue.then(|| queue(true)));
            }
            ["option", name, ref text @ ..] => {
                let known = KEYS.iter().find(|(_, own)| own.eq_ignore_ascii_case(name));
                if let (Some((key, _)), Some(last), true) =
                    (known, sections.last_mut(), is_in_queue)
                {
                    last.values.insert(key, value(&text.join(" ")));
                }
            }
            ["if" | "case", ..] => {
                return Err(value("")
                    .error("only a shell could tell which settings hold: give --up and --down"));
            }
            ref words => {
                let words = words.iter().flat_map(|word| word.split(';'));
                let words = words.filter(|word| !["", "export"].contains(word));
                for (name, text) in words.map_while(|word| word.split_once('=')) {
                    let known = KEYS.iter().find(|(key, _)| *key == name);
                    script.values.extend(known.map(|(key, _)| (*key, value(text))));
                }
            }
        }
    }
    let mut queues = if sections.is_empty() { vec![script] } else { sections };
    queues.iter_mut().for_each(Queue::settle);
    Ok(queues)
}

/// Whether a rate is 0, in any unit.
pub fn is_zero(text: &str) -> bool {
    text.trim_end_matches(|last: char| !last.is_ascii_digit()).trim().parse() == Ok(0.0)
}

fn rate_key(way: Way) -> &'static str {
    if way == Way::In { "DOWNLINK" } else { "UPLINK" }
}

impl Queue {
    /// As in SQM, an empty value is none.
    fn get(&self, key: &str) -> Option<&Value> {
        self.values.get(key).filter(|value| !value.text.is_empty())
    }

    pub fn text(&self, key: &str) -> Option<&str> {
        self.get(key).map(|value| value.text.as_str())
    }

    pub fn is_cake(&self) -> bool {
        let mut names = self.text("QDISC").into_iter().chain(self.text("SCRIPT"));
        names.any(|text| text.contains("cake"))
    }

    /// Those for one direction's qdisc.
    pub fn options(&self, way: Way) -> Option<&Value> {
        self.get(if way == Way::In { "IQDISC_OPTS" } else { "EQDISC_OPTS" })
    }

    /// The options, and the last rate for cake among them. That comes after SQM's own, and so wins.
    fn bandwidth(&self, way: Way) -> Option<(&Value, &str)> {
        let options = self.options(way).filter(|_| self.is_cake())?;
        let words: Vec<_> = options.text.split_whitespace().collect();
        let at = words.iter().rposition(|word| ["bandwidth", "unlimited"].contains(word))?;
        Some((
            options,
            if words[at] == "unlimited" { "0" } else { words.get(at + 1).unwrap_or(&"") },
        ))
    }

    fn settle(&mut self) {
        self.is_enabled = self.text("ENABLED").map_or(!self.is_openwrt, |text| text == "1");
        self.interface = self.interface.take().or(self.text("IFACE").map(str::to_owned));
    }

    /// What to call it as the source of a value.
    pub fn origin(&self) -> String {
        self.origin_at(&self.path)
    }

    /// The same for a rate, which may be from the defaults.
    pub fn origin_of_rate(&self, way: Way) -> String {
        let value = self.bandwidth(way).map(|(options, _)| options).or(self.get(rate_key(way)));
        self.origin_at(value.map_or(&self.path, |value| &value.place))
    }

    fn origin_at(&self, place: &str) -> String {
        format!("{place}{}", if self.is_enabled { "" } else { ", where SQM is turned off" })
    }

    /// Whether it is as OpenWrt installs it, and so says nothing of this line.
    pub fn is_example(&self) -> bool {
        !self.is_enabled
            && [self.text("UPLINK"), self.text("DOWNLINK")] == [Some("10000"), Some("85000")]
    }

    /// The commands that stop it for good, if it is turned on.
    pub fn how_to_stop(&self, interface: &str) -> Option<String> {
        self.is_enabled.then(|| {
            if self.is_openwrt {
                return "service sqm stop && service sqm disable".to_owned();
            }
            let quote = |word: &str| shlex::try_quote(word).unwrap_or_default().into_owned();
            // `sqm stop` refuses an interface without a script, and the hook passes one over.
            let script = format!("/etc/sqm/{interface}{SCRIPT_SUFFIX}");
            let is_hooked = [IFUPDOWN_HOOK, &script].iter().all(|path| Path::new(path).exists());
            let unit =
                (!is_hooked || enabled_units(Path::new("/etc")).contains(interface)).then(|| {
                    format!("sudo systemctl disable --now {}", quote(&format!("sqm@{interface}")))
                });
            let hook = is_hooked.then(|| {
                let (interface, script) = (quote(interface), quote(&script));
                format!(
                    r"sudo sqm stop {interface} && printf '\nENABLED=0\n' | sudo tee -a {script}"
                )
            });
            unit.into_iter().chain(hook).collect::<Vec<_>>().join(" && ")
        })
    }

    /// The length of its interface's link header, by the name alone.
    pub fn likely_header(&self) -> i16 {
        let is_ppp = self.interface.as_ref().is_some_and(|name| name.starts_with("ppp"));
        if is_ppp { 0 } else { ETHERNET_HEADER }
    }

    /// The rate of one direction, if it gives one. That is 0 for a direction that is not shaped, or else passes `check`.
    pub fn rate(&self, way: Way, check: fn(Rate) -> Result<Rate>) -> Result<Option<Rate>> {
        let Some(value) = self.get(rate_key(way)) else {
            return Ok(None);
        };
        let kbit = value.text.parse().ok().filter(|kbit: &f64| kbit.is_finite() && *kbit >= 0.0);
        let kbit = kbit.ok_or_else(|| {
            value.error(format_args!("{:?} is not a number of kbit/s: write one", value.text))
        })?;
        let (value, rate) = match self.bandwidth(way).filter(|_| kbit > 0.0) {
            Some((options, text)) if is_zero(text) => (options, Rate::ZERO),
            Some((options, text)) => (options, text.parse().map_err(|error| options.error(error))?),
            None => (value, Rate::from_bps(kbit * 1e3)),
        };
        if rate == Rate::ZERO { Ok(rate) } else { check(rate) }
            .map(Some)
            .map_err(|error| value.error(error))
    }

    /// What its shaper counts a packet as, on an interface whose link header has this length.
    pub fn framing(&self, way: Way, header: i16) -> Result<Option<Framing>> {
        let is_cake = self.is_cake();
        let is_by_cake = is_cake && matches!(self.text("LLAM"), None | Some("default" | "cake"));
        let mut words = "cake".to_owned();
        let mut add = |value: &Value, more: &str| {
            words = format!("{words} {more}");
            framing::parse(&words).map_err(|error| value.error(error))
        };
        let mut found = None;
        if let Some(layer) = self.get("LINKLAYER").filter(|layer| layer.text != "none") {
            let cells = match layer.text.as_str() {
                "atm" | "adsl" => "atm",
                "ethernet" => "noatm",
                other => {
                    return Err(layer.error(format_args!(
                        "{other:?} is no link layer: write none, ethernet or atm"
                    )));
                }
            };
            found = add(layer, cells)?;
            for (key, word) in [("OVERHEAD", "overhead"), ("STAB_MPU", "mpu")] {
                if let Some(value) = self.get(key) {
                    found = add(value, &format!("{word} {}", value.text))?;
                }
            }
            // A size table adds to the frame, and cake to the IP packet.
            if let Some(table) = found.filter(|_| !is_by_cake) {
                found = add(layer, &format!("overhead {}", table.overhead + header))?;
            }
        }
        self.options(way)
            .filter(|_| is_cake)
            .map_or(Ok(found), |options| add(options, &options.text))
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn queues(text: &str) -> Vec<Queue> {
        parse(&Source { path: "sqm", text }).unwrap()
    }

    #[test]
    fn the_framing_is_what_the_shaper_would_count() {
        for (text, expected) in [
            ("SCRIPT=piece_of_cake.qos OVERHEAD=44", "raw"),
            ("QDISC=cake LINKLAYER=ethernet OVERHEAD=34 STAB_MPU=68", "overhead 34 mpu 68 noatm"),
            ("QDISC=cake;export EQDISC_OPTS=\"nat \\\n docsis\n\"", "overhead 18 mpu 64 noatm"),
            ("QDISC=cake LINKLAYER=atm OVERHEAD=40", "overhead 40 mpu 0 atm"),
            ("QDISC=cake LLAM=tc_stab LINKLAYER=atm OVERHEAD=26", "overhead 40 mpu 0 atm"),
            ("LINKLAYER=ethernet OVERHEAD=8 EQDISC_OPTS='limit 100'", "overhead 22 mpu 0 noatm"),
            ("QDISC=cake EQDISC_OPTS='nat docsis' IQDISC_OPTS=atm", "overhead 18 mpu 64 noatm"),
            ("QDISC=cake LINKLAYER=ethernet OVERHEAD=30 EQDISC_OPTS=ptm", "overhead 30 mpu 0 ptm"),
        ] {
            let found = queues(text)[0].framing(Way::Out, ETHERNET_HEADER).unwrap();
            assert_eq!(framing::spell(found), expected, "{text}");
        }
    }

    #[test]
    fn a_bandwidth_among_cakes_options_wins_unless_that_direction_is_off() {
        for (text, mbit) in [
            ("QDISC=cake UPLINK=9000 EQDISC_OPTS='bandwidth 5mbit nat bandwidth 7500kbit'", 7.5),
            ("QDISC=cake UPLINK=9000 EQDISC_OPTS=unlimited", 0.0),
            ("QDISC=cake UPLINK=0 EQDISC_OPTS='bandwidth 5mbit'", 0.0),
            ("QDISC=cake UPLINK=9000 IQDISC_OPTS='bandwidth 5mbit'", 9.0),
        ] {
            assert_eq!(
                queues(text)[0].rate(Way::Out, Ok).unwrap().unwrap().bps(),
                mbit * 1e6,
                "{text}"
            );
        }
    }

    #[test]
    fn a_value_that_only_a_shell_could_read_gets_its_line() {
        let queue = &queues("# UPLINK=1\nUPLINK=$((20*1000))\nDOWNLINK=0\nLINKLAYER=dsl")[0];
        let fault = queue.rate(Way::Out, Ok).unwrap_err().to_string();
        assert!(fault.starts_with("sqm:2: \"$((20*1000))\" is not a number"), "{fault}");
        assert_eq!(queue.rate(Way::In, Ok).unwrap(), Some(Rate::ZERO));
        assert!(queue.framing(Way::In, 0).unwrap_err().to_string().starts_with("sqm:4: "));
        for text in ["\nif false; then\nUPLINK=1000\nfi", "\nUPLINK='1000\nDOWNLINK=1000"] {
            let fault = parse(&Source { path: "sqm", text }).err().unwrap();
            assert!(fault.to_string().starts_with("sqm:2: "), "{fault}");
        }
    }

    #[test]
    fn any_spelling_of_either_format_gives_the_same_rates() {
        let mut random = fastrand::Rng::with_seed(17);
        for _ in 0..500 {
            let kbit = [(); 2].map(|()| random.u32(64..10_000_000));
            let is_openwrt = random.bool();
            let mut lines = Vec::new();
            for ((variable, option), value) in [KEYS[2], KEYS[3]].into_iter().zip(kbit) {
                let [indent, quote, rest, export] = [
                    ["", "\t", "  "],
                    ["", "'", "\""],
                    ["", " ", " # it's 5"],
                    ["", "", "export "],
                ]
                .map(|choices| choices[random.usize(..3)]);
                let key = if is_openwrt {
                    format!("option {option} ")
                } else {
                    format!("{export}{variable}=")
                };
                lines.push(format!("{indent}{key}{quote}{value}{quote}{rest}"));
                lines.push(format!("#{key}1\n"));
            }
            random.shuffle(&mut lines);
            let [head, tail] = if is_openwrt {
                ["config queue 'wan'", "config other\noption upload 1"]
            } else {
                [""; 2]
            };
            let text = format!("{head}\n{}\n{tail}", lines.join("\n"));
            let [queue] = &queues(&text)[..] else { panic!("{text}") };
            let found = [Way::Out, Way::In].map(|way| queue.rate(way, Ok).unwrap().unwrap().bps());
            assert_eq!(found, kbit.map(|kbit| f64::from(kbit) * 1e3), "{text}");
        }
    }
}
