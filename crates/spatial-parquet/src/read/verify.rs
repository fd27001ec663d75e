//! Reads every byte of a file, and checks that its pages, indexes and metadata agree.

use std::ops::Range;
use std::sync::Arc;

use geoschema::{Bbox, Columns};
use rayon::prelude::*;
use spq_pages::{IndexLeaves, MAGIC, Rows};
use spq_ranges::{Counters, contain_panic};
use spq_select::Edges;

use super::files::Files;
use super::overviews::OpenBlock;
use crate::decode::file::{OpenFile, Role};
use crate::decode::index::GroupIndex;
use crate::decode::{attributes, geometry};
use crate::descriptor::{Tally, page_box};
use crate::error::require;
use crate::packed::decode::Page;
use crate::{Error, Layout, Result};

const ATTRIBUTE_ROWS: usize = 1 << 16;
const UNSUMMED: &str = "some bytes are under no checksum";

/// What [`Reader::verify`](crate::Reader::verify) found.
#[derive(Debug, Default)]
#[non_exhaustive]
pub struct Verification {
    /// What is damaged: at most one error for each column of each row group, and one for each lost file.
    pub faults: Vec<Error>,
    /// Portable files that another tool wrote. They decode, but have no checksums to check.
    pub without_checksums: Vec<String>,
}

impl Verification {
    /// A warning for each file that has no checksums.
    pub fn warnings(&self) -> Vec<String> {
        let warning = |name| {
            format!("{name}: another tool wrote it, so it has no checksums, and was only decoded")
        };
        self.without_checksums.iter().map(warning).collect()
    }
}

pub(super) fn verify(files: &Files) -> Verification {
    let mut found = Verification::default();
    let missing =
        "the file is missing from its folder; restore it, or accept the loss with `spq index`";
    found.faults.extend(files.lost.iter().map(|name| Error::damaged(missing).in_file(name)));
    for file in &files.dataset.files {
        found
            .faults
            .extend(faults(files, file).into_iter().map(|error| error.in_file(file.name())));
        found.without_checksums.extend(file.seal.is_none().then(|| file.name().to_owned()));
    }
    match files.overviews.as_ref().map(|own| OpenBlock::of_folder(own, &Arc::default())) {
        Some(Ok(block)) if block.block.bytes.start == 0 => {
            found.faults.extend(level_faults(&block))
        }
        Some(Ok(block)) => found.faults.push(Error::damaged(UNSUMMED).in_file(block.name())),
        // A web server is not listed, and has many ways to say that a file is not there.
        Some(Err(error)) if !files.is_remote() => found.faults.push(error),
        _ => {}
    }
    found
}

fn level_faults(block: &OpenBlock) -> Vec<Error> {
    let of_level =
        |level| block.level(level).map_or_else(|error| vec![error], |own| verify(&own).faults);
    (0..block.block.levels.len()).flat_map(of_level).collect()
}

/// The bytes of a row group that are under its checksums, and what its geometry columns hold.
#[derive(Default)]
struct Checked {
    ranges: Vec<Range<u64>>,
    tallies: Vec<(usize, Tally)>,
    faults: Vec<Error>,
}

fn faults(files: &Files, file: &Arc<OpenFile>) -> Vec<Error> {
    let check = |group: usize| {
        let mut checked = contain_panic(|| row_group(files, file, group))
            .unwrap_or_else(|error| Checked { faults: vec![error], ..Checked::default() });
        checked.faults =
            checked.faults.into_iter().map(|error| error.in_row_group(group)).collect();
        checked
    };
    let mut all = Checked::default();
    for checked in
        file.groups_with_rows().collect::<Vec<_>>().into_par_iter().map(check).collect::<Vec<_>>()
    {
        all.ranges.extend(checked.ranges);
        all.tallies.extend(checked.tallies);
        all.faults.extend(checked.faults);
    }
    match OpenBlock::of_file(files, file, &Arc::default()) {
        Ok(Some(block)) => {
            all.faults.extend(level_faults(&block));
            all.ranges.push(block.block.bytes);
        }
        other => all.faults.extend(other.err()),
    }
    if all.faults.is_empty() {
        whole_file(files, file, all).err().into_iter().collect()
    } else {
        all.faults
    }
}

fn whole_file(files: &Files, file: &OpenFile, mut all: Checked) -> Result<()> {
    let start = 0..MAGIC.len() as u64;
    require(
        files.fetcher(file).get(start.clone(), &Counters::default())? == MAGIC,
        "it does not start with PAR1",
    )?;
    let Some(seal) = &file.seal else { return Ok(()) };
    all.ranges.sort_by_key(|range| (range.start, range.end));
    let end = all
        .ranges
        .iter()
        .try_fold(start.end, |end, range| (range.start == end).then_some(range.end));
    require(end == Some(seal.start), UNSUMMED)?;
    for (column, described) in
        (0..file.columns.len()).filter_map(|column| Some((column, file.described(column)?)))
    {
        let tallies = all.tallies.iter().filter(|(own, _)| *own == column);
        let mut total: Tally = tallies.map(|(_, tally)| tally).sum();
        // The reach has been checked with each page's box.
        total.reach = described.tally.reach;
        total.has_nan = described.tally.has_nan.and(total.has_nan);
        if described.tally.largest_page == 0 {
            total.largest_page = 0;
        }
        require(total == described.tally, "the totals in the metadata are not those of the pages")
            .map_err(|error| error.in_column(&described.name))?;
    }
    Ok(())
}

