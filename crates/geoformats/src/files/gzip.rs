//! One gzip member, deflated in blocks on every core. Some readers stop after a first member.

use std::io::{self, Write};

use flate2::write::DeflateEncoder;
use flate2::{Compression, Crc};
use rayon::prelude::*;
use tracing::trace_span;

/// Each block is compressed with no history, which costs little at this size.
const BLOCK_BYTES: usize = 512 << 10;
const BLOCKS_AT_ONCE: usize = 16;
/// A gzip header that says deflate, and has no file name, time or operating system.
const HEADER: [u8; 10] = [0x1f, 0x8b, 8, 0, 0, 0, 0, 0, 0, 255];
/// An empty block that says it is the last.
const LAST_BLOCK: [u8; 2] = [3, 0];

pub(super) struct Gzip<W> {
    output: W,
    waiting: Vec<u8>,
    sum: Crc,
}

/// Compresses one block. Flushing ends the block on a whole byte, so that another can follow it.
fn deflated(block: &[u8]) -> io::Result<(Vec<u8>, Crc)> {
    let _parallel = trace_span!("format").entered();
    let (mut encoder, mut sum) =
        (DeflateEncoder::new(Vec::new(), Compression::default()), Crc::new());
    sum.update(block);
    encoder.write_all(block)?;
    Ok((encoder.flush_finish()?, sum))
}

impl<W: Write> Gzip<W> {
    pub(super) fn new(mut output: W) -> io::Result<Gzip<W>> {
        output.write_all(&HEADER)?;
        Ok(Gzip { output, waiting: Vec::new(), sum: Crc::new() })
    }

    pub(super) fn finish(mut self) -> io::Result<W> {
        self.flush()?;
        let trailer = [self.sum.sum(), self.sum.amount()].map(u32::to_le_bytes);
        self.output.write_all(&[&LAST_BLOCK, trailer.as_flattened()].concat())?;
        Ok(self.output)
    }
}

impl<W: Write> Write for Gzip<W> {
    fn write(&mut self, bytes: &[u8]) -> io::Result<usize> {
        if self.waiting.len() == BLOCKS_AT_ONCE * BLOCK_BYTES {
            self.flush()?;
        }
        let taken = bytes.len().min(BLOCKS_AT_ONCE * BLOCK_BYTES - self.waiting.len());
        self.waiting.write(&bytes[..taken])
    }

    fn flush(&mut self) -> io::Result<()> {
        let blocks = self.waiting.par_chunks(BLOCK_BYTES).with_max_len(1).map(deflated);
        for (bytes, sum) in blocks.collect::<io::Result<Vec<_>>>()? {
            self.output.write_all(&bytes)?;
            self.sum.combine(&sum);
        }
        self.waiting.clear();
        Ok(())
    }
}
