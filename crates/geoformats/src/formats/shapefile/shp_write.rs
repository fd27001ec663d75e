//! Records and headers of a `.shp` and its `.shx`.

use geoschema::{Bbox, Columns, Dims, GeometryRef, Wound};

use super::{HEADER_LEN, MAGIC, MULTIPOINT, POINT, POLYGON, WITH_M, WITH_Z};
use crate::geometry::wkb_out::WkbOut;

/// What the headers need to know of the shapes.
#[derive(Clone, Copy)]
pub(super) struct Tally {
    records: u64,
    /// The number of shapes that have vertices, and the number of parts that do.
    shapes: u64,
    parts: u64,
    vertices: u64,
    xy: Bbox,
    /// The ranges of z and m, as a box's two axes. A missing z is 0.
    zm: Bbox,
}

impl Tally {
    pub(super) const NONE: Tally =
        Tally { records: 0, shapes: 0, parts: 0, vertices: 0, xy: Bbox::EMPTY, zm: Bbox::EMPTY };

    pub(super) fn of(columns: &Columns) -> Tally {
        let (raw, shapes) =
            (columns.as_raw(), || columns.iter().flatten().filter(|shape| !shape.is_empty()));
        let of_shape = |shape: GeometryRef| {
            let measures =
                if shape.geometry_type().dims.has_m() { &raw.m[shape.coord_range()] } else { &[] };
            Bbox::of(&[], measures)
        };
        let z = Bbox::of(if raw.z.is_empty() { &[0.0][..raw.x.len().min(1)] } else { &raw.z }, &[]);
        Tally {
            records: columns.len() as u64,
            shapes: shapes().count() as u64,
            parts: raw.coord_offsets.windows(2).filter(|part| part[0] < part[1]).count() as u64,
            vertices: raw.x.len() as u64,
            xy: columns.bbox(),
            zm: if raw.m.is_empty() {
                z
            } else {
                shapes().map(of_shape).fold(z, |all, measures| all.union(&measures))
            },
        }
    }

    pub(super) fn add(&mut self, more: Tally) {
        (self.records, self.shapes) = (self.records + more.records, self.shapes + more.shapes);
        (self.parts, self.vertices) = (self.parts + more.parts, self.vertices + more.vertices);
        (self.xy, self.zm) = (self.xy.union(&more.xy), self.zm.union(&more.zm));
    }
}

#[derive(Clone, Copy)]
pub(super) struct ShapeWriter {
    pub base: u32,
    pub dims: Dims,
}

fn or_zero(values: [f64; 2]) -> [f64; 2] {
    if values[0] <= values[1] { values } else { [0.0; 2] }
}

fn words(bytes: u64) -> [u8; 4] {
    ((bytes / 2) as u32).to_be_bytes()
}

impl ShapeWriter {
    fn code(&self) -> usize {
        let extra = if self.dims.has_z() { WITH_Z } else { WITH_M * u32::from(self.dims.has_m()) };
        (self.base + extra) as usize
    }

    /// The records of rows that start at `first_row`, and each one's length.
    pub(super) fn records(&self, columns: &Columns, first_row: u64) -> (Vec<u8>, Vec<u64>) {
        // The format winds its rings as the paper does.
        let wound = (self.base == POLYGON).then(|| Wound::new(columns).columns);
        let raw = wound.as_ref().unwrap_or(columns.as_raw());
        let (rows, parts) = (columns.len() as u64, raw.coord_offsets.len() as u64);
        let most = Tally {
            records: rows,
            shapes: rows,
            parts,
            vertices: raw.x.len() as u64,
            ..Tally::NONE
        };
        let (mut records, mut lengths) =
            (Vec::with_capacity(self.len(&most) as usize), Vec::with_capacity(columns.len()));
        let shp = &mut records;
        for (row, geometry) in columns.iter().enumerate() {
            let start = shp.len();
            shp.extend(((first_row + row as u64 + 1) as u32).to_be_bytes());
            shp.extend([0; 4]);
            match geometry.filter(|geometry| !geometry.is_empty()) {
                None => shp.put_count(0),
                Some(geometry) => {
                    let (coords, dims) = (geometry.coord_range(), geometry.geometry_type().dims);
                    let axis = |values: &[f64], present: bool, filler: f64| {
                        if present {
                            values[coords.clone()].to_vec()
                        } else {
                            vec![filler; coords.len()]
                        }
                    };
                    let z = self.dims.has_z().then(|| axis(&raw.z, dims.has_z(), 0.0));
                    let m = self.dims.has_m().then(|| axis(&raw.m, dims.has_m(), f64::NAN));
                    let offsets = &raw.coord_offsets
                        [raw.part_offsets[row] as usize..=raw.part_offsets[row + 1] as usize];
                    self.put_shape(
                        offsets,
                        [&raw.x[coords.clone()], &raw.y[coords.clone()]],
                        z,
                        m,
                        shp,
                    );
                }
            }
            let len = (shp.len() - start) as u64;
            shp[start + 4..start + 8].copy_from_slice(&words(len - 8));
            lengths.push(len);
        }
        (records, lengths)
    }

