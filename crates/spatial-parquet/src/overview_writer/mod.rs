//! Makes overviews from files that have been written. `survey` measures them, `coverage` decides which pages need which levels, and `levels`
//! writes those. `embed` puts them into a file, and `folder` keeps them beside a folder's index.

mod coverage;
pub(crate) mod embed;
pub(crate) mod folder;
pub(crate) mod levels;
mod survey;
