use std::fmt;

/// The seven OGC geometry kinds, numbered as in WKB.
#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord, Hash)]
#[allow(missing_docs, reason = "the names are the standard's")]
pub enum Kind {
    Point = 1,
    LineString,
    Polygon,
    MultiPoint,
    MultiLineString,
    MultiPolygon,
    GeometryCollection,
}

impl Kind {
    /// Every kind, in WKB's order.
    pub const ALL: [Kind; 7] = [
        Kind::Point,
        Kind::LineString,
        Kind::Polygon,
        Kind::MultiPoint,
        Kind::MultiLineString,
        Kind::MultiPolygon,
        Kind::GeometryCollection,
    ];

    /// What a multi-geometry of this kind is made of.
    #[inline]
    pub fn member(self) -> Option<Kind> {
        match self {
            Kind::MultiPoint => Some(Kind::Point),
            Kind::MultiLineString => Some(Kind::LineString),
            Kind::MultiPolygon => Some(Kind::Polygon),
            _ => None,
        }
    }
}

impl fmt::Display for Kind {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        fmt::Debug::fmt(self, f)
    }
}

/// Which values a coordinate has.
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq, PartialOrd, Ord, Hash)]
#[allow(missing_docs, reason = "the names are the standard's")]
pub enum Dims {
    #[default]
    Xy = 0,
    Xyz,
    Xym,
    Xyzm,
}

impl Dims {
    /// XY with or without each of Z and M.
    #[inline]
    pub fn new(z: bool, m: bool) -> Dims {
        Dims::from_bits(u8::from(z) | u8::from(m) << 1)
    }

    #[inline]
    pub(crate) fn from_bits(bits: u8) -> Dims {
        [Dims::Xy, Dims::Xyz, Dims::Xym, Dims::Xyzm][usize::from(bits & 3)]
    }

    /// Whether there is a Z.
    #[inline]
    pub fn has_z(self) -> bool {
        self as u8 & 1 != 0
    }

    /// Whether there is an M.
    #[inline]
    pub fn has_m(self) -> bool {
        self as u8 & 2 != 0
    }

    /// Values in a coordinate: 2 to 4.
    #[inline]
    pub fn size(self) -> usize {
        2 + usize::from(self.has_z()) + usize::from(self.has_m())
    }

    /// The dimensions that either has.
    #[inline]
    pub fn union(self, other: Dims) -> Dims {
        Dims::from_bits(self as u8 | other as u8)
    }
}

/// A kind with its dimensions. It prints as GeoParquet names it: `Polygon`, `Point ZM`.
#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct GeometryType {
    /// Point, line and so on.
    pub kind: Kind,
    /// Whether it has Z and M.
    pub dims: Dims,
}

impl GeometryType {
    /// Pairs a kind with dimensions.
    #[inline]
    pub fn new(kind: Kind, dims: Dims) -> GeometryType {
        GeometryType { kind, dims }
    }

    /// The byte that stands for this type in columns: the kind, plus 8 with Z, plus 16 with M.
    #[inline]
    pub fn code(self) -> u8 {
        self.kind as u8 | (self.dims as u8) << 3
    }

    /// The inverse of [`code`](Self::code).
    #[inline]
    pub fn from_code(code: u8) -> Option<GeometryType> {
        let kind = *Kind::ALL.get(usize::from(code & 7).wrapping_sub(1))?;
        (code < 32).then(|| GeometryType::new(kind, Dims::from_bits(code >> 3)))
    }

    /// The ISO WKB number: the kind, plus 1000 with Z, plus 2000 with M.
    #[inline]
    pub fn iso_code(self) -> u32 {
        self.kind as u32 + 1000 * self.dims as u32
    }

    /// The inverse of [`iso_code`](Self::iso_code).
    #[inline]
    pub fn from_iso_code(code: u32) -> Option<GeometryType> {
        let kind = *Kind::ALL.get((code % 1000).wrapping_sub(1) as usize)?;
        (code < 4000).then(|| GeometryType::new(kind, Dims::from_bits((code / 1000) as u8)))
    }
}

impl fmt::Display for GeometryType {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let suffix = ["", " Z", " M", " ZM"][self.dims as usize];
        write!(f, "{}{suffix}", self.kind)
    }
}
