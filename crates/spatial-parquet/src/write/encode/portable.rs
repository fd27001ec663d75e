//! A geometry column in the portable layout: nested lists of coordinates.

use parquet::schema::types::ColumnDescPtr;
use spq_columns::Chunk;
use spq_select::Edges;

use super::geometry::GeometryPages;
use crate::descriptor::Tally;
use crate::portable::{self, Form};
use crate::{Compression, Result, WriteOptions};

pub(crate) fn encode(
    geometry: &GeometryPages,
    form: Form,
    leaves: &[ColumnDescPtr],
    options: &WriteOptions,
) -> Result<(Vec<Chunk>, Tally)> {
    let compression = options.compression.unwrap_or(Compression::Zstd).at(options.effort);
    let (pages, tally) = geometry.map(|columns, _, tally| {
        tally.reach = (geometry.edges == Edges::Spherical).then(|| geometry.edges.reach(columns));
        portable::leaves::split(columns, form)
    })?;
    Ok((portable::chunks::encode(leaves, &pages, compression)?, tally))
}
