//! The pages of one geometry column of a row group, which both layouts encode in parallel.

use geoschema::Columns;
use rayon::prelude::*;
use spq_select::Edges;

use crate::Result;
use crate::descriptor::Tally;
use crate::write::buffer::BufferedGeometry;
use crate::write::layout::Page;

pub(crate) struct GeometryPages<'a> {
    pub values: &'a BufferedGeometry<'a>,
    pub order: &'a [u32],
    pub pages: &'a [Page],
    /// The edges that the pages' boxes must bound. Only the primary column keeps boxes.
    pub edges: Edges,
}

impl GeometryPages<'_> {
    /// What `encode` makes of each page, given its geometry, the rows of each of its blocks and its tally.
    pub(crate) fn map<T: Send>(
        &self,
        encode: impl Fn(&Columns, &[u32], &mut Tally) -> Result<T> + Sync,
    ) -> Result<(Vec<T>, Tally)> {
        let mut rest = self.order;
        let orders: Vec<_> =
            self.pages.iter().filter_map(|page| rest.split_off(..page.size.rows)).collect();
        let page = |columns: &mut Columns, (order, page): (&[u32], &Page)| {
            self.values.gather(order, columns)?;
            let mut tally = Tally::of_page(columns);
            Ok((encode(columns, &page.blocks, &mut tally)?, tally))
        };
        let pages = orders.into_par_iter().zip(self.pages).with_max_len(4);
        let (encoded, tallies): (_, Vec<_>) =
            pages.map_init(Columns::new, page).collect::<Result<_>>()?;
        Ok((encoded, tallies.iter().sum()))
    }
}
