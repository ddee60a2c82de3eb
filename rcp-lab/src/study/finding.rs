//! What an experiment gives.

use std::{collections::BTreeMap, sync::atomic::AtomicBool};

use anyhow::Result;
use serde::Serialize;

use crate::report::Chart;

/// One claim, tested.
#[derive(Serialize)]
pub(super) struct Finding {
    pub figure: &'static str,
    pub claim: &'static str,
    /// Computed from the run, never assumed.
    pub reproduced: bool,
    pub found: String,
    pub values: BTreeMap<&'static str, f64>,
    #[serde(skip)]
    pub charts: Vec<Chart>,
}

impl Finding {
    pub fn verdict(&self) -> &'static str {
        if self.reproduced { "reproduced" } else { "not reproduced" }
    }
}

/// What makes a paper's findings.
pub(super) type Experiment = fn(&AtomicBool) -> Result<Vec<Finding>>;
