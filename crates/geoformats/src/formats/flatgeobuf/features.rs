//! What follows the header: the index, and the features in its order. They are encoded as they come.

use std::collections::BTreeSet;
use std::io::Write;

use arrow_array::cast::AsArray;
use arrow_array::{Array, ArrayRef};
use flatbuffers::{FlatBufferBuilder, VerifierOptions};
use flatgeobuf::{Feature, FeatureArgs, size_prefixed_root_as_feature_with_opts};
use geoschema::{Bbox, Columns, Dims, GeometryRef, GeometryType};
use rayon::prelude::*;
use spq_jobs::in_order;
use spq_storage::SpillRange;
use tracing::trace_span;

use super::{index, shape};
use crate::files::Output;
use crate::table::stash::{Claim, Stash};
use crate::{Error, Result, geometry};

/// Features are put in order in tasks of about this size.
const TASK_BYTES: u64 = 1 << 20;
const TASKS_AHEAD: usize = 16;
/// What we have just encoded needs no limits.
const OUR_OWN: VerifierOptions = VerifierOptions {
    max_depth: usize::MAX,
    max_tables: usize::MAX,
    max_apparent_size: usize::MAX,
    ignore_missing_null_terminator: false,
};

/// Encoded features that wait for their order.
enum Waiting {
    InMemory { bytes: Vec<u8>, _claim: Claim },
    Spilled(SpillRange),
}

/// Some features, from any thread.
pub(super) struct Part {
    waiting: Waiting,
    /// Those that its own geometries have.
    dims: Dims,
    lengths: Vec<u32>,
    boxes: Vec<[f64; 4]>,
}

/// All features so far.
pub(super) struct Features {
    stash: Stash,
    parts: Vec<Part>,
    /// The types of the geometries that have vertices.
    pub types: BTreeSet<GeometryType>,
    pub rows: u64,
}

struct Encoder {
    dims: Dims,
    builder: FlatBufferBuilder<'static>,
    scratch: Vec<[f64; 2]>,
    bytes: Vec<u8>,
    lengths: Vec<u32>,
    boxes: Vec<[f64; 4]>,
}

impl Encoder {
    fn new(dims: Dims, room: usize) -> Encoder {
        let (builder, scratch, lengths, boxes) = Default::default();
        Encoder { dims, builder, scratch, bytes: Vec::with_capacity(room), lengths, boxes }
    }

    fn push(&mut self, geometry: Option<GeometryRef>, properties: &[u8]) {
        let Encoder { dims, builder, scratch, .. } = self;
        let geometry = geometry.filter(|geometry| !geometry.is_empty());
        builder.reset();
        let args = FeatureArgs {
            geometry: geometry.map(|geometry| shape::build(builder, geometry, *dims, scratch)),
            properties: (!properties.is_empty()).then(|| builder.create_vector(properties)),
            columns: None,
        };
        let feature = Feature::create(builder, &args);
        builder.finish_size_prefixed(feature, None);
        self.bytes.extend_from_slice(builder.finished_data());
        self.lengths.push(builder.finished_data().len() as u32);
        self.boxes.push(geometry.map_or(Bbox::EMPTY, |geometry| geometry.bbox()).to_array());
    }

    fn finish(self, stash: &Stash) -> Result<Part> {
        let Encoder { dims, mut bytes, lengths, boxes, .. } = self;
        bytes.shrink_to_fit();
        let waiting = match stash.claim(bytes.len()) {
            Some(_claim) => Waiting::InMemory { bytes, _claim },
            None => Waiting::Spilled(stash.spill.put(&bytes)?),
        };
        Ok(Part { waiting, dims, lengths, boxes })
    }
}

impl Part {
    /// Whether every feature has a finite box, which the index needs.
    pub(super) fn can_be_indexed(&self) -> bool {
        self.boxes.as_flattened().iter().all(|edge| edge.is_finite())
    }

    fn places(&self, part: usize) -> impl Iterator<Item = Place> {
        self.lengths.iter().scan(0, move |end, &len| {
            let start = std::mem::replace(end, *end + u64::from(len));
            Some(Place { part: part as u32, len, start })
        })
    }

    /// The same features with the dimensions that others have turned out to have.
    fn widened(&self, dims: Dims, stash: &Stash) -> Result<Part> {
        let all = gather(&self.places(0).collect::<Vec<_>>(), std::slice::from_ref(self), stash)?;
        let mut encoder = Encoder::new(dims, 2 * all.len());
        for Place { start, len, .. } in self.places(0) {
            let bytes = &all[start as usize..][..len as usize];
            let feature = size_prefixed_root_as_feature_with_opts(&OUR_OWN, bytes);
            let (feature, mut columns) = (feature.map_err(Error::data)?, Columns::new());
            if let Some(geometry) = feature.geometry() {
                let mut wkb = Vec::new();
                shape::to_wkb(geometry, flatgeobuf::GeometryType::Unknown, self.dims, &mut wkb)?;
                columns.push_wkb(&wkb)?;
            }
            let properties = feature.properties().unwrap_or_default();
            encoder.push(columns.iter().next().flatten(), properties.bytes());
        }
        encoder.finish(stash)
    }
}

