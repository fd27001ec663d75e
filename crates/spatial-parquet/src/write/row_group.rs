//! Encodes one row group, all its columns and pages in parallel.

use geoschema::Columns;
use parquet::schema::types::ColumnDescPtr;
use rayon::prelude::*;
use spq_columns::Chunk;

use super::buffer::{Buffer, BufferedGeometry, Place, Size, weight};
use super::columns::encode_attribute;
use super::cut::{self, RowGroupRows};
use super::stored::Stored;
use super::table::Table;
use crate::descriptor::{Tally, page_box};
use crate::packed::{chunk, page};
use crate::portable::{Form, leaves};
use crate::{Compression, Result, WriteOptions};

pub(super) struct EncodedRowGroup {
    pub rows: usize,
    pub chunks: Vec<Chunk>,
    /// One for each geometry column.
    pub tallies: Vec<Tally>,
}

pub(super) fn encode(
    table: &Table,
    stored: &Stored,
    options: &WriteOptions,
    buffer: &Buffer,
    rows: &RowGroupRows,
) -> Result<EncodedRowGroup> {
    let places = buffer.places(rows.order);
    let encode_column = |index: usize| {
        let field = table.schema.field(index);
        let encoded = if let Some(column) = &table.attributes[index] {
            let chunks = encode_attribute(
                column,
                &buffer.column(index),
                &places,
                options.attribute_compression,
            );
            chunks.map(|chunks| (chunks, None))
        } else {
            let geometry = buffer.geometry(index);
            let pages = if index == table.primary {
                rows.pages.clone()
            } else {
                own_pages(&geometry, &places, options)
            };
            match stored.forms[index] {
                Some(form) => encode_portable(
                    &geometry,
                    &split(&places, &pages),
                    form,
                    &stored.leaves[index],
                    options,
                ),
                None => encode_packed(&geometry, &places, &pages, &stored.leaves[index], options),
            }
            .map(|(chunks, tally)| (chunks, Some(tally)))
        };
        encoded.map_err(|error| error.in_column(field.name()))
    };
    let columns: Vec<_> = (0..table.schema.fields().len())
        .into_par_iter()
        .with_max_len(1)
        .map(encode_column)
        .collect();
    let mut group = EncodedRowGroup { rows: places.len(), chunks: Vec::new(), tallies: Vec::new() };
    for column in columns {
        let (chunks, tally) = column?;
        group.chunks.extend(chunks);
        group.tallies.extend(tally);
    }
    Ok(group)
}

/// The rows in each page of a geometry column other than the primary one.
fn own_pages(geometry: &BufferedGeometry, places: &[Place], options: &WriteOptions) -> Vec<usize> {
    let costs = places.iter().map(|&place| {
        let bytes = geometry.get(place).map_or(0, <[u8]>::len);
        (weight(bytes / 16, bytes) as usize, Size { rows: 1, weight: 0, bytes })
    });
    cut::pages(costs, options.page_vertices, options).iter().map(|page| page.rows).collect()
}

fn split<'a>(mut places: &'a [Place], pages: &[usize]) -> Vec<&'a [Place]> {
    pages.iter().filter_map(|&rows| places.split_off(..rows)).collect()
}

fn encode_packed(
    geometry: &BufferedGeometry,
    places: &[Place],
    pages: &[usize],
    leaves: &[ColumnDescPtr],
    options: &WriteOptions,
) -> Result<(Vec<Chunk>, Tally)> {
    let compression = options.compression.unwrap_or_default();
    let encode_page = |columns: &mut Columns, places: &[Place]| {
        geometry.gather(places, columns)?;
        let page = chunk::geometry_page(
            places.len(),
            &page::encode(columns, options.codec)?,
            compression,
        )?;
        Ok((page, page_box(columns), Tally::of_page(columns)))
    };
    let encoded: Vec<_> = split(places, pages)
        .into_par_iter()
        .with_max_len(8)
        .map_init(Columns::new, encode_page)
        .collect::<Result<_>>()?;

    let (mut data_pages, mut boxes, mut tally) = (Vec::new(), Vec::new(), Tally::default());
    for (page, bbox, page_tally) in encoded {
        data_pages.push(page);
        boxes.push(bbox);
        tally.add(&page_tally);
    }
    let mut chunks = vec![chunk::chunk(leaves[0].clone(), data_pages, compression)?];
    for (edge, leaf) in leaves[1..].iter().enumerate() {
        let edges: Vec<_> = pages
            .iter()
            .zip(&boxes)
            .map(|(&rows, bbox)| (rows, bbox.map(|bbox| bbox.to_array()[edge])))
            .collect();
        chunks.push(chunk::box_chunk(leaf.clone(), &edges)?);
    }
    Ok((chunks, tally))
}

fn encode_portable(
    geometry: &BufferedGeometry,
    pages: &[&[Place]],
    form: Form,
    leaves: &[ColumnDescPtr],
    options: &WriteOptions,
) -> Result<(Vec<Chunk>, Tally)> {
    let split_page = |columns: &mut Columns, places: &&[Place]| {
        geometry.gather(places, columns)?;
        Ok((leaves::split(columns, form)?, Tally::of_page(columns)))
    };
    let split: Vec<_> =
        pages.par_iter().map_init(Columns::new, split_page).collect::<Result<_>>()?;
    let mut tally = Tally::default();
    split.iter().for_each(|(_, own)| tally.add(own));
    let encode_leaf = |(index, leaf)| {
        let pages: Vec<_> = split.iter().map(|(page, _)| &page[index]).collect();
        leaves::chunk(leaf, &pages, options.compression.unwrap_or(Compression::Zstd))
    };
    Ok((
        leaves.par_iter().enumerate().with_max_len(1).map(encode_leaf).collect::<Result<_>>()?,
        tally,
    ))
}
