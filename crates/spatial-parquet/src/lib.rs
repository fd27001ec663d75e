//! Small, fast, lossless vector geometry in Parquet files.
