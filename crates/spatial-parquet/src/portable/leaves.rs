//! A page of geometry as the values and levels of the layout's leaves.
//!
//! Going to Parquet's column writers directly, and not by way of Arrow, lets every leaf's pages end
//! exactly where ours do.

use std::sync::Arc;

use geoschema::{Columns, Dims, GeometryRef, GeometryType, Kind, Wound};
use parquet::basic::{Compression, Encoding, Type, ZstdLevel};
use parquet::column::writer::{ColumnWriter, get_column_writer};
use parquet::file::properties::{EnabledStatistics, WriterProperties};
use parquet::file::writer::{SerializedPageWriter, TrackedWrite};
use parquet::schema::types::ColumnDescPtr;
use spq_columns::{Chunk, NanBounds};

use super::Form;
use super::decimal::Scaler;
use crate::error::unwritable;
use crate::{Error, Result};

// Definition levels: how much of a leaf's path is there.
const NULL_ROW: i16 = 0;
const EMPTY_LIST: i16 = 1;
const EMPTY_PART: i16 = 2;
const MARK: i16 = 2;
const COORDINATE: i16 = 3;

/// A window decodes all of a dictionary.
const DICTIONARY_BYTES: usize = 1 << 20;

enum Values {
    Int32(Vec<i32>),
    Int64(Vec<i64>),
    Double(Vec<f64>),
}

/// One page of one leaf.
pub(crate) struct LeafPage {
    values: Values,
    definitions: Arc<[i16]>,
    repetitions: Option<Arc<[i16]>>,
}

/// Visits what is not a collection, however deep it lies.
fn for_each_simple(geometry: GeometryRef, visit: &mut impl FnMut(GeometryRef)) {
    match geometry.geometry_type().kind {
        Kind::GeometryCollection => {
            geometry.members().for_each(|member| for_each_simple(member, visit))
        }
        _ => visit(geometry),
    }
}

/// The leaves in the schema's order.
pub(crate) fn split(columns: &Columns, form: Form) -> Result<Vec<LeafPage>> {
    let Wound { columns: raw, mark_offsets, marks } = Wound::new(columns);
    let mut levels: [(Vec<i16>, Vec<i16>); 2] = Default::default();
    let push = |(definitions, repetitions): &mut (Vec<i16>, Vec<i16>),
                count: u32,
                [empty, full]: [i16; 2],
                [first, later]: [i16; 2]| {
        repetitions.push(first);
        definitions.resize(
            definitions.len() + count.max(1) as usize,
            if count == 0 { empty } else { full },
        );
        repetitions.resize(definitions.len(), later);
    };
    for (row, &code) in raw.types.iter().enumerate() {
        let (parts, empty) = (
            raw.part_offsets[row] as usize..raw.part_offsets[row + 1] as usize,
            if code == 0 { NULL_ROW } else { EMPTY_LIST },
        );
        if parts.is_empty() {
            push(&mut levels[0], 0, [empty; 2], [0; 2]);
        }
        for part in parts.clone() {
            let len = raw.coord_offsets[part + 1] - raw.coord_offsets[part];
            push(&mut levels[0], len, [EMPTY_PART, COORDINATE], [(part > parts.start).into(), 2]);
        }
        push(&mut levels[1], mark_offsets[row + 1] - mark_offsets[row], [empty, MARK], [0, 1]);
    }
    let [(definitions, repetitions), mark_levels] = levels.map(|(definitions, repetitions)| {
        (Arc::<[i16]>::from(definitions), Some(Arc::from(repetitions)))
    });

    let types = raw
        .types
        .iter()
        .filter_map(|&code| GeometryType::from_code(code))
        .map(|ty| ty.iso_code() as i32)
        .collect();
    let mut leaves = vec![LeafPage {
        values: Values::Int32(types),
        definitions: raw.types.iter().map(|&code| (code != 0).into()).collect(),
        repetitions: None,
    }];
    for axis in [raw.x, raw.y] {
        let values = match form.scale.map(Scaler::new) {
            None => Values::Double(axis),
            Some(scaler) => {
                let decimals: Option<_> = axis.iter().map(|&value| scaler.exact(value)).collect();
                Values::Int64(
                    decimals.ok_or_else(|| Error::data("a coordinate does not fit the scale"))?,
                )
            }
        };
        leaves.push(LeafPage {
            values,
            definitions: definitions.clone(),
            repetitions: repetitions.clone(),
        });
    }
    let optional = [raw.z, raw.m].into_iter().zip([Dims::has_z, Dims::has_m]);
    for (axis, has) in optional.filter(|(_, has)| has(form.dims)) {
        let (mut values, mut own) = (Vec::new(), definitions.to_vec());
        let mut levels = own.iter_mut().filter(|level| **level == COORDINATE);
        let mut add = |simple: GeometryRef| {
            let present = has(simple.geometry_type().dims);
            levels.by_ref().take(simple.x().len()).for_each(|level| *level += i16::from(present));
            values.extend_from_slice(if present { &axis[simple.coord_range()] } else { &[] });
        };
        columns.iter().flatten().for_each(|geometry| for_each_simple(geometry, &mut add));
        leaves.push(LeafPage {
            values: Values::Double(values),
            definitions: own.into(),
            repetitions: repetitions.clone(),
        });
    }
    let marks = Values::Int32(marks.iter().map(|&mark| mark as i32).collect());
    leaves.push(LeafPage { values: marks, definitions: mark_levels.0, repetitions: mark_levels.1 });
    Ok(leaves)
}

