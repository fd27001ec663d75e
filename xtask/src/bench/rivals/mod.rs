//! Other formats and codecs, each driven as well as we know how.

pub(super) mod geoparquet;
