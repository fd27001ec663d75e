use std::collections::HashSet;
use std::hash::{DefaultHasher, Hash, Hasher};
use std::io;

use arrow_schema::Schema;
use geoschema::Bbox;
use spq_columns::FolderColumns;
use spq_select::{Parts, Predicate, Selection, UNKNOWN_BOX, around};
use spq_storage::{Error, FolderValues, Found, Listing, ReadStats};

use crate::index;

/// The files of a table that have to be opened, and what is known of the others.
#[derive(Default)]
pub struct Catalog {
    /// The files to open, in order. There is at least one.
    pub files: Vec<Found>,
    /// What reading the indexes took, and the pages of the files that they rule out.
    pub stats: ReadStats,
    /// The bounds of the files that are left out.
    pub other_bounds: Option<Bbox>,
    /// Warnings about lost files, and about indexes that cannot be used.
    pub warnings: Vec<String>,
    /// The names of the files that their folders should have, and lack.
    pub lost: Vec<String>,
    /// The folder's overviews.
    pub overviews: Option<Found>,
    /// The same for two listings that found the same files.
    pub version: u64,
    /// Which values the query wants as views.
    pub views: spq_columns::Views,
    /// The folder keys of every file that was found, by its number.
    folders: Vec<FolderValues>,
    /// The files that were left out for their folders' names alone.
    set_aside: Vec<Found>,
}

fn loss_warning(lost: &[String]) -> Option<String> {
    let subject = match lost {
        [] => return None,
        [only] => format!("{only} is missing from its folder, so its rows are"),
        [first, ..] => {
            format!("{} files are missing, such as {first}, so their rows are", lost.len())
        }
    };
    Some(format!(
        "{subject} not in the answer; restore what is missing, or accept the loss with `spq index`"
    ))
}

impl Catalog {
    /// All the files that were found.
    pub fn of(listing: Listing) -> Catalog {
        let mut hasher = DefaultHasher::new();
        listing.files.iter().for_each(|file| file.name.hash(&mut hasher));
        // A folder's parts are never replaced under their names, but a single file is.
        if let [file] = &listing.files[..] {
            file.stamp().map(|stamp| stamp.tag).hash(&mut hasher);
        }
        Catalog {
            folders: listing.files.iter().map(|file| file.folders.clone()).collect(),
            warnings: listing.warnings.into_iter().chain(loss_warning(&listing.lost)).collect(),
            files: listing.files,
            lost: listing.lost,
            overviews: listing.overviews,
            version: hasher.finish(),
            ..Catalog::default()
        }
    }

    /// As few files as show all the columns that there are.
    pub fn samples(listing: Listing) -> Catalog {
        Catalog::narrowed(listing, |_| false, |_| true)
    }

    /// Leaves out files that can have no row for `query`. A mistake in that is left for later to find.
    pub fn for_query(listing: Listing, query: &Parts) -> Result<Catalog, Error> {
        let catalog = Catalog::of_matches(listing, query)?;
        Ok(Catalog { views: query.views, ..catalog })
    }

    fn of_matches(listing: Listing, query: &Parts) -> Result<Catalog, Error> {
        if let Some(name) = &query.only_file {
            let mut catalog = Catalog::of(listing);
            // The others are needed only if that file lacks a column which was added later.
            (catalog.files, catalog.set_aside) =
                catalog.files.into_iter().partition(|file| file.name == *name);
            let gone = || {
                io::Error::new(
                    io::ErrorKind::NotFound,
                    format!("{name} is gone: its folder changed while it was being read"),
                )
                .into()
            };
            return (!catalog.files.is_empty()).then_some(catalog).ok_or_else(gone);
        }
        let narrows = !query.uses_numbers();
        let region = query.region().ok().flatten().filter(|_| narrows);
        let values: Vec<_> = listing.files.iter().map(|file| &file.folders[..]).collect();
        let columns = FolderColumns::new(&values, &Schema::empty());
        let filter = query.filter.as_ref().filter(|_| narrows && !columns.fields().is_empty());
        let predicate =
            filter.map(|filter| Predicate::as_far_as_known(filter, &columns.fields().into()));
        let by_folders = |number: usize| {
            let own = predicate
                .as_ref()
                .and_then(|predicate| Some(predicate.given(&columns.of_file(number).ok()?)));
            own.is_none_or(|own| own.as_constant() != Some(false))
        };
        Ok(Catalog::narrowed(
            listing,
            |bbox| region.as_ref().is_none_or(|region| region.admits(bbox)),
            by_folders,
        ))
    }

    fn narrowed(
        listing: Listing,
        by_box: impl Fn(Option<Bbox>) -> bool,
        by_folders: impl Fn(usize) -> bool,
    ) -> Catalog {
        let (mut stats, mut warnings, mut kinds) =
            (ReadStats::default(), Vec::new(), HashSet::new());
        let entries = index::read(&listing, &mut stats, &mut warnings);
        let mut catalog = Catalog { stats, ..Catalog::of(listing) };
        catalog.warnings.extend(warnings);
        for (file, entry) in std::mem::take(&mut catalog.files).into_iter().zip(entries) {
            match entry {
                // The first of each kind is opened for its columns, so that they do not depend on the query.
                Some(entry) if kinds.insert(entry.kind.clone()) => catalog.files.push(file),
                Some(entry) if !by_box(entry.bounds()) => {
                    catalog.stats.pages_total =
                        catalog.stats.pages_total.saturating_add(entry.pages);
                    catalog.other_bounds = around([catalog.other_bounds, entry.bounds()]);
                }
                _ if by_folders(file.number) => catalog.files.push(file),
                _ => catalog.set_aside.push(file),
            }
        }
        if catalog.files.is_empty() {
            catalog.files.push(catalog.set_aside.remove(0));
        }
        if !catalog.set_aside.is_empty() {
            catalog.other_bounds = Some(UNKNOWN_BOX);
        }
        catalog
    }

    /// How many files were found.
    pub fn found(&self) -> usize {
        self.folders.len()
    }

    /// The columns that folders add to these.
    pub fn folder_columns(&self, stored: &Schema) -> FolderColumns {
        FolderColumns::new(&self.folders.iter().map(Vec::as_slice).collect::<Vec<_>>(), stored)
    }

    /// Takes back the files that their folders ruled out, and says so, if the `table` of the others lacks a
    /// column of the query, stores one that a folder names, or gives one another kind of type than its names suggest.
    /// `added` of its columns come from folders.
    pub fn widen(&mut self, query: &Parts, table: &Schema, added: usize) -> bool {
        let are_as_guessed = || {
            let (guessed, actual) =
                (self.folder_columns(&Schema::empty()), table.fields().iter().rev().take(added));
            added == guessed.fields().len()
                && guessed.fields().iter().rev().zip(actual).all(|(guessed, actual)| {
                    let (guessed, actual) = (guessed.data_type(), actual.data_type());
                    query.only_file.is_some()
                        || guessed == actual
                        || guessed.is_integer() && actual.is_integer()
                        || guessed.is_string() && actual.is_string()
                })
        };
        let was_right = self.set_aside.is_empty()
            || are_as_guessed() && Selection::new(query, table, |_, _| true).is_ok();
        if !was_right {
            self.files.append(&mut self.set_aside);
            self.files.sort_by_key(|file| file.number);
        }
        !was_right
    }
}
