//! Mapbox Vector Tiles. Features are projected to `shapes`, cut by `clip`, thinned by `builder` and encoded by `mvt`.

mod builder;
mod clip;
mod layer;
mod mvt;
mod points;
mod shapes;

pub use builder::TileBuilder;
pub use layer::Layer;
pub use shapes::Shapes;
