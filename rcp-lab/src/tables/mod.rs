//! Results as tables, for the terminal and the report.

mod compared;
mod inelastic;
mod run;
mod workload;