/// `None` is a dictionary.
fn chunk_in(
    leaf: &ColumnDescPtr,
    pages: &[&LeafPage],
    encoding: Option<Encoding>,
    compression: Compression,
) -> parquet::errors::Result<Chunk> {
    let is_indexed = ["x", "y"].contains(&leaf.name());
    // The writer cuts a page that would overfill the dictionary if all its values were new.
    let largest = pages.iter().map(|page| 8 * page.definitions.len()).max().unwrap_or(0);
    // The writer looks at its limits only between batches, so a limit of one row ends a page with each.
    let properties = WriterProperties::builder()
        .set_compression(compression)
        .set_dictionary_enabled(encoding.is_none())
        .set_dictionary_page_size_limit(DICTIONARY_BYTES + largest)
        .set_encoding(encoding.unwrap_or(Encoding::PLAIN))
        .set_statistics_enabled(if is_indexed {
            EnabledStatistics::Page
        } else {
            EnabledStatistics::None
        })
        .set_data_page_row_count_limit(1)
        .set_data_page_size_limit(1 << 30)
        .set_write_batch_size(1 << 27);
    let mut sink = TrackedWrite::new(Vec::new());
    let mut writer = get_column_writer(
        leaf.clone(),
        Arc::new(properties.build()),
        Box::new(SerializedPageWriter::new(&mut sink)),
    );
    for LeafPage { values, definitions, repetitions } in pages {
        let (definitions, repetitions) = (Some(&definitions[..]), repetitions.as_deref());
        match (&mut writer, values) {
            (ColumnWriter::Int32ColumnWriter(writer), Values::Int32(values)) => {
                writer.write_batch(values, definitions, repetitions)
            }
            (ColumnWriter::Int64ColumnWriter(writer), Values::Int64(values)) => {
                writer.write_batch(values, definitions, repetitions)
            }
            (ColumnWriter::DoubleColumnWriter(writer), Values::Double(values)) => {
                writer.write_batch(values, definitions, repetitions)
            }
            _ => unreachable!("the leaves and the schema come from one form"),
        }?;
    }
    let close = writer.close()?;
    Ok(Chunk::Direct(sink.into_inner()?.into(), close))
}

/// A coordinate's chunk, in the way that is smallest on a sample of its pages.
fn smallest_chunk(
    leaf: &ColumnDescPtr,
    pages: &[&LeafPage],
    compression: Compression,
) -> parquet::errors::Result<Chunk> {
    // Decimals that are a bit off share a few bytes here and there, which zstd finds only from this level on.
    const THOROUGH: i32 = 6;
    let is_decimal = leaf.physical_type() == Type::INT64;
    let own = if is_decimal { Encoding::DELTA_BINARY_PACKED } else { Encoding::BYTE_STREAM_SPLIT };
    let mut ways = vec![(Encoding::PLAIN, compression), (own, compression)];
    if let (Compression::ZSTD(level), Ok(higher)) = (compression, ZstdLevel::try_new(THOROUGH))
        && level.compression_level() < THOROUGH
        && !is_decimal
    {
        ways.push((Encoding::PLAIN, Compression::ZSTD(higher)));
    }
    let sample: Vec<_> = pages.iter().copied().step_by(pages.len().div_ceil(4).max(1)).collect();
    let size = |chunk: &Chunk| chunk.close().bytes_written;
    let mut tried = Vec::new();
    for way in ways {
        tried.push((chunk_in(leaf, &sample, Some(way.0), way.1)?, way));
    }
    tried.sort_by_key(|(chunk, _)| size(chunk));
    let ((best, way), keyed) = (tried.swap_remove(0), chunk_in(leaf, &sample, None, compression)?);
    let whole = |of_sample: Chunk, encoding, compression| match sample.len() == pages.len() {
        true => Ok(of_sample),
        false => chunk_in(leaf, pages, encoding, compression),
    };
    let is_promising = size(&keyed) <= size(&best);
    let chunk = whole(best, Some(way.0), way.1)?;
    if !is_promising {
        return Ok(chunk);
    }
    // A sample does not show how a dictionary grows. It must win clearly, and not have cut a page as it filled.
    let keyed = whole(keyed, None, compression)?;
    let written = keyed.close().offset_index.as_ref().map(|index| index.page_locations().len());
    Ok(if written == Some(pages.len()) && 8 * size(&keyed) <= 7 * size(&chunk) {
        keyed
    } else {
        chunk
    })
}

pub(crate) fn chunk(
    leaf: &ColumnDescPtr,
    pages: &[&LeafPage],
    compression: Compression,
) -> Result<Chunk> {
    let mut chunk = match leaf.physical_type() {
        Type::INT64 | Type::DOUBLE => smallest_chunk(leaf, pages, compression),
        _ => chunk_in(leaf, pages, None, compression),
    }
    .map_err(unwritable)?;
    chunk.follow_type_defined_order(NanBounds::Kept)?;
    Ok(chunk)
}
