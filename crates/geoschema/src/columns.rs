use crate::raw::span;
use crate::{Bbox, Dims, Error, GeometryRef, GeometryType, MAX_VERTICES, RawColumns, validate};

/// Rows of geometry as flat arrays, exactly as they were given. [`RawColumns`] explains the arrays.
#[derive(Debug, Clone)]
pub struct Columns {
    pub(crate) raw: RawColumns,
    pub(crate) dims: Dims,
}

impl Default for Columns {
    fn default() -> Columns {
        Columns::new()
    }
}

impl Columns {
    /// No rows.
    pub fn new() -> Columns {
        Columns::with_capacity(0, 0, 0)
    }

    /// No rows, with room for this many.
    pub fn with_capacity(rows: usize, parts: usize, vertices: usize) -> Columns {
        let offsets = |len: usize| {
            let mut offsets = Vec::with_capacity(len + 1);
            offsets.push(0);
            offsets
        };
        let raw = RawColumns {
            types: Vec::with_capacity(rows),
            part_offsets: offsets(rows),
            coord_offsets: offsets(parts),
            x: Vec::with_capacity(vertices),
            y: Vec::with_capacity(vertices),
            ..RawColumns::default()
        };
        Columns { raw, dims: Dims::Xy }
    }

    /// Takes arrays without copying, once they are shown to describe geometries.
    pub fn from_raw(raw: RawColumns) -> Result<Columns, Error> {
        let dims = validate::structure(&raw)?;
        validate::axes(&raw, dims).map(|()| Columns { raw, dims })
    }

    /// The arrays.
    #[inline]
    pub fn as_raw(&self) -> &RawColumns {
        &self.raw
    }

    /// The arrays, without copying.
    pub fn into_raw(self) -> RawColumns {
        self.raw
    }

    /// The number of rows.
    #[inline]
    pub fn len(&self) -> usize {
        self.raw.types.len()
    }

    /// Whether there are no rows.
    pub fn is_empty(&self) -> bool {
        self.raw.types.is_empty()
    }

    /// The dimensions that any geometry here has.
    pub fn dims(&self) -> Dims {
        self.dims
    }

    /// Every coordinate's x.
    #[inline]
    pub fn x(&self) -> &[f64] {
        &self.raw.x
    }

    /// Every coordinate's y.
    #[inline]
    pub fn y(&self) -> &[f64] {
        &self.raw.y
    }

    /// The box around all rows.
    pub fn bbox(&self) -> Bbox {
        Bbox::of(&self.raw.x, &self.raw.y)
    }

