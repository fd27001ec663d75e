//! Benchmarks and interoperability checks.
