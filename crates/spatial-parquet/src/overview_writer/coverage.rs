//! Decides for each page the finest level that stands for it. A view reads the page itself at finer resolutions.

use rayon::prelude::*;
use rstar::primitives::{GeomWithData, Rectangle};
use rstar::{AABB, RTree};
use spq_tiles::{Grid, longer_side};

use crate::Bbox;

/// The side in pixels of the view that is planned for, as a square of the area of 1024 by 768.
const VIEW_PIXELS: f64 = 887.0;
/// A page gets a level once the views that touch it would read more than this many bytes in the mean.
const MAX_VIEW_BYTES: f64 = 400e3;
/// No level has more pixels than this across a page. A finer one would be nearly as large as the page, which
/// the closest views must read anyway.
const MAX_PIXELS_ACROSS_PAGE: f64 = 8192.0;

/// The box of a page's coordinates, unless it has none, and the bytes that drawing it reads.
pub(super) type PageCost = (Option<Bbox>, f64);

/// The share of the views touching `page` that touch `other` too. `reach` is half a view's side.
fn shared_views(page: &Bbox, other: &Bbox, reach: f64) -> f64 {
    let along = |low: f64, high: f64, other_low: f64, other_high: f64| {
        (high.min(other_high) - low.max(other_low) + 2.0 * reach).max(0.0)
            / (high - low + 2.0 * reach)
    };
    along(page.xmin, page.xmax, other.xmin, other.xmax)
        * along(page.ymin, page.ymax, other.ymin, other.ymax)
}

/// The exponent of each page's finest level. It is `None` if the table is small enough for any view.
pub(super) fn finest_levels(pages: &[PageCost], bounds: Bbox) -> Option<Vec<i32>> {
    if pages.iter().map(|page| page.1).sum::<f64>() <= MAX_VIEW_BYTES {
        return None;
    }
    // In the coarsest level that any page needs, the whole table fits in one view.
    let whole = Some(longer_side(bounds)).filter(|&side| side > 0.0).unwrap_or(1.0);
    let coarsest = Grid::for_resolution(whole / VIEW_PIXELS).exponent();
    let entry = |&(bbox, bytes): &PageCost| {
        let own = bbox?;
        let corners = Rectangle::from_corners([own.xmin, own.ymin], [own.xmax, own.ymax]);
        Some(GeomWithData::new(corners, (own, bytes)))
    };
    let tree = RTree::bulk_load(pages.iter().filter_map(entry).collect());
    let is_crowded = |page: &Bbox, exponent: i32| {
        // This is the coarsest resolution at which the level is used.
        let resolution = 2.0 * Grid::new(exponent).pixel() / Grid::MAX_ENLARGEMENT;
        let (reach, mut bytes) = (VIEW_PIXELS / 2.0 * resolution, 0.0);
        let near = AABB::from_corners(
            [page.xmin - 2.0 * reach, page.ymin - 2.0 * reach],
            [page.xmax + 2.0 * reach, page.ymax + 2.0 * reach],
        );
        tree.locate_in_envelope_intersecting(near).any(
            |GeomWithData { data: (other, cost), .. }| {
                bytes += cost * shared_views(page, other, reach);
                bytes > MAX_VIEW_BYTES
            },
        )
    };
    let finest = |(bbox, _): &PageCost| {
        let Some(page) = bbox else { return coarsest };
        // The pages of one much repeated point have no size, and would otherwise get hundreds of levels.
        let floor =
            Grid::within(longer_side(*page) / MAX_PIXELS_ACROSS_PAGE).exponent().max(coarsest - 20);
        (floor..coarsest).find(|&exponent| is_crowded(page, exponent)).unwrap_or(coarsest)
    };
    Some(pages.par_iter().map(finest).collect())
}

#[test]
fn crowded_pages_get_finer_levels_than_lonely_ones() {
    let page = |x: f64, side: f64| (Some(Bbox::new(x, 0.0, x + side, side)), 50e3);
    let mut pages: Vec<_> = (0..100).map(|at| page(f64::from(at), 1.0)).collect();
    pages.push(page(10_000.0, 1.0));
    let bounds = Bbox::new(0.0, 0.0, 10_001.0, 1.0);
    let levels = finest_levels(&pages, bounds).unwrap();
    assert_eq!([levels[50], levels[100]], [-7, 4]);
    assert_eq!(finest_levels(&pages[..6], bounds), None);
}
