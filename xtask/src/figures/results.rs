//! The sources' raw results, one file each, in `target/figures`.

use std::{collections::BTreeMap, fs, io, path::PathBuf};

use anyhow::{Context, Result};
use serde_json::Value;

use super::sources::{PLOT, SOURCES, Source};
use crate::shell;

/// Their folder.
pub struct Results(PathBuf);

impl Results {
    /// Those of this build folder. There may be none yet.
    pub fn open() -> Result<Self> {
        Ok(Self(shell::target_dir()?.join("figures")))
    }

    /// Replaces a source's result.
    pub fn save(&self, source: &Source, result: &Value) -> Result<()> {
        shell::write(&self.0.join(format!("{}.json", source.name)), format!("{result:#}\n"), 0o644)
    }

    /// Replaces the plot.
    pub fn save_plot(&self, plot: &[u8]) -> Result<()> {
        shell::write(&self.0.join(PLOT), plot, 0o644)
    }

    /// The result of each source that has one, by its name.
    pub fn load(&self) -> Result<BTreeMap<String, Value>> {
        let mut results = BTreeMap::new();
        for Source { name, .. } in SOURCES {
            let file = format!("{name}.json");
            let Some(bytes) = self.read(&file)? else { continue };
            let result = serde_json::from_slice(&bytes).with_context(|| {
                format!("{} is not JSON: measure {name} again", self.0.join(file).display())
            })?;
            results.insert(name.to_string(), result);
        }
        Ok(results)
    }

    /// The plot, if its source has run.
    pub fn plot(&self) -> Result<Option<Vec<u8>>> {
        self.read(PLOT)
    }

    fn read(&self, file: &str) -> Result<Option<Vec<u8>>> {
        let path = self.0.join(file);
        match fs::read(&path) {
            Err(error) if error.kind() == io::ErrorKind::NotFound => Ok(None),
            bytes => bytes.map(Some).with_context(|| format!("cannot read {}", path.display())),
        }
    }
}
