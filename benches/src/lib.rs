//! Criterion benchmarks of the lower crates.
