//! The shape of a scenario file. Values keep their place in the text, for `check` to point at.

use serde::Deserialize;
use toml::Spanned;

use crate::keys::{Field, Keys};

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
    pub laws: Vec<Field>,
    #[serde(default)]
    pub router: Keys,
    #[serde(default)]
    pub sim: Sim,
    #[serde(default)]
    pub link: Vec<Spanned<Link>>,
    #[serde(default)]
    pub flow: Vec<Spanned<Flow>>,
    #[serde(default)]
    pub class: Vec<Spanned<rcp_daemon::classes::Table>>,
}

#[derive(Default, Deserialize)]
#[serde(deny_unknown_fields)]
pub struct Sim {
    pub engine: Option<Field>,
    pub update: Option<Field>,
    pub seed: Option<Field>,
    pub queue_switch: Option<Field>,
    pub warm_start: Option<Field>,
    pub tcp: Option<Field>,
}

#[derive(Deserialize)]
#[serde(deny_unknown_fields)]
pub struct Link {
    pub name: Field,
    pub rate: Field,
    pub rtt: Option<Field>,
    pub buffer: Option<Field>,
    pub rcp: Option<Field>,
    pub direction: Option<Field>,
    pub loss: Option<Field>,
    pub optimal_load: Option<Field>,
    pub opposite: Option<Field>,
    pub steps: Option<Spanned<Vec<Step>>>,
    pub trace: Option<Field>,
    pub cellular: Option<Field>,
    pub trace_start: Option<Field>,
    pub trace_step: Option<Field>,
    pub bucket: Option<Field>,
    pub bursts: Option<Spanned<Vec<Field>>>,
    pub lan_bursts: Option<Spanned<Vec<Field>>>,
}

#[derive(Deserialize)]
#[serde(deny_unknown_fields)]
pub struct Step {
    pub rate: Field,
    #[serde(rename = "for")]
    pub length: Field,
}

#[derive(Deserialize)]
#[serde(deny_unknown_fields)]
pub struct Flow {
    pub name: Option<Field>,
    pub route: Spanned<Vec<Field>>,
    pub count: Option<Field>,
    pub class: Option<Field>,
    pub weight: Option<Field>,
    pub extra_rtt: Option<Field>,
    pub jitter: Option<Field>,
    pub start: Option<Field>,
    pub stagger: Option<Field>,
    pub stop: Option<Field>,
    pub pacing: Option<Field>,
    pub packet_size: Option<Field>,
    pub tcp: Option<Field>,
    pub udp: Option<Field>,
    pub rate: Option<Field>,
    pub tunnel: Option<Field>,
    pub timestamps: Option<Field>,
    pub reconnect: Option<Field>,
    pub size: Option<Field>,
    pub upload: Option<Field>,
    pub pause: Option<Field>,
    pub every: Option<Field>,
    pub congestion: Option<Field>,
    pub notsent_lowat: Option<Field>,
    pub load: Option<Field>,
    pub arrivals_per_second: Option<Field>,
    pub sizes: Option<Field>,
    pub size_unit: Option<Field>,
    pub pareto_shape: Option<Field>,
    pub seed: Option<Field>,
}
