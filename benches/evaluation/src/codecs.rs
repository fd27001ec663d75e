//! Codecs alone, on one core: x and y in, bytes out, and back.

use std::cell::RefCell;

use anyhow::{Result, ensure};
use fpdelta::auto::seekable;
use fpdelta::paper;
use geoschema::RawColumns;

use crate::dataset::Dataset;
use crate::measure::race;
use crate::ours;
use crate::report::{Heading, Report};
use crate::rivals::{gorilla, pco};

const SPEED: Heading = Heading {
    title: "Codec speed",
    method: "GB/s of doubles on one core. pco (default level) works on chunks of 16K or 256K values, whichever is faster, and \
             the others on the pages of a default file. Every decoder, and the copy, fills arrays for the whole dataset. \
             Columns marked × compare with pco, or for fp-delta with the copy.",
    charted: false,
};
const SIZE: Heading = Heading {
    title: "Codec size",
    method: "Bytes per vertex of x and y alone; pco at the better of its two chunk sizes.",
    charted: false,
};

type Encoded = [Vec<u8>; 2];
type Axes<'a> = [&'a mut Vec<f64>; 2];
type Encode = Box<dyn Fn(&RawColumns) -> Result<Encoded>>;
type Decode = Box<dyn Fn(&Encoded, &RawColumns, Axes) -> Result<()>>;

type DecodeAxis = fn(&[u8], &[f64], &mut Vec<f64>) -> Result<()>;

struct Codec<'a> {
    blocks: &'a [RawColumns],
    encode: Encode,
    decode: Decode,
    encoded: Vec<Encoded>,
}

impl<'a> Codec<'a> {
    /// Checks every bit that the codec gives back.
    fn new(blocks: &'a [RawColumns], encode: Encode, decode: Decode) -> Result<Codec<'a>> {
        let codec = Codec {
            blocks,
            encoded: blocks.iter().map(&encode).collect::<Result<_>>()?,
            encode,
            decode,
        };
        let out = RefCell::default();
        codec.decode_all(&out)?;
        let source = blocks
            .iter()
            .flat_map(|block| &block.x)
            .chain(blocks.iter().flat_map(|block| &block.y));
        ensure!(
            source.map(|v| v.to_bits()).eq(out.take().concat().iter().map(|v| v.to_bits())),
            "a codec changed the values"
        );
        Ok(codec)
    }

    /// For codecs that take one axis at a time. `decode` also gets the source, for its length.
    fn by_axis(
        blocks: &'a [RawColumns],
        encode: fn(&[f64]) -> Result<Vec<u8>>,
        decode: DecodeAxis,
    ) -> Result<Codec<'a>> {
        Codec::new(
            blocks,
            Box::new(move |block| Ok([encode(&block.x)?, encode(&block.y)?])),
            Box::new(move |bytes, block, [x, y]| {
                decode(&bytes[0], &block.x, x).and_then(|()| decode(&bytes[1], &block.y, y))
            }),
        )
    }

    fn encode_all(&self) -> Result<()> {
        self.blocks.iter().try_for_each(|block| (self.encode)(block).map(drop))
    }

    fn decode_all(&self, out: &RefCell<[Vec<f64>; 2]>) -> Result<()> {
        let mut out = out.borrow_mut();
        out.iter_mut().for_each(Vec::clear);
        self.encoded
            .iter()
            .zip(self.blocks)
            .try_for_each(|(bytes, block)| (self.decode)(bytes, block, out.each_mut()))
    }

    fn bytes(&self) -> usize {
        self.encoded.iter().flatten().map(Vec::len).sum()
    }
}

/// Block boundaries like those in a file: between runs of vertices, or anywhere among points.
fn cuts(page: &RawColumns) -> Vec<u32> {
    const APART: u32 = 1024;
    let (runs, even) = (&page.coord_offsets, (0..page.x.len() as u32).step_by(APART as usize));
    let among_points = runs.len() == 2 && page.types.len() == page.x.len();
    even.map(|at| if among_points { at } else { runs[runs.partition_point(|&start| start < at)] })
        .collect()
}

