//! A folder's files as they were between two changes.

use std::collections::{BTreeMap, BTreeSet, HashSet};
use std::io;

use super::names::{self, INDEX_NAME, OVERVIEWS_NAME, split};
use super::record::{MOST_BYTES, Record};
use super::store::{Directory, Entry};
use super::table_formats::refuse_tables;
use crate::location::{is_data_file, is_hidden};
use crate::pattern::{Match, Pattern};
use crate::{Error, Found, Listing, Result, concurrently};

/// How often a folder that keeps changing is listed before a reader gives up.
const MOST_LISTINGS: usize = 50;

/// What the bookkeeping files of one folder say.
#[derive(Default)]
pub(super) struct Ledger {
    /// The numbers of its records, rising.
    pub numbers: Vec<u64>,
    /// The newest record.
    pub record: Record,
    /// By token.
    pub markers: BTreeMap<String, Entry>,
    newest: Option<Found>,
    index: Option<Found>,
}

impl Ledger {
    /// The newest record's number, or 0.
    pub(super) fn number(&self) -> u64 {
        self.numbers.last().copied().unwrap_or(0)
    }

    /// Reads the newest record, and returns a warning if it cannot be used.
    fn load(&mut self) -> Result<Option<String>> {
        let read = |file: &Found| Record::parse(&file.read_all(MOST_BYTES)?.0);
        let Some(newest) = &self.newest else {
            // Whoever reads the index for its boxes reports its damage.
            self.record = self.index.as_ref().and_then(|own| read(own).ok()).unwrap_or_default();
            return Ok(None);
        };
        match read(newest) {
            Ok(record) => self.record = record,
            // With no change under way the listing is right, and the record would only show losses.
            Err(error) if error.is_damage && self.markers.is_empty() => {
                return Ok(Some(format!(
                    "{}: it is damaged, so a lost file would go unnoticed; `spq index` writes it anew",
                    newest.name
                )));
            }
            Err(error) => return Err(error.in_file(&newest.name)),
        }
        Ok(None)
    }

    /// Whether a file that the record does not list is from a change that has not taken effect.
    fn hides(&self, name: &str) -> bool {
        names::part_token(name).is_some_and(|token| match self.record.outcome(token) {
            Some(outcome) => !outcome.applied,
            None => self.markers.contains_key(token),
        })
    }

    /// The files that changes have replaced, and may not have deleted yet.
    pub(super) fn removed(&self) -> impl Iterator<Item = &String> {
        let untidy = self.record.changes.iter().filter(|own| self.markers.contains_key(&own.token));
        untidy.flat_map(|change| &change.removed)
    }
}

/// The ledgers of a folder and of those inside it, each by its path with a last slash. The outermost is `""`.
struct Ledgers(BTreeMap<String, Ledger>);

impl Ledgers {
    /// `entries` are in order.
    fn of(entries: &[Entry]) -> Ledgers {
        let mut ledgers = BTreeMap::from([(String::new(), Ledger::default())]);
        for entry in entries {
            let (folder, name) = split(&entry.path);
            if !names::is_bookkeeping(name)
                || name == OVERVIEWS_NAME
                || folder.split('/').any(is_hidden)
            {
                continue;
            }
            let ledger = ledgers.entry(folder.to_owned()).or_default();
            if let Some(number) = names::record_number(name) {
                ledger.numbers.push(number);
                ledger.newest = Some(entry.file.clone());
            } else if let Some(token) = names::marker_token(name) {
                ledger.markers.insert(token.to_owned(), entry.clone());
            } else {
                ledger.index = Some(entry.file.clone());
            }
        }
        Ledgers(ledgers)
    }

    /// Reads the records. Far away, it can fetch the indexes in the same round trip.
    fn load(&mut self, is_remote: bool, fetches_indexes: bool) -> Result<Vec<String>> {
        enum Fetch<'a> {
            Record(&'a mut Ledger),
            Index(Found),
        }
        let mut fetches = Vec::new();
        for ledger in self.0.values_mut() {
            if is_remote && fetches_indexes && ledger.newest.is_some() {
                fetches.extend(ledger.index.clone().map(Fetch::Index));
            }
            fetches.push(Fetch::Record(ledger));
        }
        let fetched = concurrently(fetches, is_remote, |fetch| match fetch {
            Fetch::Record(ledger) => ledger.load(),
            Fetch::Index(index) => {
                let _ = index.read_all(MOST_BYTES);
                Ok(None)
            }
        });
        fetched.into_iter().filter_map(Result::transpose).collect()
    }

    /// The ledgers above `path` from the innermost out, each with its folder.
    fn above<'a>(&'a self, path: &str) -> impl Iterator<Item = (&'a str, &'a Ledger)> {
        let folders = path.rmatch_indices('/').map(|(slash, _)| &path[..=slash]).chain([""]);
        folders
            .filter_map(|folder| self.0.get_key_value(folder))
            .map(|(folder, ledger)| (&**folder, ledger))
    }

    /// The folder of the innermost ledger above `path`, which alone says whether that file is lost.
    fn owner(&self, path: &str) -> &str {
        self.above(path).next().map_or("", |(folder, _)| folder)
    }
}

pub(crate) struct Snapshot {
    /// The table's files, in order.
    pub files: Vec<Entry>,
    /// Everything else that was listed.
    pub(super) others: Vec<Entry>,
    /// The paths that a record lists and the listing lacks.
    pub(super) lost: BTreeSet<String>,
    /// The paths of parts that no record or marker knows. Someone may have copied them in.
    strangers: BTreeSet<String>,
    ledgers: Ledgers,
    warnings: Vec<String>,
}

