//! Parquet column chunks whose pages each hold one value, on their first row.
//!
//! The `parquet` crate's column writers cut pages where they like, so these are put together from its
//! lower-level parts.

use parquet::basic::{Compression, Encoding, Type};
use parquet::column::page::CompressedPage;
use parquet::file::metadata::ColumnIndexBuilder;
use parquet::file::statistics::Statistics;
use parquet::schema::types::ColumnDescPtr;
use spq_columns::{Assembly, Chunk, NanBounds, put_varint};

use crate::Result;
use crate::error::unwritable;

/// A PLAIN data page of `rows` rows, all null but for the first if there is a value.
fn data_page(
    rows: usize,
    value: Option<&[&[u8]]>,
    compression: Compression,
) -> Result<CompressedPage> {
    let present = usize::from(value.is_some());
    const LEVEL_BYTES: usize = 16;
    let len: usize = value.unwrap_or_default().iter().map(|piece| piece.len()).sum();
    let mut body = Vec::with_capacity(LEVEL_BYTES + len);
    body.extend([0; 4]);
    for (level, run) in [(1, present), (0, rows - present)] {
        if run > 0 {
            put_varint(&mut body, (run as u64) << 1);
            body.push(level);
        }
    }
    body[0] = body.len() as u8 - 4;
    value.unwrap_or_default().iter().for_each(|piece| body.extend_from_slice(piece));
    Ok(spq_columns::data_page(body, rows, Encoding::PLAIN, compression)?)
}

pub(crate) fn geometry_page(
    rows: usize,
    encoded: &[u8],
    compression: Compression,
) -> Result<CompressedPage> {
    data_page(rows, Some(&[&(encoded.len() as u32).to_le_bytes(), encoded]), compression)
}

pub(crate) fn add_pages(assembly: &mut Assembly, pages: Vec<CompressedPage>) -> Result<()> {
    let with_rows = |page: CompressedPage| {
        let rows = page.num_values() as usize;
        (page, rows)
    };
    assembly.extend(pages.into_iter().map(with_rows)).map_err(unwritable)
}

/// One edge of each page's box, with the statistics and column index that readers prune by.
pub(crate) fn box_chunk(column: ColumnDescPtr, edges: &[(usize, Option<f64>)]) -> Result<Chunk> {
    let (mut pages, mut index, mut nulls) = (Vec::new(), ColumnIndexBuilder::new(Type::DOUBLE), 0);
    for &(rows, edge) in edges {
        let bytes =
            |edge: Option<f64>| edge.map_or_else(Vec::new, |edge| edge.to_le_bytes().to_vec());
        let value = [&bytes(edge)[..]];
        pages.push(data_page(rows, edge.map(|_| &value[..]), Compression::UNCOMPRESSED)?);
        let page_nulls = rows - usize::from(edge.is_some());
        index.append(edge.is_none(), bytes(edge), bytes(edge), page_nulls as i64, Some(0));
        nulls += page_nulls as u64;
    }
    let values = || edges.iter().filter_map(|(_, edge)| *edge);
    let (min, max) = (values().reduce(f64::min), values().reduce(f64::max));
    let statistics =
        parquet::file::statistics::ValueStatistics::new(min, max, None, Some(nulls), false)
            .with_nan_count(Some(0));

    let mut assembly = Assembly::new(Compression::UNCOMPRESSED);
    add_pages(&mut assembly, pages)?;
    let mut chunk = assembly.finish(column).map_err(unwritable)?;
    let close = chunk.close_mut();
    close.metadata = close
        .metadata
        .clone()
        .into_builder()
        .set_statistics(Statistics::Double(statistics))
        .build()
        .map_err(unwritable)?;
    close.column_index = Some(index.build().map_err(unwritable)?);
    chunk.follow_type_defined_order(NanBounds::Kept)?;
    Ok(chunk)
}
