//! Results as tables, for the terminal and the report.

mod compared;
mod run;
mod workload;
