//! Other formats and codecs, each driven as well as we know how.

pub(super) mod flatgeobuf;
pub(super) mod geoparquet;
pub(super) mod gorilla;
pub(super) mod native;
pub(super) mod pco;
pub(super) mod process;