    fn put_shape(
        &self,
        offsets: &[u32],
        [x, y]: [&[f64]; 2],
        z: Option<Vec<f64>>,
        m: Option<Vec<f64>>,
        shp: &mut Vec<u8>,
    ) {
        let (xy, zm) = (
            Bbox::of(x, y),
            Bbox::of(z.as_deref().unwrap_or_default(), m.as_deref().unwrap_or_default()),
        );
        shp.put_count(self.code());
        if self.base != POINT {
            let starts = offsets
                .windows(2)
                .filter(|part| self.base != MULTIPOINT && part[0] < part[1])
                .map(|part| part[0] - offsets[0]);
            shp.put_values(&xy.to_array());
            if self.base != MULTIPOINT {
                shp.put_count(starts.clone().count());
            }
            shp.put_count(x.len());
            shp.extend(starts.flat_map(u32::to_le_bytes));
        }
        let start = shp.len();
        shp.resize(start + 16 * x.len(), 0);
        for (pair, (x, y)) in
            shp[start..].as_chunks_mut().0.as_chunks_mut().0.iter_mut().zip(x.iter().zip(y))
        {
            *pair = [x.to_le_bytes(), y.to_le_bytes()];
        }
        let m = m.map(|m| {
            m.into_iter().map(|measure| if measure.is_nan() { f64::MIN } else { measure }).collect()
        });
        for (values, range) in [(z, [zm.xmin, zm.xmax]), (m, [zm.ymin, zm.ymax])] {
            if let Some(values) = values {
                shp.put_values(&or_zero(range)[..if self.base == POINT { 0 } else { 2 }]);
                shp.put_values(&values);
            }
        }
    }

    /// The length of a `.shp` of these shapes.
    pub(super) fn len(&self, tally: &Tally) -> u64 {
        let extra_axes = self.dims.size() as u64 - 2;
        let (per_shape, per_part) = match self.base {
            POINT => (0, 0),
            MULTIPOINT => (36 + 16 * extra_axes, 0),
            _ => (40 + 16 * extra_axes, 4),
        };
        let shapes = tally.shapes * per_shape + tally.parts * per_part;
        HEADER_LEN as u64
            + 12 * tally.records
            + shapes
            + tally.vertices * 8 * self.dims.size() as u64
    }

    /// The headers of the `.shp` and the `.shx`.
    pub(super) fn headers(&self, tally: &Tally) -> [Vec<u8>; 2] {
        let Tally { xy, zm, .. } = tally;
        [self.len(tally), HEADER_LEN as u64 + 8 * tally.records].map(|len| {
            let mut header = [&MAGIC[..], &[0; 20], &words(len)].concat();
            header.put_count(1000);
            header.put_count(self.code());
            header.put_values(&if xy.is_empty() { [0.0; 4] } else { xy.to_array() });
            header.put_values(&or_zero([zm.xmin, zm.xmax]));
            header.put_values(&or_zero([zm.ymin, zm.ymax]));
            header
        })
    }
}

/// The `.shx` entries of records of these lengths, from `offset` on, which it moves past them.
pub(super) fn index_entries(lengths: &[u64], offset: &mut u64) -> Vec<u8> {
    let entry = |&len: &u64| [words(std::mem::replace(offset, *offset + len)), words(len - 8)];
    lengths.iter().map(entry).collect::<Vec<_>>().as_flattened().as_flattened().to_vec()
}
