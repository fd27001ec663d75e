//! ESRI Shapefile. The `shapefile` crate gives holes to shells by their order, and its DBF reader
//! passes integers through doubles, so both files are read and written here.

mod dbf_read;
mod dbf_write;
mod files;
mod read;
mod rings;
mod shapes;
mod shp_read;
mod shp_write;
mod spool;
mod write;

pub(crate) use files::Files;
pub(crate) use read::open;
pub(crate) use write::create;

pub(crate) const MAGIC: [u8; 4] = 9994u32.to_be_bytes();
const HEADER_LEN: usize = 100;
/// A measure at or below this means that there is none.
const NO_MEASURE: f64 = -1e38;

// The shape types in XY. Ten more is the type with Z and perhaps M, and twenty more with M alone.
const POINT: u32 = 1;
const POLYLINE: u32 = 3;
const POLYGON: u32 = 5;
const MULTIPOINT: u32 = 8;
const WITH_Z: u32 = 10;
const WITH_M: u32 = 20;
