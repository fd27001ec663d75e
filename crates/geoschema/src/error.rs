use crate::{GeometryType, MAX_DEPTH, MAX_VERTICES};

/// Why a geometry could not be taken or rebuilt.
#[derive(Debug, Clone, PartialEq, Eq, thiserror::Error)]
#[non_exhaustive]
pub enum Error {
    /// The WKB ends before the geometry does.
    #[error("the WKB is cut short at byte {offset}")]
    Truncated {
        /// Where the unfinished item starts.
        offset: usize,
    },
    /// Bytes follow the geometry.
    #[error("the WKB has {count} trailing bytes after byte {offset}")]
    TrailingBytes {
        /// Where the geometry ends.
        offset: usize,
        /// How many bytes follow.
        count: usize,
    },
    /// A byte order mark is neither 0 nor 1.
    #[error("not WKB: byte {offset} is {found}, where a byte order (0 or 1) belongs")]
    ByteOrder {
        /// Where the mark is.
        offset: usize,
        /// What is there.
        found: u8,
    },
    /// A curve, a surface or a code that means nothing.
    #[error("unsupported geometry type {} (code {code})", type_name(*code))]
    UnsupportedType {
        /// The WKB type code.
        code: u32,
    },
    /// A multi-geometry holds a member of another kind or dimension.
    #[error("a {parent} cannot hold a {member}")]
    WrongMember {
        /// The multi-geometry's type.
        parent: GeometryType,
        /// The member's type.
        member: GeometryType,
    },
    /// Coordinates with fewer than two or more than four values, or fewer than their geometry has.
    #[error("a coordinate has {0} values, which does not fit its geometry")]
    CoordinateSize(usize),
    /// Collections nest past [`MAX_DEPTH`].
    #[error("collections nest deeper than the limit of {MAX_DEPTH}")]
    TooDeep,
    /// One geometry is past [`MAX_VERTICES`].
    #[error("a geometry has more vertices, parts or members than the limit of {MAX_VERTICES}")]
    TooLarge,
    /// The rows together are more than 32-bit offsets can address.
    #[error("too much geometry for one batch")]
    BatchFull,
    /// Arrays handed in do not describe geometries.
    #[error("inconsistent geometry columns: {0}")]
    Inconsistent(&'static str),
    /// An Arrow field or array is not a usable geometry column.
    #[error("geometry column `{column}`: {cause}")]
    Field {
        /// The field's name.
        column: String,
        /// What is wrong with it.
        cause: String,
    },
}

fn type_name(code: u32) -> &'static str {
    match (code & 0x1fff_ffff) % 1000 {
        8 => "CircularString",
        9 => "CompoundCurve",
        10 => "CurvePolygon",
        11 => "MultiCurve",
        12 => "MultiSurface",
        13 => "Curve",
        14 => "Surface",
        15 => "PolyhedralSurface",
        16 => "TIN",
        17 => "Triangle",
        _ => "Unknown",
    }
}