impl Features {
    pub(super) fn new(stash: Stash) -> Features {
        Features { stash, parts: Vec::new(), types: BTreeSet::new(), rows: 0 }
    }

    /// `arrays` are each of a fixed width, or `LargeBinary`.
    pub(super) fn part(&self, columns: &Columns, dims: Dims, arrays: &[ArrayRef]) -> Result<Part> {
        let data: Vec<_> =
            arrays.iter().map(|array| (array.to_data(), array.as_binary_opt::<i64>())).collect();
        let room = 8 * dims.size() * columns.x().len() + 64 * columns.as_raw().coord_offsets.len();
        let (mut encoder, mut properties) = (Encoder::new(dims, room), Vec::new());
        for (row, geometry) in columns.iter().enumerate() {
            properties.clear();
            for ((data, texts), column) in
                data.iter().zip(0..=u16::MAX).filter(|((data, _), _)| data.is_valid(row))
            {
                properties.extend(column.to_le_bytes());
                if let Some(texts) = texts {
                    properties.extend((texts.value_length(row) as u32).to_le_bytes());
                    properties.extend_from_slice(texts.value(row));
                } else if let Some(width) = data.data_type().primitive_width() {
                    properties.extend_from_slice(
                        &data.buffers()[0][(data.offset() + row) * width..][..width],
                    );
                }
            }
            encoder.push(geometry, &properties);
        }
        encoder.finish(&self.stash)
    }

    pub(super) fn push(&mut self, part: Part, mut types: BTreeSet<GeometryType>) {
        self.rows += part.lengths.len() as u64;
        self.types.append(&mut types);
        self.parts.push(part);
    }

    pub(super) fn write(self, is_indexed: bool, output: &mut Output) -> Result<()> {
        let Features { stash, mut parts, types, rows } = self;
        let dims = geometry::dims_of(&types);
        let narrow = parts.par_iter_mut().filter(|part| part.dims != dims);
        narrow.try_for_each(|part| part.widened(dims, &stash).map(|wider| *part = wider))?;
        let rows = rows as usize;
        let (mut places, mut boxes) = (Vec::with_capacity(rows), Vec::with_capacity(rows));
        for (number, part) in parts.iter_mut().enumerate() {
            places.extend(part.places(number));
            boxes.extend(std::mem::take(&mut part.boxes));
        }
        if is_indexed {
            let parallel = trace_span!("sort").entered();
            let order = sfc::order(&boxes, sfc::Curve::Hilbert).map_err(Error::data)?;
            places = order.par_iter().map(|&row| places[row as usize]).collect();
            drop(parallel);
            index::write(&boxes, &order, places.iter().map(|place| place.len), output)?;
        }
        drop(boxes);
        let mut filled = 0;
        let tasks = places.split_inclusive(|place| {
            let before = filled / TASK_BYTES;
            filled += u64::from(place.len);
            filled / TASK_BYTES > before
        });
        let jobs = tasks.map(|places| || gather(places, &parts, &stash));
        rayon::in_place_scope_fifo(|scope| {
            in_order(scope, jobs, TASKS_AHEAD).try_for_each(|bytes| Ok(output.write_all(&bytes?)?))
        })
    }
}

#[derive(Clone, Copy)]
struct Place {
    part: u32,
    len: u32,
    start: u64,
}

fn gather(places: &[Place], parts: &[Part], stash: &Stash) -> Result<Vec<u8>> {
    let _parallel = trace_span!("gather").entered();
    let mut all = Vec::with_capacity(places.iter().map(|place| place.len as usize).sum());
    let follows = |a: &Place, b: &Place| (a.part, a.start + u64::from(a.len)) == (b.part, b.start);
    for run in places.chunk_by(follows) {
        let (start, len) =
            (run[0].start, run.iter().map(|place| u64::from(place.len)).sum::<u64>());
        match &parts[run[0].part as usize].waiting {
            Waiting::InMemory { bytes, .. } => {
                all.extend_from_slice(&bytes[start as usize..][..len as usize])
            }
            Waiting::Spilled(range) => {
                all.extend_from_slice(&stash.spill.get(&range.part(start..start + len))?)
            }
        }
    }
    Ok(all)
}