impl Snapshot {
    /// Lists a folder, as often as it takes to be sure that no change has fooled the listing.
    pub(crate) fn take(
        store: &dyn Directory,
        pattern: &Pattern,
        fetches_indexes: bool,
    ) -> Result<Snapshot> {
        let mut last: Option<Snapshot> = None;
        for _ in 0..MOST_LISTINGS {
            let name = |path: &str| store.name(path);
            let snapshot = match Snapshot::of(store.list(pattern)?, pattern, fetches_indexes, name)
            {
                // A newer record has taken the place of the one that was listed.
                Err(error) if error.is(io::ErrorKind::NotFound) => continue,
                snapshot => snapshot?,
            };
            if snapshot.doubts().next().is_none()
                || last.map_or(Ok(false), |last| snapshot.confirms(&last, store))?
            {
                return Ok(snapshot);
            }
            last = Some(snapshot);
        }
        Err(Error::changed("the folder changed each time that it was listed")
            .in_file(store.name("")))
    }

    /// What one listing shows. `name` says what messages call a path.
    pub(crate) fn of(
        mut entries: Vec<Entry>,
        pattern: &Pattern,
        fetches_indexes: bool,
        name: impl Fn(&str) -> String,
    ) -> Result<Snapshot> {
        entries.sort_by(|a, b| a.path.split('/').cmp(b.path.split('/')));
        let is_remote = entries.first().is_some_and(|entry| entry.file.is_remote());
        let mut ledgers = Ledgers::of(&entries);
        let warnings = ledgers.load(is_remote, fetches_indexes)?;

        let listed: HashSet<&str> = entries.iter().map(|entry| entry.path.as_str()).collect();
        let (mut removed, mut lost) = (HashSet::new(), BTreeSet::new());
        for (folder, ledger) in &ledgers.0 {
            removed.extend(ledger.removed().map(|path| format!("{folder}{path}")));
            let paths = ledger.record.files.iter().map(|path| format!("{folder}{path}"));
            lost.extend(paths.filter(|path| {
                !listed.contains(path.as_str())
                    && pattern.of(path) != Match::No
                    && ledgers.owner(path) == folder
            }));
        }
        lost.retain(|path| !removed.contains(path));

        let (mut strangers, mut unnamed) = (BTreeSet::new(), Vec::new());
        let mut is_file = vec![false; entries.len()];
        for (position, Entry { path, file, .. }) in entries.iter().enumerate() {
            let (matched, own) = (pattern.of(path), split(path).1);
            if matched == Match::No || path.split('/').any(is_hidden) || removed.contains(path) {
                continue;
            }
            if ledgers
                .above(path)
                .any(|(folder, ledger)| ledger.record.files.contains(&path[folder.len()..]))
            {
                is_file[position] = true;
            } else if matched == Match::Named || is_data_file(own) {
                is_file[position] = !ledgers.above(path).any(|(_, ledger)| ledger.hides(own));
                if is_file[position] && names::part_token(own).is_some() {
                    strangers.insert(path.clone());
                }
            } else if !own.contains('.') {
                unnamed.push((position, file));
            }
        }
        // Hive, Trino and Athena give their parts no extension.
        let sniff = |(position, file): (usize, &Found)| (position, file.is_parquet());
        for (position, is_parquet) in concurrently(unnamed, is_remote, sniff) {
            is_file[position] = is_parquet?;
        }

        let mut is_file = is_file.into_iter();
        let (files, others): (Vec<_>, Vec<_>) =
            entries.into_iter().partition(|_| is_file.next() == Some(true));
        refuse_tables(&files, &others, name)?;
        Ok(Snapshot { files, others, lost, strangers, ledgers, warnings })
    }

    /// A listing is not one moment. These paths would look the same if a change had come or gone during it.
    fn doubts(&self) -> impl Iterator<Item = &String> {
        self.lost.iter().chain(&self.strangers)
    }

    /// Whether no change explains the doubts. Such a change had its marker before the `last` listing ended. This
    /// listing lacks the marker, so the change would have ended by now, with a newer record than this one's.
    fn confirms(&self, last: &Snapshot, store: &dyn Directory) -> Result<bool> {
        if !(self.lost.is_subset(&last.lost) && self.strangers.is_subset(&last.strangers)) {
            return Ok(false);
        }
        let folders: BTreeSet<_> = self
            .doubts()
            .flat_map(|path| self.ledgers.above(path))
            .map(|(folder, _)| folder)
            .collect();
        for folder in folders {
            let number = self.ledgers.0[folder].number();
            let has = |number: u64| store.has(&format!("{folder}{}", names::record(number)));
            // Records are deleted oldest first, so if this one is still there, the next has never been.
            if has(number + 1)? || number > 0 && !has(number)? {
                return Ok(false);
            }
        }
        Ok(true)
    }

    /// Whether it has parts of ours that no record here knows. A folder further up may then know them.
    pub(crate) fn has_strangers(&self) -> bool {
        !self.strangers.is_empty()
    }

    /// The ledger of the folder itself.
    pub(super) fn ledger(&self) -> &Ledger {
        &self.ledgers.0[""]
    }

    /// `name` says what messages call a path.
    pub(crate) fn listing(&self, name: impl Fn(&str) -> String) -> Listing {
        let is_index = |entry: &&Entry| {
            let (folder, name) = split(&entry.path);
            name == INDEX_NAME && self.ledgers.0.contains_key(folder)
        };
        Listing {
            files: self.files.iter().map(|entry| entry.file.clone()).collect(),
            indexes: self.others.iter().filter(is_index).map(|entry| entry.file.clone()).collect(),
            overviews: self
                .others
                .iter()
                .find(|own| own.path == OVERVIEWS_NAME)
                .map(|own| own.file.clone()),
            lost: self.lost.iter().map(|path| name(path)).collect(),
            warnings: self.warnings.clone(),
            commit: self.ledger().number(),
        }
    }
}
