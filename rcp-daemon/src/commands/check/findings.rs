//! What the checks have found, as text and as JSON.

use std::fmt;

use serde::Serialize;

use crate::base::Fault;

#[derive(Clone, Copy, PartialEq, Serialize)]
#[serde(rename_all = "lowercase")]
pub enum Level {
    Ok,
    /// Something works less well, or an optional part does not work.
    Warn,
    /// The router would not start.
    Fail,
}

#[derive(Serialize)]
struct Finding {
    subject: String,
    level: Level,
    found: String,
    fix: Option<String>,
}

#[derive(Default, Serialize)]
pub struct Findings {
    checks: Vec<Finding>,
}

impl Findings {
    pub fn ok(&mut self, subject: &str, found: impl fmt::Display) {
        let (subject, found) = (subject.to_owned(), found.to_string());
        self.checks.push(Finding { subject, level: Level::Ok, found, fix: None });
    }

    pub fn fault(&mut self, level: Level, subject: &str, found: impl fmt::Display, fix: &str) {
        let (subject, found) = (subject.to_owned(), found.to_string());
        self.checks.push(Finding { subject, level, found, fix: Some(fix.to_owned()) });
    }

    /// Takes in what the preflight has found.
    pub fn add(&mut self, level: Level, Fault { subject, found, fix, .. }: &Fault) {
        self.fault(level, subject, found, fix);
    }

    /// Whether something has been found about a subject.
    pub fn covers(&self, subject: &str) -> bool {
        self.checks.iter().any(|check| check.subject == subject)
    }

    /// How many of the checks failed.
    pub fn failures(&self) -> usize {
        self.checks.iter().filter(|check| check.level == Level::Fail).count()
    }
}

impl fmt::Display for Findings {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let width =
            self.checks.iter().map(|check| check.subject.chars().count()).max().unwrap_or(0);
        for Finding { subject, level, found, fix } in &self.checks {
            let level = match level {
                Level::Ok => "ok",
                Level::Warn => "warn",
                Level::Fail => "FAIL",
            };
            writeln!(f, "{level:4}  {subject:width$}  {found}")?;
            if let Some(fix) = fix {
                writeln!(f, "{:4}  {:width$}  fix: {fix}", "", "")?;
            }
        }
        Ok(())
    }
}
