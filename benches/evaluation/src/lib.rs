//! The paper's evaluation, and benchmarks beside other formats and tools. xtask runs them.

mod browser;
mod chart;
mod codecs;
mod commands;
mod dataset;
pub mod datasets;
mod engines;
mod growth;
pub mod large;
mod maps;
mod measure;
mod ours;
mod paper_baselines;
mod paper_sorting;
mod pyogrio;
mod report;
mod rivals;
mod selections;
mod server;
mod sizes;
mod speed;
mod stages;
mod synthetic;
mod table;
mod tiles;
mod whole;
mod windows;
