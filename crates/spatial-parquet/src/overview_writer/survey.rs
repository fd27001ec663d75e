//! What must be known of a table before its first level is made.

use std::ops::Range;
use std::sync::Arc;

use spq_columns::unpack;
use spq_select::{Parts, from_parts};
use spq_tiles::{RowKeys, is_tame, longer_side};

use crate::decode::info;
use crate::decode::output::RECORD_BATCHES;
use crate::overview::plan::FEATURES;
use crate::read::files::Files;
use crate::read::scan::Scan;
use crate::{Bbox, Result};

/// A page whose box is this many times as long as the median is searched for stray vertices.
const SUSPECT_RATIO: f64 = 32.0;
/// Up to this share of a page's vertices, on each side, may be strays.
const STRAY_SHARE: f64 = 0.02;
/// Points stay apart by their values only while two rows agree in those at least this often. Otherwise hardly any would merge.
const LEAST_AGREEMENT: f64 = 1.0 / 32.0;
/// About how many pages are read to find that out.
const SAMPLE_PAGES: u64 = 16;

/// One page of the primary geometry.
pub(super) struct Page {
    /// Its file's position, and its rows in that.
    pub file: usize,
    pub rows: Range<u64>,
    /// The box around its coordinates that are not wild, unless it has none.
    pub bbox: Option<Bbox>,
    /// The same without a few strays, which would make the page seem far emptier than it is.
    pub core: Option<Bbox>,
    /// What drawing it reads, with its attributes.
    pub bytes: f64,
}

impl Page {
    /// Finds its boxes from its vertices.
    fn measure(&mut self, files: &Arc<Files>) -> Result<()> {
        let mut by_file = vec![Vec::new(); files.dataset.files.len()];
        by_file[self.file].push(self.rows.clone());
        let query = from_parts(Parts { rows_by_file: Some(by_file.into()), ..Parts::default() });
        let (mut x, mut y) = (Vec::new(), Vec::new());
        for rows in Scan::new(files, &query.geometry_only(), FEATURES)? {
            let geometry = rows?.geometry;
            let vertices = geometry.x().iter().copied().zip(geometry.y().iter().copied());
            for (own_x, own_y) in vertices.filter(|&(x, y)| is_tame(&Bbox::new(x, y, x, y))) {
                x.push(own_x);
                y.push(own_y);
            }
        }
        self.bbox = (!x.is_empty()).then(|| Bbox::of(&x, &y));
        self.core = self.bbox.map(|whole| {
            let (strays, last) = ((x.len() as f64 * STRAY_SHARE) as usize, x.len() - 1);
            let [[xmin, xmax], [ymin, ymax]] = [x, y].map(|mut axis| {
                [strays, last - strays]
                    .map(|rank| *axis.select_nth_unstable_by(rank, f64::total_cmp).1)
            });
            let core = Bbox::new(xmin, ymin, xmax, ymax);
            if longer_side(whole) > 4.0 * longer_side(core) { core } else { whole }
        });
        Ok(())
    }
}

/// All pages in order, for drawing with the columns of `query`.
pub(super) fn pages(files: &Arc<Files>, query: &Parts) -> Result<Vec<Page>> {
    let (described, mut pages) = (info::describe(&files.dataset), Vec::new());
    let attributes = described
        .columns
        .iter()
        .filter(|own| query.columns.iter().flatten().any(|name| *name == own.name));
    let row_bytes =
        attributes.map(|own| own.bytes).sum::<u64>() as f64 / described.rows.max(1) as f64;
    for file in &files.dataset.files {
        let mut end = 0;
        for page in files.pages_of(file)? {
            let (rows, bytes) =
                (end..end + page.rows as u64, page.bytes as f64 + row_bytes * page.rows as f64);
            end = rows.end;
            pages.push(Page { file: file.position, rows, bbox: page.bbox, core: page.bbox, bytes });
        }
    }
    let mut sides: Vec<_> = pages.iter().filter_map(|page| page.bbox).map(longer_side).collect();
    sides.sort_by(f64::total_cmp);
    let usual = sides
        .get(sides.len().saturating_sub(1) / 2)
        .filter(|_| sides.len() > 2)
        .map_or(0.0, |median| median * SUSPECT_RATIO);
    let is_suspect =
        |page: &&mut Page| !page.bbox.is_some_and(|own| is_tame(&own) && longer_side(own) <= usual);
    pages.iter_mut().filter(is_suspect).try_for_each(|page| page.measure(files))?;
    Ok(pages)
}

/// The columns of `query` with too many different values to keep points apart. Earlier columns have the first claim.
pub(super) fn sampled_columns(files: &Arc<Files>, query: &Parts) -> Result<Vec<String>> {
    let Some(names) = query.columns.as_ref().filter(|names| !names.is_empty()) else {
        return Ok(Vec::new());
    };
    let (step, mut sample) = ((files.dataset.pages() / SAMPLE_PAGES).max(1) as usize, Vec::new());
    for batch in Scan::new(
        files,
        &from_parts(query.clone()).without_geometry().sample_pages(step).limit(SAMPLE_PAGES << 13),
        RECORD_BATCHES,
    )? {
        sample.push(batch?.columns().iter().map(unpack).collect::<Result<Vec<_>, _>>()?);
    }
    let (mut kept, mut sampled) = (Vec::new(), Vec::new());
    for (column, name) in names.iter().enumerate() {
        let (mut keys, mut counts) = (RowKeys::default(), Vec::<f64>::new());
        for arrays in &sample {
            let arrays: Vec<_> =
                kept.iter().chain([&column]).map(|&own: &usize| arrays[own].clone()).collect();
            for key in keys.of(&arrays, arrays[0].len())? {
                counts.resize(counts.len().max(key as usize + 1), 0.0);
                counts[key as usize] += 1.0;
            }
        }
        let (rows, pairs) =
            (counts.iter().sum::<f64>(), counts.iter().map(|own| own * own).sum::<f64>());
        if pairs >= LEAST_AGREEMENT * rows * rows {
            kept.push(column)
        } else {
            sampled.push(name.clone())
        }
    }
    Ok(sampled)
}
