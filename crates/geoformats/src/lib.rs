//! Streaming readers and writers between geospatial formats and Arrow record batches.
