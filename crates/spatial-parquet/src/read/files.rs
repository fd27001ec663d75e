//! The open files behind a reader: what the core knows of each, and where its bytes come from.

use std::path::{Path, PathBuf};
use std::sync::Arc;

use spq_catalog::Catalog;
use spq_columns::Views;
use spq_jobs::concurrently;
use spq_pages::IndexLeaves;
use spq_ranges::{Counters, REMOTE_TAIL, ReadStats, contain_panic};
use spq_storage::{Fetcher, FolderValues, Found};

use crate::decode::dataset::Dataset;
use crate::decode::file::{Location, OpenFile};
use crate::decode::index::GroupIndex;
use crate::{Bbox, PageInfo, Result};

/// The local files that `path` stands for, in the order of their names.
///
/// A folder stands for the Parquet files at any depth in it, and a glob for what it matches. Both
/// skip names that start with `_` or `.`, and the files of a change that has not taken effect.
/// Anything else, a URL too, stands for itself.
pub fn find_files(path: impl AsRef<Path>) -> Result<Vec<PathBuf>> {
    Ok(spq_storage::find_files(path)?)
}

pub(crate) struct Files {
    pub dataset: Dataset,
    /// One for each of the dataset's files.
    pub fetchers: Vec<Arc<Fetcher>>,
    /// What the `key=value` folders above each file say.
    pub folders: Vec<FolderValues>,
    /// What a folder's index took to read, and the pages that it ruled out.
    pub index_stats: ReadStats,
    /// The box around the files that a query has ruled out, and that were not opened.
    pub other_bounds: Option<Bbox>,
    /// The names of the files that their folders should have, and lack.
    pub lost: Vec<String>,
    pub warnings: Vec<String>,
    /// The file that holds the folder's overviews. On a web server there may turn out to be none.
    pub overviews: Option<Found>,
}

fn read_footer(fetcher: &Fetcher) -> Result<OpenFile> {
    let name = fetcher.name();
    let location =
        Location { name: name.to_owned(), size: fetcher.size, is_remote: fetcher.is_remote() };
    fetcher
        .read_footer(|fetched| OpenFile::open(&location, fetched))
        .map_err(|error| error.in_file(name))
}

impl Files {
    /// Opens the files of a catalog, several at once.
    pub(crate) fn open(catalog: &Catalog) -> Result<Files> {
        let open = |found: &Found| -> Result<_> {
            let fetcher = found.open(REMOTE_TAIL)?;
            let mut file = OpenFile { number: found.number, ..read_footer(&fetcher)? };
            if catalog.views != Views::None {
                file.show_as(catalog.views)?;
            }
            Ok((file, fetcher))
        };
        let is_remote = catalog.files.iter().any(Found::is_remote);
        let opened = concurrently(catalog.files.iter().collect(), is_remote, open);
        let (files, fetchers) = opened.into_iter().collect::<Result<(Vec<_>, Vec<_>)>>()?;
        let folders = catalog.files.iter().map(|found| found.folders.clone()).collect();
        Ok(Files { folders, ..Files::new(files, fetchers, catalog)? })
    }

    /// Opens one file, with no columns from its folders.
    pub(crate) fn single(fetcher: Arc<Fetcher>) -> Result<Files> {
        Files::new(vec![read_footer(&fetcher)?], vec![fetcher], &Catalog::default())
    }

    fn new(files: Vec<OpenFile>, fetchers: Vec<Arc<Fetcher>>, catalog: &Catalog) -> Result<Files> {
        Ok(Files {
            folders: vec![FolderValues::new(); files.len()],
            dataset: Dataset::new(files, |stored| catalog.folder_columns(stored))?,
            fetchers,
            index_stats: catalog.stats,
            other_bounds: catalog.other_bounds,
            lost: catalog.lost.clone(),
            warnings: catalog.warnings.clone(),
            overviews: catalog.overviews.clone(),
        })
    }

    pub(crate) fn fetcher(&self, file: &OpenFile) -> &Arc<Fetcher> {
        &self.fetchers[file.position]
    }

    pub(crate) fn is_remote(&self) -> bool {
        self.fetchers.iter().any(|fetcher| fetcher.is_remote())
    }

    /// Loads the indexes of several row groups in one round trip, outside any scan.
    pub(crate) fn load_indexes(
        &self,
        file: &Arc<OpenFile>,
        groups: &[usize],
        wanted: &IndexLeaves,
    ) -> Result<Vec<GroupIndex>> {
        let ranges: Vec<_> =
            groups.iter().flat_map(|&group| GroupIndex::ranges(file, group, wanted)).collect();
        let fetched = self.fetcher(file).fetch(&ranges, &Counters::default())?;
        groups.iter().map(|&group| GroupIndex::parse(file, group, wanted, &fetched)).collect()
    }

    /// The pages of a file's primary geometry, in order.
    pub(crate) fn pages_of(&self, file: &Arc<OpenFile>) -> Result<Vec<PageInfo>> {
        let wanted = IndexLeaves {
            locations: file.data_leaves(file.primary).collect(),
            statistics: file.boxes.leaves.concat(),
        };
        let (groups, mut pages): (Vec<_>, _) = (file.groups_with_rows().collect(), Vec::new());
        let indexes = contain_panic(|| self.load_indexes(file, &groups, &wanted));
        for index in indexes.map_err(|error| error.in_file(file.name()))? {
            let bytes_of =
                |leaf: usize| index.metadata().column(leaf).compressed_size().max(1) as f64;
            // The portable layout has several leaves, and only one of them gives the pages.
            let scale = file.data_leaves(file.primary).map(bytes_of).sum::<f64>()
                / bytes_of(file.boxes.paged);
            pages.extend(file.boxes.page_boxes(&index).map(|(span, bbox)| PageInfo {
                bbox: bbox.filter(|bbox| !bbox.is_empty()),
                rows: span.rows.len(),
                bytes: ((span.bytes.end - span.bytes.start) as f64 * scale) as u64,
            }));
        }
        Ok(pages)
    }
}
