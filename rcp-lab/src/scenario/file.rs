//! The shape of a scenario file. Values keep their place in the text, for `check` to point at.

use anyhow::Result;
use serde::{Deserialize, de::DeserializeOwned};
use toml::{Spanned, Value};

use crate::source::{Source, nearest};

/// The newest format that this release reads.
const VERSION: &str = "1";

/// A string, number or boolean. `check` reads all three as text, so `2` and `"2"` are the same.
pub type Field = Spanned<Value>;

#[derive(Deserialize)]
#[serde(deny_unknown_fields)]
pub struct File {
    #[serde(rename = "version")]
    _version: Option<Field>,
    pub name: Option<Field>,
    pub description: Option<Field>,
    pub duration: Field,
    pub ip: Option<Field>,
    #[serde(default)]
    pub compare: Vec<Field>,
    #[serde(default)]
    pub router: Router,
    #[serde(default)]
    pub sim: Sim,
    #[serde(default)]
    pub link: Vec<Spanned<Link>>,
    #[serde(default)]
    pub flow: Vec<Spanned<Flow>>,
}

#[derive(Default, Deserialize)]
#[serde(deny_unknown_fields)]
pub struct Router {
    pub alpha: Option<Field>,
    pub utilization: Option<Field>,
    pub gain: Option<Field>,
    pub queue_weight: Option<Field>,
    pub force: Option<Field>,
    pub hook: Option<Field>,
    pub law: Option<Field>,
    pub beta: Option<Field>,
    pub literal: Option<Field>,
    pub protected_share: Option<Field>,
    pub max_weight: Option<Field>,
    pub max_request_rate: Option<Field>,
}

#[derive(Default, Deserialize)]
#[serde(deny_unknown_fields)]
pub struct Sim {
    pub engine: Option<Field>,
    pub update: Option<Field>,
    pub seed: Option<Field>,
    pub queue_switch: Option<Field>,
    pub warm_start: Option<Field>,
}

#[derive(Deserialize)]
#[serde(deny_unknown_fields)]
pub struct Link {
    pub name: Field,
    pub rate: Field,
    pub rtt: Option<Field>,
    pub buffer: Option<Field>,
    pub rcp: Option<Field>,
}

#[derive(Deserialize)]
#[serde(deny_unknown_fields)]
pub struct Flow {
    pub name: Option<Field>,
    pub route: Spanned<Vec<Field>>,
    pub count: Option<Field>,
    pub weight: Option<Field>,
    pub extra_rtt: Option<Field>,
    pub start: Option<Field>,
    pub stagger: Option<Field>,
    pub stop: Option<Field>,
    pub pacing: Option<Field>,
    pub packet_size: Option<Field>,
    pub tcp: Option<Field>,
    pub size: Option<Field>,
    pub load: Option<Field>,
    pub arrivals_per_second: Option<Field>,
    pub sizes: Option<Field>,
    pub pareto_shape: Option<Field>,
    pub seed: Option<Field>,
}

impl File {
    pub fn parse(source: &Source<'_>) -> Result<Self> {
        /// Read first, since another version may have other keys.
        #[derive(Deserialize)]
        struct Versioned {
            version: Option<Field>,
        }

        if let Some(version) = deserialize::<Versioned>(source)?.version
            && version.get_ref().to_string().trim_matches('"') != VERSION
        {
            let message = format!(
                "this rcp-ctl reads scenarios of version {VERSION}, not {}: upgrade it",
                version.get_ref()
            );
            return Err(source.error(version.span(), message));
        }
        deserialize(source)
    }
}

fn deserialize<T: DeserializeOwned>(source: &Source<'_>) -> Result<T> {
    toml::from_str(source.text).map_err(|error| {
        let message = error.message().replace(" field ", " key ");
        // serde quotes the unknown key, then the known ones.
        let mut quoted = message.split('`').skip(1).step_by(2);
        let unknown = quoted.next().filter(|_| message.starts_with("unknown key"));
        let suggestion = unknown.and_then(|key| Some((key, nearest(key, quoted)?)));
        let span = error.span().unwrap_or_default();
        match suggestion {
            Some((key, known)) => {
                source.error(span, format!("unknown key `{key}`: did you mean `{known}`?"))
            }
            None => source.error(span, &message),
        }
    })
}
