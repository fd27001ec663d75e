use geoschema::Bbox;

/// How many pixels wide a tile is drawn.
pub const TILE_PIXELS: f64 = 512.0;
/// The deepest zoom, at which a pixel is under 2 cm.
pub const MAX_ZOOM: u8 = 22;
/// Shapes reach this many pixels beyond a tile, so that no outline is drawn along its edge.
const BUFFER_PIXELS: f64 = 4.0;

/// A tile's zoom, and its column and row from the north-west.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
#[allow(missing_docs, reason = "the names are those of a tile's URL")]
pub struct TileId {
    pub z: u8,
    pub x: u32,
    pub y: u32,
}

impl TileId {
    /// The tile of the whole world.
    pub const ROOT: TileId = TileId { z: 0, x: 0, y: 0 };

    /// The tile, if there is such a one.
    pub fn new(z: u8, x: u32, y: u32) -> Option<TileId> {
        (z <= MAX_ZOOM && x.max(y) < 1 << z).then_some(TileId { z, x, y })
    }

    /// The four tiles of the next zoom.
    pub fn children(self) -> [TileId; 4] {
        [0, 1, 2, 3].map(|at| TileId {
            z: self.z + 1,
            x: 2 * self.x + at % 2,
            y: 2 * self.y + at / 2,
        })
    }

    /// Its width as a share of the world's.
    pub fn width(self) -> f64 {
        1.0 / f64::from(1u32 << self.z)
    }

    /// Its box in the world, with the buffer.
    pub fn reach(self) -> Bbox {
        let (x, y, buffer) = (f64::from(self.x), f64::from(self.y), BUFFER_PIXELS / TILE_PIXELS);
        Bbox::from(
            [x - buffer, y - buffer, x + 1.0 + buffer, y + 1.0 + buffer]
                .map(|edge| edge * self.width()),
        )
    }
}
