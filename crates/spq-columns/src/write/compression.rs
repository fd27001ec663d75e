//! Compresses the pages that we encode ourselves.

use std::cell::RefCell;
use std::io::Write;

use parquet::basic::Compression;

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
    /// Setting one up takes longer than a small page does.
    static COMPRESSOR: RefCell<zstd::bulk::Compressor<'static>> = RefCell::default();
}

/// A page's body as it is stored. The `parquet` crate keeps its codecs to itself.
pub(super) fn compress(body: Vec<u8>, compression: Compression) -> std::io::Result<Vec<u8>> {
    let mut stored = match available(compression) {
        Compression::SNAPPY => Ok(snap::raw::Encoder::new().compress_vec(&body)?),
        Compression::ZSTD(level) => COMPRESSOR.with_borrow_mut(|compressor| {
            compressor.set_compression_level(level.compression_level())?;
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
