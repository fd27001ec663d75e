//! Windows through the `flatgeobuf` crate.

use std::fs::File;
use std::io::BufReader;
use std::path::Path;

use anyhow::Result;
use flatgeobuf::geozero::ProcessorSink;
use flatgeobuf::{FallibleStreamingIterator, FeatureAccess, FgbReader};
use geoschema::Bbox;

/// Visits each matching feature's properties and coordinates, and builds nothing from them. Returns the
/// number of rows.
pub(crate) fn window(path: &Path, window: Bbox) -> Result<usize> {
    let reader = FgbReader::open(BufReader::new(File::open(path)?))?;
    let (mut features, mut rows) =
        (reader.select_bbox(window.xmin, window.ymin, window.xmax, window.ymax)?, 0);
    while let Some(feature) = features.next()? {
        feature.process(&mut ProcessorSink::new(), 0)?;
        rows += 1;
    }
    Ok(rows)
}
