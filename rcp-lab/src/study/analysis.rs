//! What theory says of a setting, and of a scenario. `docs/research/theory.md` explains the JSON keys.

use std::{fmt, sync::atomic::AtomicBool};

use anyhow::{Result, ensure};
use rcp_laws::{Settings, Tuning, keys::RouterKeys, laws::RateEquation, theory};
use serde::Serialize;

use super::dynamics::{Model, bifurcation_chart, classic_stability_chart, stability_chart};
use crate::{
    Scenario,
    report::{Block, Line, Page},
    scenario::HOME_KEYS,
    table::{Section, Table, rate, write_sections},
};

/// The answers.
#[derive(Serialize)]
pub struct Analysis {
    law: &'static str,
    gain: f64,
    queue_weight: f64,
    beta: f64,
    utilization: f64,
    queue_weight_for_utilization: f64,
    /// Null where it depends on a network, and there is no scenario.
    stable: Option<bool>,
    condition: Option<&'static str>,
    min_stable_gain: Option<f64>,
    max_stable_gain: Option<f64>,
    min_sufficient_gain: Option<f64>,
    max_sufficient_gain: Option<f64>,
    fastest_gain: Option<f64>,
    max_flow_increase: f64,
    flow_increase: Option<f64>,
    utilization_for_flow_increase: Option<f64>,
    phases: Vec<FairPhase>,
    #[serde(skip)]
    settings: Settings,
}

#[derive(Serialize)]
struct FairPhase {
    start_s: f64,
    end_s: f64,
    flows: Vec<FairRate>,
}

#[derive(Serialize)]
struct FairRate {
    name: String,
    count: u32,
    weight: f64,
    rate_bps: f64,
    /// Under a law with prices: the left side of its condition over the right.
    strain: Option<f64>,
}

impl Analysis {
    /// Analyses a setting, stable or not. `flow_increase` asks for the inverse of (20).
    pub fn new(
        tuning: Tuning,
        flow_increase: Option<f64>,
        scenario: Option<&Scenario>,
    ) -> Result<Self> {
        Self::of_keys(tuning.into(), flow_increase, scenario)
    }

    /// Analyses a setting that may have any key of a router.
    pub fn of_keys(
        mut keys: RouterKeys,
        flow_increase: Option<f64>,
        scenario: Option<&Scenario>,
    ) -> Result<Self> {
        ensure!(
            flow_increase.is_none_or(|share| (0.0..=1e6).contains(&share)),
            "the flow increase is a share from 0 to a million, such as 0.5 for half as many again"
        );
        ensure!(
            !scenario.is_some_and(Scenario::has_home_keys),
            "theory has no model of {HOME_KEYS}: use `rcp-ctl sim`, or remove them"
        );
        keys.tuning.force = true;
        let settings = Settings::from_keys(Settings::MIN_CAPACITY, keys)?;
        let Settings { law, gain, queue_weight, beta, .. } = settings;
        let utilization = settings.utilization * theory::utilization(queue_weight);
        let ((min_stable_gain, max_stable_gain), (min_sufficient_gain, max_sufficient_gain)) =
            (settings.stable_gains().unzip(), settings.sufficient_gains().unzip());
        let phases = scenario.map(fair_phases).unwrap_or_default();
        let strains = phases.iter().flat_map(|phase| &phase.flows).filter_map(|group| group.strain);
        let stable = match strains.reduce(f64::max) {
            Some(strain) => Some(strain < 1.0),
            None if law.stability_depends_on_network() && settings.is_stable() => None,
            None => Some(settings.is_stable()),
        };
        Ok(Self {
            law: law.name(),
            gain,
            queue_weight,
            beta,
            utilization,
            queue_weight_for_utilization: theory::queue_weight_for(utilization),
            stable,
            condition: law.condition(),
            min_stable_gain,
            max_stable_gain: max_stable_gain.filter(|gain| gain.is_finite()),
            min_sufficient_gain,
            max_sufficient_gain,
            fastest_gain: settings.fastest_gain(),
            max_flow_increase: theory::max_flow_increase(utilization),
            flow_increase,
            utilization_for_flow_increase: flow_increase.map(theory::utilization_for_flow_increase),
            phases,
            settings,
        })
    }