fn row_group(files: &Files, file: &Arc<OpenFile>, group: usize) -> Result<Checked> {
    let leaves: Vec<_> = (0..file.metadata.row_group(group).num_columns()).collect();
    let wanted = IndexLeaves { locations: leaves.clone(), statistics: leaves.clone() };
    let index = files.load_indexes(file, &[group], &wanted)?.remove(0);
    let mut checked = Checked::default();
    for (leaf, chunk) in index.metadata().columns().iter().enumerate() {
        checked
            .ranges
            .extend(index.spans(leaf).map(|span| span.bytes).chain([index.dictionary(leaf)]));
        checked
            .ranges
            .extend(chunk.column_index_range().into_iter().chain(chunk.offset_index_range()));
    }
    for column in 0..file.columns.len() {
        match contain_panic(|| decode(files, &index, column)) {
            Ok(tally) => checked.tallies.push((column, tally)),
            Err(error) => checked.faults.push(error.in_column(file.schema.field(column).name())),
        }
    }
    Ok(checked)
}

fn holds(outer: Option<Bbox>, inner: Option<Bbox>, edges: Edges) -> bool {
    // An unknown edge is NaN, and rules nothing out.
    let sticks_out = |outer: Bbox, inner: Bbox| {
        let slack = edges.tolerance();
        inner.xmin < outer.xmin - slack
            || inner.ymin < outer.ymin - slack
            || inner.xmax > outer.xmax + slack
            || inner.ymax > outer.ymax + slack
    };
    inner.is_none_or(|inner| outer.is_some_and(|outer| !sticks_out(outer, inner)))
}

fn check_blocks(page: &Page, columns: &Columns, edges: Edges) -> Result<()> {
    let fits = page.blocks.iter().all(|(rows, coarse)| {
        let boxes = rows.clone().filter_map(|row| Some(edges.bbox(columns.get(row)?)));
        boxes.filter(|own| !own.is_empty()).all(|own| holds(*coarse, Some(own), edges))
    });
    require(fits, "a block's box does not hold its rows")
}

fn decode(files: &Files, index: &GroupIndex, column: usize) -> Result<Tally> {
    let file = &index.file;
    let leaves: Vec<_> = file.columns[column].leaves.clone().collect();
    let asked = index.page_ranges(leaves.iter().copied(), &Rows::from(0..index.rows()));
    let ranges: Vec<_> = asked.iter().map(|page| page.bytes.clone()).collect();
    let fetched = Arc::new(files.fetcher(file).fetch(&ranges, &Counters::default())?);
    index.check(&asked, &fetched)?;
    let mut tally = Tally::default();
    if file.columns[column].role == Role::Attribute {
        for start in (0..index.rows()).step_by(ATTRIBUTE_ROWS) {
            attributes::read(
                index,
                &fetched,
                &[column],
                &Rows::from(start..index.rows().min(start + ATTRIBUTE_ROWS)),
            )?;
        }
        return Ok(tally);
    }
    let pages: Vec<_> = match column == file.primary {
        true => file.boxes.page_boxes(index).map(|(span, bbox)| (span, Some(bbox))).collect(),
        false => index.spans(leaves[0]).map(|span| (span, None)).collect(),
    };
    let edges = file.boxed_edges;
    let is_exact =
        file.layout == Layout::Packed && Edges::of_primary(&file.schema) == Edges::Planar;
    for (span, indexed) in pages {
        let mut check = |columns: &Columns| {
            tally.add(&Tally::of_page(columns));
            let (Some(indexed), contents) = (indexed, page_box(columns, edges)) else {
                return Ok(());
            };
            let fits = if is_exact { indexed == contents } else { holds(indexed, contents, edges) };
            require(
                fits && holds(file.group_box(index.group), contents, edges),
                "the box in the index is not that of the page's contents",
            )
        };
        let rows = Rows::from(span.rows);
        match file.layout {
            Layout::Portable => {
                geometry::decode(index, &fetched, column, &rows, None, |own, _| check(&own))
            }
            Layout::Packed => {
                geometry::for_each_packed(index, &fetched, column, &rows, |page, rows| {
                    let columns = page.decode(std::slice::from_ref(&(0..rows.len())))?;
                    check(&columns).and_then(|()| check_blocks(&page, &columns, edges))
                })
            }
        }
        .map_err(|error| error.in_page(span.number))?;
    }
    Ok(tally)
}
