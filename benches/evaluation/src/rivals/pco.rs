//! pcodec at its default level.

use anyhow::{Result, ensure};
use geoschema::RawColumns;
use pco::ChunkConfig;
use pco::standalone::{simple_compress, simple_decompress, simple_decompress_into};

pub(crate) const CHUNKS: [usize; 2] = [1 << 14, 1 << 18];

/// x and y in chunks of `len` values.
pub(crate) fn rechunked(pages: &[RawColumns], len: usize) -> Vec<RawColumns> {
    let (x, y): (Vec<f64>, Vec<f64>) =
        pages.iter().flat_map(|page| page.x.iter().zip(&page.y)).unzip();
    x.chunks(len)
        .zip(y.chunks(len))
        .map(|(x, y)| RawColumns { x: x.to_vec(), y: y.to_vec(), ..RawColumns::default() })
        .collect()
}

pub(crate) fn encode(values: &[f64]) -> Result<Vec<u8>> {
    Ok(simple_compress(values, &ChunkConfig::default())?)
}

pub(crate) fn decode(bytes: &[u8], count: usize, out: &mut Vec<f64>) -> Result<()> {
    let start = out.len();
    out.resize(start + count, 0.0);
    Ok(simple_decompress_into(bytes, &mut out[start..]).map(drop)?)
}

/// Coordinates at the better chunk size, and the parts' lengths.
pub(crate) fn size(pages: &[RawColumns]) -> Result<usize> {
    let checked = |values: &Vec<f64>| {
        let bytes = encode(values)?;
        ensure!(
            simple_decompress::<f64>(&bytes)?
                .iter()
                .map(|v| v.to_bits())
                .eq(values.iter().map(|v| v.to_bits())),
            "pco changed the values"
        );
        Ok(bytes.len())
    };
    let at = |len| {
        rechunked(pages, len)
            .iter()
            .flat_map(|chunk| [&chunk.x, &chunk.y])
            .map(checked)
            .sum::<Result<usize>>()
    };
    let lengths: Vec<u32> = pages
        .iter()
        .flat_map(|page| page.coord_offsets.windows(2))
        .map(|part| part[1] - part[0])
        .collect();
    Ok(at(CHUNKS[0])?.min(at(CHUNKS[1])?)
        + simple_compress(&lengths, &ChunkConfig::default())?.len())
}
