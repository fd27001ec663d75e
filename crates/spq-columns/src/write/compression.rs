//! Compresses the pages that we encode ourselves.

use std::cell::RefCell;
use std::io::Write;

use parquet::basic::{Compression, ZstdLevel};
use zstd::zstd_safe::{CParameter, ResetDirective};

/// Above this level, zstd's own tables take up to sixteen times a page's size.
const HIGHEST_LEAN_LEVEL: i32 = 6;
const DRAFT_LEVEL: i32 = 3;
/// These tables take 2 MB at any level. The last four find the distant repeats that so small a tree loses.
const SMALL_TABLES: [CParameter; 6] = [
    CParameter::ChainLog(18),
    CParameter::HashLog(17),
    CParameter::EnableLongDistanceMatching(true),
    CParameter::LdmHashLog(16),
    CParameter::LdmHashRateLog(4),
    CParameter::LdmMinMatch(16),
];

/// What the `parquet` crate's writers get in the place of `compression`, since each of them has a compressor
/// with no limit on its tables. Their chunks are then [`recompressed`](super::Chunk::recompressed).
pub fn draft_compression(compression: Compression) -> Compression {
    match compression {
        Compression::ZSTD(level) if level.compression_level() > HIGHEST_LEAN_LEVEL => {
            Compression::ZSTD(ZstdLevel::try_new(DRAFT_LEVEL).unwrap_or(level))
        }
        other => other,
    }
}

/// The compression that [`compress`] uses when it is asked for this one.
pub(super) fn available(compression: Compression) -> Compression {
    if can_compress(compression) { compression } else { Compression::ZSTD(Default::default()) }
}

/// Whether the pages that we encode ourselves can have this codec.
pub fn can_compress(compression: Compression) -> bool {
    use Compression::{GZIP, SNAPPY, UNCOMPRESSED, ZSTD};
    matches!(compression, UNCOMPRESSED | SNAPPY | GZIP(_) | ZSTD(_))
}

thread_local! {
    /// Setting up a compressor takes longer than a small page does.
    static COMPRESSOR: RefCell<zstd::bulk::Compressor<'static>> = RefCell::default();
}

/// A page's body as it is stored. The `parquet` crate keeps its codecs to itself.
pub(super) fn compress(body: Vec<u8>, compression: Compression) -> std::io::Result<Vec<u8>> {
    let mut stored = match available(compression) {
        Compression::SNAPPY => Ok(snap::raw::Encoder::new().compress_vec(&body)?),
        Compression::ZSTD(level) => COMPRESSOR.with_borrow_mut(|compressor| {
            let _ = compressor.context_mut().reset(ResetDirective::SessionAndParameters);
            compressor.set_compression_level(level.compression_level())?;
            if level.compression_level() > HIGHEST_LEAN_LEVEL {
                SMALL_TABLES.into_iter().try_for_each(|own| compressor.set_parameter(own))?;
            }
            compressor.compress(&body)
        }),
        Compression::GZIP(level) => {
            let mut encoder = flate2::write::GzEncoder::new(
                Vec::new(),
                flate2::Compression::new(level.compression_level()),
            );
            encoder.write_all(&body)?;
            encoder.finish()
        }
        _ => Ok(body),
    }?;
    stored.shrink_to_fit();
    Ok(stored)
}
