//! A page of geometry as the values and levels of the layout's leaves.
//!
//! Going to Parquet's column writers directly, and not by way of Arrow, lets every leaf's pages end
//! exactly where ours do.

use std::sync::Arc;

use geoschema::{Columns, Dims, GeometryRef, GeometryType, Kind, Wound};
use parquet::column::writer::ColumnWriter;

use super::Form;
use super::decimal::Scaler;
use crate::{Error, Result};

// Definition levels: how much of a leaf's path is there.
const NULL_ROW: i16 = 0;
const EMPTY_LIST: i16 = 1;
const EMPTY_PART: i16 = 2;
const MARK: i16 = 2;
const COORDINATE: i16 = 3;

/// The positions of x and y among the leaves.
pub(super) const XY: [usize; 2] = [1, 2];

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

impl LeafPage {
    /// How many values it has, nulls included.
    pub(super) fn levels(&self) -> usize {
        self.definitions.len()
    }

    /// One page with the x and y of each vertex side by side, as in WKB, if they are doubles.
    pub(super) fn of_pairs(pages: &[Vec<LeafPage>]) -> Option<LeafPage> {
        let mut pairs = Vec::new();
        for page in pages {
            let [Values::Double(x), Values::Double(y)] = XY.map(|leaf| &page[leaf].values) else {
                return None;
            };
            pairs.extend(x.iter().zip(y).flat_map(|(&x, &y)| [x, y]));
        }
        (!pairs.is_empty()).then(|| LeafPage {
            definitions: vec![COORDINATE; pairs.len()].into(),
            repetitions: Some((0..pairs.len()).map(|at| (at > 0).into()).collect()),
            values: Values::Double(pairs),
        })
    }

    pub(super) fn write_to(&self, writer: &mut ColumnWriter) -> parquet::errors::Result<()> {
        let (definitions, repetitions) = (Some(&self.definitions[..]), self.repetitions.as_deref());
        match (writer, &self.values) {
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
        }
        .map(drop)
    }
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