    /// One row, or `None` if it is null.
    ///
    /// # Panics
    /// If there is no such row.
    #[inline(always)]
    pub fn get(&self, row: usize) -> Option<GeometryRef<'_>> {
        let raw = &self.raw;
        let ty = GeometryType::from_code(raw.types[row])?;
        let parts = span(&raw.part_offsets, row);
        Some(GeometryRef::new(raw, ty, parts, raw.shape(row)))
    }

    /// Every row, `None` for the null ones.
    #[inline]
    pub fn iter(&self) -> impl ExactSizeIterator<Item = Option<GeometryRef<'_>>> {
        (0..self.len()).map(
            #[inline(always)]
            |row| self.get(row),
        )
    }

    /// Removes all rows and keeps the memory.
    pub fn clear(&mut self) {
        self.truncate_to(0, Dims::Xy);
    }

    /// Adds a null row.
    pub fn push_null(&mut self) {
        self.close_row(0);
    }

    /// Copies a geometry from other columns.
    pub fn push_ref(&mut self, geometry: GeometryRef<'_>) -> Result<(), Error> {
        self.push_row(|columns| {
            columns.add_ref(geometry);
            Ok(geometry.ty)
        })
    }

    pub(crate) fn add_ref(&mut self, geometry: GeometryRef<'_>) {
        let (from, coords, dims) = (geometry.raw, geometry.coord_range(), geometry.all_dims());
        self.widen(dims);
        let raw = &mut self.raw;
        let shift = (raw.x.len() as u32).wrapping_sub(coords.start as u32);
        let ends = &from.coord_offsets[geometry.parts().start + 1..geometry.parts().end + 1];
        raw.coord_offsets.extend(ends.iter().map(|end| end.wrapping_add(shift)));
        raw.shapes.extend_from_slice(geometry.shape);
        raw.x.extend_from_slice(&from.x[coords.clone()]);
        raw.y.extend_from_slice(&from.y[coords.clone()]);
        if dims.has_z() {
            raw.z.extend_from_slice(&from.z[coords.clone()]);
        }
        if dims.has_m() {
            raw.m.extend_from_slice(&from.m[coords]);
        }
    }

    /// Runs `fill` to add one row's parts and shape. If it fails, the columns are as they were.
    #[inline]
    pub(crate) fn push_row(
        &mut self,
        fill: impl FnOnce(&mut Columns) -> Result<GeometryType, Error>,
    ) -> Result<(), Error> {
        let (dims, before) = (self.dims, self.sizes());
        let filled = fill(self).and_then(|ty| {
            let after = self.sizes();
            if (0..3).any(|i| after[i] - before[i] > MAX_VERTICES) {
                Err(Error::TooLarge)
            } else if after.iter().any(|&size| size > u32::MAX as usize) {
                Err(Error::BatchFull)
            } else {
                Ok(ty)
            }
        });
        match filled {
            Ok(ty) => self.close_row(ty.code()),
            Err(_) => self.truncate_to(self.len(), dims),
        }
        filled.map(drop)
    }

    #[inline]
    fn sizes(&self) -> [usize; 3] {
        [self.raw.x.len(), self.raw.coord_offsets.len(), self.raw.shapes.len()]
    }

    #[inline]
    pub(crate) fn part_count(&self) -> usize {
        self.raw.coord_offsets.len() - 1
    }

    /// Notes that `dims` occur, and brings z and m level with x.
    #[inline]
    pub(crate) fn widen(&mut self, dims: Dims) {
        self.dims = self.dims.union(dims);
        let raw = &mut self.raw;
        if self.dims.has_z() {
            raw.z.resize(raw.x.len(), 0.0);
        }
        if self.dims.has_m() {
            raw.m.resize(raw.x.len(), 0.0);
        }
    }

    #[inline]
    pub(crate) fn close_part(&mut self) {
        self.raw.coord_offsets.push(self.raw.x.len() as u32);
    }

    /// Starts a collection's member. Its place goes to [`close_member`](Self::close_member).
    pub(crate) fn open_member(&mut self) -> (usize, usize) {
        self.raw.shapes.extend([0; 3]);
        (self.raw.shapes.len(), self.part_count())
    }

    pub(crate) fn close_member(&mut self, (shape, first_part): (usize, usize), ty: GeometryType) {
        let parts = self.part_count() - first_part;
        let header = [ty.code().into(), parts as u32, (self.raw.shapes.len() - shape) as u32];
        self.raw.shapes[shape - 3..shape].copy_from_slice(&header);
    }

    #[inline]
    fn close_row(&mut self, code: u8) {
        self.widen(Dims::Xy);
        let parts = self.part_count() as u32;
        let raw = &mut self.raw;
        raw.types.push(code);
        raw.part_offsets.push(parts);
        if !raw.shapes.is_empty() || !raw.shape_offsets.is_empty() {
            raw.shape_offsets.resize(raw.types.len(), 0);
            raw.shape_offsets.push(raw.shapes.len() as u32);
        }
    }

    fn truncate_to(&mut self, rows: usize, dims: Dims) {
        let raw = &mut self.raw;
        let parts = raw.part_offsets[rows] as usize;
        let vertices = raw.coord_offsets[parts] as usize;
        let shapes = raw.shape_offsets.get(rows).map_or(0, |&end| end as usize);
        raw.types.truncate(rows);
        raw.part_offsets.truncate(rows + 1);
        raw.coord_offsets.truncate(parts + 1);
        raw.shape_offsets.truncate(if shapes == 0 { 0 } else { rows + 1 });
        raw.shapes.truncate(shapes);
        raw.x.truncate(vertices);
        raw.y.truncate(vertices);
        raw.z.truncate(if dims.has_z() { vertices } else { 0 });
        raw.m.truncate(if dims.has_m() { vertices } else { 0 });
        self.dims = dims;
    }
}
