//! Records and headers of a `.shp` and its `.shx`.

use geoschema::{Bbox, Columns, Dims, Wound};

use super::{HEADER_LEN, MAGIC, MULTIPOINT, POINT, WITH_M, WITH_Z};
use crate::geometry::wkb_out::WkbOut;

pub(super) struct ShapeWriter {
    base: u32,
    dims: Dims,
    xy: Bbox,
    /// The ranges of z and m, as a box's two axes.
    zm: Bbox,
    records: u32,
    /// The length of the `.shp` so far.
    pub len: u64,
}

fn or_zero(values: [f64; 2]) -> [f64; 2] {
    if values[0] <= values[1] { values } else { [0.0; 2] }
}

fn words(bytes: u64) -> [u8; 4] {
    ((bytes / 2) as u32).to_be_bytes()
}

impl ShapeWriter {
    pub(super) fn new(base: u32, dims: Dims) -> ShapeWriter {
        ShapeWriter {
            base,
            dims,
            xy: Bbox::EMPTY,
            zm: Bbox::EMPTY,
            records: 0,
            len: HEADER_LEN as u64,
        }
    }

    fn code(&self) -> usize {
        let extra = if self.dims.has_z() { WITH_Z } else { WITH_M * u32::from(self.dims.has_m()) };
        (self.base + extra) as usize
    }

    /// Appends a record and an index entry for each row.
    pub(super) fn put(&mut self, columns: &Columns, shp: &mut Vec<u8>, shx: &mut Vec<u8>) {
        // The format winds its rings as the paper does.
        let raw = Wound::new(columns).columns;
        for (row, geometry) in columns.iter().enumerate() {
            let start = shp.len();
            self.records += 1;
            shp.extend(self.records.to_be_bytes().into_iter().chain([0; 4]));
            match geometry.filter(|geometry| !geometry.is_empty()) {
                None => shp.put_count(0),
                Some(geometry) => {
                    let (coords, own) = (geometry.coord_range(), geometry.geometry_type().dims);
                    let axis = |values: &[f64], present: bool, filler: f64| {
                        if present {
                            values[coords.clone()].to_vec()
                        } else {
                            vec![filler; coords.len()]
                        }
                    };
                    let z = self.dims.has_z().then(|| axis(&raw.z, own.has_z(), 0.0));
                    let m = self.dims.has_m().then(|| axis(&raw.m, own.has_m(), f64::NAN));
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
            shx.extend(words(self.len).into_iter().chain(words(len - 8)));
            self.len += len;
        }
    }

    fn put_shape(
        &mut self,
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
        (self.xy, self.zm) = (self.xy.union(&xy), self.zm.union(&zm));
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
        x.iter().zip(y).for_each(|(&x, &y)| shp.put_values(&[x, y]));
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

    /// The headers of the `.shp` and the `.shx`.
    pub(super) fn headers(&self) -> [Vec<u8>; 2] {
        [self.len, HEADER_LEN as u64 + 8 * u64::from(self.records)].map(|len| {
            let mut header = [&MAGIC[..], &[0; 20], &words(len)].concat();
            header.put_count(1000);
            header.put_count(self.code());
            header.put_values(&if self.xy.is_empty() { [0.0; 4] } else { self.xy.to_array() });
            header.put_values(&or_zero([self.zm.xmin, self.zm.xmax]));
            header.put_values(&or_zero([self.zm.ymin, self.zm.ymax]));
            header
        })
    }
}
