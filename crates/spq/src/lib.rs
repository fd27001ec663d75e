//! Convert, query and inspect Spatial Parquet files.
