//! Overviews, `spq view` and PMTiles output. All figures are of the geometry alone.

mod archives;
mod overviews;
mod picture;
mod serving;
mod views;

pub(crate) use archives::run as archives;
pub(crate) use overviews::run as overviews;
pub(crate) use serving::run as serving;
pub(crate) use views::{is_in_degrees, with_overviews};
