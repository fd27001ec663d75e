//! Codecs alone, on one core: x and y in, bytes out, and back.

use anyhow::{Result, ensure};
use fpdelta::{auto, paper};
use geoschema::{Columns, RawColumns};
use spatial_parquet::{Query, Reader, Sort, WriteOptions};

use super::dataset::Dataset;
use super::measure::best;
use super::ours;
use super::report::{Heading, Report};

const SPEED: Heading = Heading {
    title: "Codec speed",
    method: "GB/s of doubles on one core. Our codecs work on the pages of a default file, and pco (default level) on \
             chunks of 16K or 256K values, whichever is faster. Every decoder, and the copy, fills arrays for the whole \
             dataset. Columns marked × compare with pco, or for fp-delta with the copy.",
};
const SIZE: Heading = Heading {
    title: "Codec size",
    method: "Bytes per vertex of x and y alone; pco at the better of its two chunk sizes.",
};

/// Milliseconds each way, and bytes.
#[derive(Clone, Copy)]
struct Outcome {
    encode: f64,
    decode: f64,
    bytes: usize,
}

type Axes<'a> = [&'a mut Vec<f64>; 2];

/// Times a codec over `blocks`, and checks every bit that it gives back.
fn trial(
    blocks: &[RawColumns],
    encode: impl Fn(&RawColumns) -> Result<[Vec<u8>; 2]>,
    decode: impl Fn(&[Vec<u8>; 2], &RawColumns, Axes) -> Result<()>,
) -> Result<Outcome> {
    let (encode, encoded) = best(|| blocks.iter().map(&encode).collect::<Result<Vec<_>>>())?;
    let (mut x, mut y) = (Vec::new(), Vec::new());
    let (decode, ()) = best(|| {
        x.clear();
        y.clear();
        encoded
            .iter()
            .zip(blocks)
            .try_for_each(|(bytes, block)| decode(bytes, block, [&mut x, &mut y]))
    })?;
    let source =
        blocks.iter().flat_map(|block| &block.x).chain(blocks.iter().flat_map(|block| &block.y));
    ensure!(
        source.map(|v| v.to_bits()).eq(x.iter().chain(&y).map(|v| v.to_bits())),
        "a codec changed the values"
    );
    Ok(Outcome { encode, decode, bytes: encoded.iter().flatten().map(Vec::len).sum() })
}

/// For codecs that take one axis at a time.
fn trial_by_axis(
    blocks: &[RawColumns],
    encode: impl Fn(&[f64]) -> Result<Vec<u8>>,
    decode: impl Fn(&[u8], &[f64], &mut Vec<f64>) -> Result<()>,
) -> Result<Outcome> {
    trial(
        blocks,
        |block| Ok([encode(&block.x)?, encode(&block.y)?]),
        |bytes, block, [x, y]| {
            decode(&bytes[0], &block.x, x).and_then(|()| decode(&bytes[1], &block.y, y))
        },
    )
}

fn rechunked(pages: &[RawColumns], len: usize) -> Vec<RawColumns> {
    let (x, y): (Vec<f64>, Vec<f64>) =
        pages.iter().flat_map(|page| page.x.iter().zip(&page.y)).unzip();
    x.chunks(len)
        .zip(y.chunks(len))
        .map(|(x, y)| RawColumns { x: x.to_vec(), y: y.to_vec(), ..RawColumns::default() })
        .collect()
}

fn pco(pages: &[RawColumns], len: usize) -> Result<Outcome> {
    let encode = |values: &[f64]| {
        Ok(pco::standalone::simple_compress(values, &pco::ChunkConfig::default())?)
    };
    trial_by_axis(&rechunked(pages, len), encode, |bytes, source, out| {
        let start = out.len();
        out.resize(start + source.len(), 0.0);
        Ok(pco::standalone::simple_decompress_into(bytes, &mut out[start..]).map(drop)?)
    })
}

pub(super) fn run(dataset: &Dataset, report: &mut Report) -> Result<()> {
    let file = ours::write(&dataset.sorted.geometry_only()?, WriteOptions::new().sort(Sort::None))?;
    let pages = Reader::from_bytes(file)?.scan_coordinates(&Query::new())?;
    let mut pages =
        pages.map(|page| Ok(Columns::into_raw(page?.geometry))).collect::<Result<Vec<_>>>()?;

    // As in a file, a page of points is one run.
    for page in pages.iter_mut().filter(|page| page.coord_offsets.len() == page.x.len() + 1) {
        page.coord_offsets = vec![0, page.x.len() as u32];
    }

    let auto = trial(
        &pages,
        |page| {
            let mut bytes = Vec::new();
            auto::encode_xy(&page.x, &page.y, &page.coord_offsets, &mut bytes)?;
            Ok([bytes, Vec::new()])
        },
        |[bytes, _], page, [x, y]| Ok(auto::decode_xy(bytes, &page.coord_offsets, x, y)?),
    )?;
    let paper = trial_by_axis(
        &pages,
        |values| {
            let mut bytes = Vec::new();
            paper::encode(values, &mut bytes);
            Ok(bytes)
        },
        |bytes, source, out| Ok(paper::decode(bytes, source.len(), out)?),
    )?;
    let copy = trial_by_axis(
        &pages,
        |_| Ok(Vec::new()),
        |_, source, out| {
            out.extend_from_slice(source);
            Ok(())
        },
    )?;
    let (small, large) = (pco(&pages, 1 << 14)?, pco(&pages, 1 << 18)?);
    let pco = Outcome {
        encode: small.encode.min(large.encode),
        decode: small.decode.min(large.decode),
        bytes: small.bytes.min(large.bytes),
    };

    let speed = |milliseconds: f64| 16.0 * dataset.vertices as f64 / milliseconds / 1e6;
    let speeds = [
        ("auto encode", speed(auto.encode)),
        ("pco encode", speed(pco.encode)),
        ("encode ×", pco.encode / auto.encode),
        ("auto decode", speed(auto.decode)),
        ("pco decode", speed(pco.decode)),
        ("decode ×", pco.decode / auto.decode),
        ("fp-delta decode", speed(paper.decode)),
        ("copy", speed(copy.decode)),
        ("fp-delta ×", copy.decode / paper.decode),
    ];
    report.add(&SPEED, &dataset.name, speeds);
    let sizes = [("auto", auto), ("fp-delta", paper), ("pco", pco)];
    report.add(
        &SIZE,
        &dataset.name,
        sizes.map(|(name, outcome)| (name, dataset.per_vertex(outcome.bytes))),
    );
    Ok(())
}