pub(crate) fn run(dataset: &Dataset, report: &mut Report) -> Result<()> {
    let mut pages = ours::pages(&dataset.sorted.geometry_only()?)?;
    // As in a file, a page of points is one run.
    for page in pages.iter_mut().filter(|page| page.coord_offsets.len() == page.x.len() + 1) {
        page.coord_offsets = vec![0, page.x.len() as u32];
    }
    let auto = Codec::new(
        &pages,
        Box::new(|page| {
            let mut bytes = Vec::new();
            seekable::encode_xy(&page.x, &page.y, &page.coord_offsets, &cuts(page), &mut bytes)?;
            Ok([bytes, Vec::new()])
        }),
        Box::new(|[bytes, _], page, [x, y]| {
            Ok(seekable::decode_xy(
                bytes,
                &page.coord_offsets,
                std::slice::from_ref(&(0..page.x.len())),
                x,
                y,
            )?)
        }),
    )?;
    let encode_paper = |values: &[f64]| {
        let mut bytes = Vec::new();
        paper::encode(values, &mut bytes);
        Ok(bytes)
    };
    let paper = Codec::by_axis(&pages, encode_paper, |bytes, source, out| {
        Ok(paper::decode(bytes, source.len(), out)?)
    })?;
    let xor = Codec::by_axis(
        &pages,
        |values| Ok(gorilla::encode(values)),
        |bytes, source, out| {
            gorilla::decode(bytes, source.len(), out);
            Ok(())
        },
    )?;
    let copy = Codec::by_axis(
        &pages,
        |_| Ok(Vec::new()),
        |_, source, out| {
            out.extend_from_slice(source);
            Ok(())
        },
    )?;
    let chunks = pco::CHUNKS.map(|len| pco::rechunked(&pages, len));
    let pco = |chunks| {
        Codec::by_axis(chunks, pco::encode, |bytes, source, out| {
            pco::decode(bytes, source.len(), out)
        })
    };
    let (small, large) = (pco(&chunks[0])?, pco(&chunks[1])?);

    let speed = |milliseconds: f64| 16.0 * dataset.vertices as f64 / milliseconds / 1e6;
    let [auto_encode, small_encode, large_encode] =
        race([&mut || auto.encode_all(), &mut || small.encode_all(), &mut || large.encode_all()])?
            .map(speed);
    let out = &RefCell::default();
    let decoders = [
        (&auto, false),
        (&auto, true),
        (&small, false),
        (&large, false),
        (&xor, false),
        (&paper, false),
        (&copy, false),
    ];
    let mut decoders = decoders.map(|(codec, is_narrow)| {
        move || {
            fpdelta::avoid_avx512(is_narrow);
            let decoded = codec.decode_all(out);
            fpdelta::avoid_avx512(false);
            decoded
        }
    });
    let [auto_decode, narrow_decode, small_decode, large_decode, xor_decode, paper_decode, copied] =
        race(decoders.each_mut().map(|decoder| decoder as _))?.map(speed);
    let (pco_encode, pco_decode) = (small_encode.max(large_encode), small_decode.max(large_decode));
    let speeds = [
        ("auto encode", auto_encode),
        ("pco encode", pco_encode),
        ("encode ×", auto_encode / pco_encode),
        ("auto decode", auto_decode),
        ("pco decode", pco_decode),
        ("decode ×", auto_decode / pco_decode),
        ("with AVX2 alone ×", narrow_decode / pco_decode),
        ("XOR decode", xor_decode),
        ("fp-delta decode", paper_decode),
        ("copy", copied),
        ("fp-delta ×", paper_decode / copied),
    ];
    report.add(&SPEED, &dataset.name, speeds);
    let sizes = [
        ("auto", auto.bytes()),
        ("fp-delta", paper.bytes()),
        ("pco", small.bytes().min(large.bytes())),
        ("XOR", xor.bytes()),
    ];
    report.add(&SIZE, &dataset.name, sizes.map(|(name, bytes)| (name, dataset.per_vertex(bytes))));
    Ok(())
}
