#![doc = include_str!("../README.md")]

mod features;
mod generalise;
mod generalised;
mod hashing;
pub mod page;
mod projection;
mod simplify;
mod tile;
mod tile_id;

pub use features::Features;
pub use generalise::{Generaliser, Grid, Merger, RowKeys, Units, generalised_schema};
pub use generalised::Generalised;
pub use projection::{Projection, is_tame, longer_side};
pub use tile::{Layer, Shapes, TileBuilder};
pub use tile_id::{MAX_ZOOM, TILE_PIXELS, TileId};