    fn sections(&self) -> Vec<Section> {
        let between = |low: Option<f64>, high: Option<f64>| {
            low.zip(high).map_or("none".to_owned(), |(low, high)| format!("{low:.5} to {high:.5}"))
        };
        let stable = match self.stable {
            Some(true) => "yes",
            Some(false) if self.condition.is_some() => "not by its condition",
            Some(false) => "no",
            None => "that depends on the network: give a scenario",
        };
        let mut rows = vec![
            ["utilization".to_owned(), format!("{:.5}", self.utilization)],
            [
                "the queue weight that gives it alone".to_owned(),
                format!("{:.5}", self.queue_weight_for_utilization),
            ],
            ["stable".to_owned(), stable.to_owned()],
            [
                "stable gains, exactly".to_owned(),
                between(self.min_stable_gain, self.max_stable_gain),
            ],
            [
                "stable gains, by a sufficient condition".to_owned(),
                between(self.min_sufficient_gain, self.max_sufficient_gain),
            ],
            [
                "fastest gain".to_owned(),
                self.fastest_gain.map_or("none".to_owned(), |gain| format!("{gain:.5}")),
            ],
            [
                "sudden growth in flows that fits".to_owned(),
                format!("{:.2}%", 100.0 * self.max_flow_increase),
            ],
        ];
        if let Some((increase, utilization)) =
            self.flow_increase.zip(self.utilization_for_flow_increase)
        {
            rows.push([
                format!("utilization at which {:.0}% fits", 100.0 * increase),
                format!("{utilization:.5}"),
            ]);
        }
        if let Some(condition) = self.condition {
            // The other answers are about fair rates.
            rows = [["stable", stable], ["its condition", condition]]
                .map(|row| row.map(str::to_owned))
                .into();
        }
        let title = format!("The {}", self.settings.describe_law());
        let phases = self.phases.iter().map(|phase| {
            let rows = phase.flows.iter().map(|group| {
                [
                    group.name.clone(),
                    group.count.to_string(),
                    group.weight.to_string(),
                    rate(group.rate_bps),
                    group.strain.map_or("-".to_owned(), |strain| format!("{:.0}%", 100.0 * strain)),
                ]
            });
            Section {
                title: format!("Rates from {} s to {} s", phase.start_s, phase.end_s),
                tables: vec![
                    Table::new(["flows", "count", "weight", "rate of each", "of the bound"], rows)
                        .without_empty_columns(),
                ],
            }
        });
        [Section { title, tables: vec![Table::new(["question", "answer"], rows.into_iter())] }]
            .into_iter()
            .chain(phases)
            .collect()
    }

    /// The answers, with a stability chart, a bifurcation diagram and a phase portrait.
    pub fn report(&self, stop: &AtomicBool) -> Result<Page> {
        let law = self.settings.law;
        if !law.stamps_rate() {
            let note = "`rcp-ctl sim --sweep` charts this law.";
            return Ok(Page::of_sections("rcp analyze", note, self.sections()));
        }
        let (model, stability) = if law.rate_equation() == RateEquation::Classic {
            (
                Model::classic(self.beta),
                classic_stability_chart(Line::dots("this setting", vec![(self.gain, self.beta)])),
            )
        } else {
            (
                Model::small_buffer(self.queue_weight, self.settings.utilization),
                stability_chart(
                    self.queue_weight.max(0.25) * 2.0,
                    Line::dots("this setting", vec![(self.queue_weight, self.gain)]),
                ),
            )
        };
        let bound = self.max_stable_gain.unwrap_or(1.5);
        let charts = [
            stability,
            bifurcation_chart(
                "Bifurcation diagram",
                vec![model.bifurcation("", (0.05, 1.1 * bound), stop)?],
            ),
            model.portrait("Phase portrait", &[self.gain, 1.03 * bound], true, stop)?,
        ];
        let blocks =
            self.sections().into_iter().map(Block::Section).chain(charts.map(Block::Chart));
        Ok(Page { title: "rcp analyze".to_owned(), blocks: blocks.collect() })
    }
}

fn fair_phases(scenario: &Scenario) -> Vec<FairPhase> {
    let phase = |(start, end): (std::time::Duration, std::time::Duration)| {
        let settled = scenario.settle(start).unwrap_or_default();
        let flows = scenario.flows.iter().zip(scenario.predict(start)).enumerate().filter_map(
            |(index, (group, rate))| {
                Some(FairRate {
                    name: group.name.clone(),
                    count: group.count,
                    weight: group.weight.get(),
                    rate_bps: rate?.bps().round(),
                    strain: settled.get(index).and_then(|group| Some(group.as_ref()?.strain)),
                })
            },
        );
        FairPhase { start_s: start.as_secs_f64(), end_s: end.as_secs_f64(), flows: flows.collect() }
    };
    scenario.phases().into_iter().map(phase).filter(|phase| !phase.flows.is_empty()).collect()
}

impl fmt::Display for Analysis {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write_sections(f, &self.sections())
    }
}
