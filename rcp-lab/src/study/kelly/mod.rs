//! The figures of Kelly, Raina and Voice (2008), in the packet engine with the paper's own update.

mod admission;
mod queues;
mod setup;
mod utilization;

use super::finding::Experiment;

pub const EXPERIMENTS: [Experiment; 6] = [
    queues::figure_1,
    utilization::figures_2_and_3,
    utilization::figure_4,
    queues::figure_5,
    queues::figure_6,
    admission::figures_8_and_9,
];
