//! The pages of one geometry column of a row group, which both layouts encode in parallel.

use std::borrow::Cow;

use geoschema::Columns;
use rayon::prelude::*;
use spq_select::Edges;

use crate::descriptor::Tally;
use crate::write::buffer::{BufferedGeometry, weight};
use crate::write::layout::Page;
use crate::write::size::Size;
use crate::{Result, WriteOptions};

pub(crate) struct GeometryPages<'a> {
    values: &'a BufferedGeometry<'a>,
    order: &'a [u32],
    pub pages: Cow<'a, [Page]>,
    /// The edges that the pages' boxes must bound. Only the primary column keeps boxes.
    pub edges: Edges,
}

impl<'a> GeometryPages<'a> {
    /// The primary column has the `pages` that the layout chose.
    pub(crate) fn primary(
        values: &'a BufferedGeometry,
        order: &'a [u32],
        pages: &'a [Page],
        edges: Edges,
    ) -> Self {
        GeometryPages { values, order, pages: pages.into(), edges }
    }

    /// Any other column has no index, so its pages end wherever they are full.
    pub(crate) fn secondary(
        values: &'a BufferedGeometry,
        order: &'a [u32],
        options: &WriteOptions,
    ) -> Self {
        let size = |bytes| Size { rows: 1, weight: weight(bytes / 16, bytes) as usize, bytes };
        let sizes: Vec<_> = values.lengths(order).map(size).collect();
        let weights = sizes.iter().map(|size| size.weight as f64);
        let groups = spq_columns::group_by_weight(weights, options.vertices_in_page() as f64);
        let pages =
            groups.into_iter().map(|rows| Page::of_one_block(sizes[rows].iter().copied().sum()));
        GeometryPages { values, order, pages: pages.collect(), edges: Edges::Planar }
    }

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
        let pages = orders.into_par_iter().zip(&*self.pages).with_max_len(4);
        let (encoded, tallies): (_, Vec<_>) =
            pages.map_init(Columns::new, page).collect::<Result<_>>()?;
        Ok((encoded, tallies.iter().sum()))
    }
}
