//! One change to a folder, from its marker to its commit record.

use std::collections::{BTreeMap, BTreeSet, HashSet};
use std::io;
use std::path::Path;
use std::sync::{Arc, Mutex, PoisonError};
use std::time::{Duration, Instant};

use super::mode::{Mode, Version, check_mode, open, refuse_partition, snapshot};
use super::names::{self, split};
use super::parts::{PartWriter, Parts};
use super::record::{Outcome, Record};
use super::refuse_enclosing_table;
use super::snapshot::Snapshot;
use super::store::{Entry, Store};
use crate::location::folder_names;
use crate::{Destination, Error, Found, Listing, Result, concurrently};

/// Each attempt that fails means that another change has succeeded, so this many means a broken store.
const MOST_ATTEMPTS: usize = 10_000;
/// A temporary file or folder has no marker, and is taken for a leftover after this long with no write.
const TEMPORARY_LIFE: Duration = Duration::from_secs(24 * 3600);

/// Says why the files that other changes have added meanwhile cannot share the folder with the new ones.
type Check = Box<dyn Fn(Listing) -> Result<()> + Send + Sync>;

/// New files for a folder. They take effect together on commit, and not at all if the change is dropped or its
/// process is killed before that.
pub struct Change {
    store: Arc<dyn Store>,
    mode: Mode,
    token: String,
    /// The folder when the change began, and when that was.
    base: Snapshot,
    began: Instant,
    replaces_file: bool,
    accepts_losses: bool,
    check: Option<Check>,
    /// Keeps the marker alive.
    life: Option<Box<dyn Send + Sync>>,
    parts: Arc<Parts>,
    /// Writes what the change is given as a [`Destination`]. The lock only lets threads share the change.
    writer: Mutex<PartWriter>,
    /// The paths of the files that an append takes out.
    removed: BTreeSet<String>,
    /// Whether a record that lists the parts may exist, so that they must not be deleted.
    may_be_applied: bool,
}

impl Change {
    /// Starts a change to a folder, which is made if it must be.
    pub fn begin(folder: &Path, mode: Mode) -> Result<Change> {
        refuse_partition(folder)?;
        let change = Change::in_store(open(folder, true)?.into(), mode)?;
        refuse_enclosing_table(&*change.store, &folder_names(folder), &change.base.files)?;
        Ok(change)
    }

    pub(super) fn in_store(store: Arc<dyn Store>, mode: Mode) -> Result<Change> {
        let (base, replaces_file) = (snapshot(&*store)?, store.is_file()?);
        check_mode(&base, mode, replaces_file).map_err(|error| error.in_file(store.name("")))?;
        let token = names::new_token();
        let parts = Arc::new(Parts::new(store.clone(), &token, &base, mode == Mode::Append));
        let mut change = Change {
            store,
            mode,
            token,
            base,
            began: Instant::now(),
            replaces_file,
            accepts_losses: mode != Mode::Append,
            check: None,
            life: None,
            writer: PartWriter::new(&parts, "").into(),
            parts,
            removed: BTreeSet::new(),
            may_be_applied: false,
        };
        change.life = Some(change.store.hold(&names::marker(&change.token))?);
        Ok(change)
    }

    /// The folder's files when the change began.
    pub fn listing(&self) -> Listing {
        self.numbered(self.base.listing(|path| self.store.name(path)))
    }

    fn writer(&mut self) -> &mut PartWriter {
        self.writer.get_mut().unwrap_or_else(PoisonError::into_inner)
    }

    fn numbered(&self, listing: Listing) -> Listing {
        listing.numbered(folder_names(Path::new(&self.store.name(""))).len())
    }

    /// Where a file of the [`listing`](Self::listing) is, as [`parts_in`](Self::parts_in) takes it.
    pub fn folder_of(&self, file: &Found) -> &str {
        split(&self.base.files[file.number].path).0
    }

    /// A destination for new files in a `folder` below the change's own, which is empty or ends with a slash.
    /// Its files take effect with the change.
    pub fn parts_in(&self, folder: &str) -> Box<dyn Destination> {
        Box::new(PartWriter::new(&self.parts, folder))
    }

    /// Takes out a file of the [`listing`](Self::listing). The commit fails if another change does so first.
    pub fn remove(&mut self, file: &Found) -> Result<()> {
        let entry = &self.base.files[file.number];
        if entry.is_linked {
            let cause = "it lies in a linked folder, which may be another dataset's, so it is not rewritten";
            return Err(Error::argument(cause).in_file(&file.name));
        }
        self.removed.insert(entry.path.clone());
        Ok(())
    }

    /// Their version.
    pub fn version(&self) -> Version {
        Version::of_snapshot(&self.base)
    }

    /// Has an append call `check` on the files of the changes that take effect before it does.
    pub fn check_newcomers(
        &mut self,
        check: impl Fn(Listing) -> Result<()> + Send + Sync + 'static,
    ) {
        self.check = Some(Box::new(check));
    }

    /// Moves in finished files from these paths below the folder.
    pub fn adopt(&mut self, paths: &[String]) -> Result<()> {
        let moves: Vec<_> = paths.iter().map(|path| (path, self.parts.next_path(""))).collect();
        let store = &*self.store;
        concurrently(moves, true, |(from, name)| store.move_part(from, &name)).into_iter().collect()
    }

    /// The record that applies this change to the folder as it is `now`, and gives up the `dead` changes.
    fn next_record(&self, now: &Snapshot, dead: &[String]) -> Result<Record> {
        let ledger = now.ledger();
        let mut changes = ledger.record.carried(|token| ledger.markers.contains_key(token));
        for token in dead.iter().filter(|token| ledger.record.outcome(token).is_none()) {
            changes.push(Outcome { token: token.clone(), applied: false, removed: Vec::new() });
        }
        let mut files: BTreeSet<_> = self.parts.paths().into_iter().collect();
        let (mut removed, paths) = (Vec::new(), now.files.iter().map(|file| file.path.clone()));
        match self.mode {
            Mode::Append => {
                self.check_files(now)?;
                let (gone, kept): (Vec<_>, _) = paths.partition(|path| self.removed.contains(path));
                if gone.len() < self.removed.len() {
                    return Err(Error::changed(
                        "the folder changed: another writer has replaced the same files",
                    ));
                }
                // From here on, this folder's records speak for the inner folders too.
                let is_inner = |path: &String| path.contains('/');
                if files.iter().chain(&gone).any(is_inner) {
                    removed.extend(inner_bookkeeping(now)?);
                }
                files.extend::<Vec<_>>(kept);
                removed.extend(gone);
            }
            Mode::Create if !now.files.is_empty() => {
                return Err(Error::already_exists(self.store.name("")));
            }
            _ => {
                self.version().check(Version::of_snapshot(now), self.store.name(""))?;
                removed = paths.chain(attendants(now)).collect();
            }
        }
        if !self.accepts_losses {
            files.extend(now.lost.iter().cloned());
        }
        changes.push(Outcome { token: self.token.clone(), applied: true, removed });
        Ok(Record { changes, files })
    }

    fn check_files(&self, now: &Snapshot) -> Result<()> {
        let Some(check) = &self.check else { return Ok(()) };
        let known: HashSet<_> = self.base.files.iter().map(|file| &file.path).collect();
        let newcomers = now.files.iter().filter(|file| !known.contains(&file.path));
        let files: Vec<_> = newcomers.map(|entry| entry.file.clone()).collect();
        if files.is_empty() {
            return Ok(());
        }
        match check(self.numbered(Listing { files, ..Listing::default() })) {
            // One has been replaced, so this attempt will fail, and the next one sees by what.
            Err(error) if error.is(io::ErrorKind::NotFound) => Ok(()),
            checked => checked,
        }
    }

    /// Whether another change has found this one dead. It has then deleted the marker and parts, or is about to.
    fn is_given_up(&self, now: &Snapshot) -> bool {
        now.ledger().record.outcome(&self.token).is_some()
            || !now.ledger().markers.contains_key(&self.token)
    }

    fn check_parts(&self, now: &Snapshot) -> Result<()> {
        let listed: HashSet<_> = now.others.iter().map(|entry| &entry.path).collect();
        match self.parts.paths().iter().find(|part| !listed.contains(part)) {
            Some(part) => Err(Error::changed(&format!("the folder changed: {part} was deleted"))),
            None => Ok(()),
        }
    }

    /// Creates the next record, and returns a snapshot that shows it.
    fn apply(&mut self) -> Result<Snapshot> {
        let base = self.base.ledger();
        let is_dead = |(token, marker): &(&String, &Entry)| {
            base.record.outcome(token).is_none() && self.store.is_dead(marker, self.began)
        };
        let dead: Vec<_> =
            base.markers.iter().filter(is_dead).map(|(token, _)| token.clone()).collect();
        let mut failure = self.store.place(&self.parts.paths()).err();
        let mut attempted = 0;
        for _ in 0..MOST_ATTEMPTS {
            // Only the newest record tells: a request may succeed although its answer is lost.
            let now = snapshot(&*self.store)?;
            if failure.is_none() && now.ledger().number() < attempted {
                continue;
            }
            if let Some(outcome) = now.ledger().record.outcome(&self.token) {
                self.may_be_applied = outcome.applied;
                if outcome.applied {
                    return Ok(now);
                }
            }
            if self.is_given_up(&now) {
                let cause = "the folder changed: this writer was silent for so long that another took it for dead";
                return Err(Error::changed(cause));
            }
            if let Some(error) = failure {
                return Err(error);
            }
            self.may_be_applied = false;
            self.check_parts(&now)?;
            let record = self.next_record(&now, &dead)?.encode()?;
            (self.may_be_applied, attempted) = (true, now.ledger().number() + 1);
            let created = self.store.create_new(&names::record(attempted), &record);
            failure = created.err().filter(|error| !error.is(io::ErrorKind::AlreadyExists));
        }
        Err(Error::changed("the folder changed at every attempt to commit"))
    }

    fn has_emptied_a_partition(&self, now: &Snapshot) -> bool {
        let kept: HashSet<_> = now.files.iter().map(|file| split(&file.path).0).collect();
        let is_emptied =
            |path: &String| split(path).0.contains('=') && !kept.contains(split(path).0);
        now.ledger()
            .record
            .outcome(&self.token)
            .is_some_and(|outcome| outcome.removed.iter().any(is_emptied))
    }

    /// Deletes what the changes that have ended left behind, this one's marker too.
    fn tidy(&self, now: &Snapshot) -> Result<()> {
        let ledger = now.ledger();
        let is_given_up = |entry: &&Entry| {
            let outcome = names::part_token(&entry.path).and_then(|own| ledger.record.outcome(own));
            outcome.is_some_and(|outcome| !outcome.applied)
        };
        let given_up = now.others.iter().filter(is_given_up).map(|entry| &entry.path);
        self.store.delete(&ledger.removed().chain(given_up).cloned().collect::<Vec<_>>())?;

        // What is left is hidden from every reader, and someone who may only add files cannot delete it.
        let (ended, pending): (Vec<_>, Vec<_>) =
            ledger.markers.keys().partition(|token| ledger.record.outcome(token).is_some());
        let markers = ended.into_iter().map(|token| names::marker(token));
        let _ = self.store.delete(&markers.chain(old_temporaries(now)).collect::<Vec<_>>());
        // A pending change may be about to create one of these numbers, and must find it taken.
        if pending.is_empty() {
            let mut older = ledger.numbers.iter().filter(|&&number| number < ledger.number());
            let _ = older.try_for_each(|&number| self.store.delete(&[names::record(number)]));
        }
        Ok(())
    }
}

/// What describes the files, and so goes with them: Hadoop's checksums, and the bookkeeping of inner folders.
fn attendants(snapshot: &Snapshot) -> impl Iterator<Item = String> {
    let is_attendant = |path: &&String| {
        let (folder, name) = split(path);
        name.starts_with(".part-") && name.ends_with(".crc")
            || !folder.is_empty() && names::is_bookkeeping(name)
    };
    snapshot.others.iter().map(|entry| &entry.path).filter(is_attendant).cloned()
}

/// The records and indexes of inner folders. It fails if a change to one of those is under way.
fn inner_bookkeeping(snapshot: &Snapshot) -> Result<Vec<String>> {
    let paths: Vec<_> =
        attendants(snapshot).filter(|path| names::is_bookkeeping(split(path).1)).collect();
    match paths.iter().find(|path| names::marker_token(split(path).1).is_some()) {
        Some(marker) => Err(Error::changed(&format!(
            "the folder changed: a writer is at work in {}, or was killed there, which `spq index` on that folder clears",
            split(marker).0
        ))),
        None => Ok(paths),
    }
}

fn old_temporaries(snapshot: &Snapshot) -> Vec<String> {
    let mut temporaries = BTreeMap::<_, Vec<&Entry>>::new();
    for entry in &snapshot.others {
        if let Some(top) = entry.path.split('/').next().filter(|top| names::is_temporary(top)) {
            temporaries.entry(top).or_default().push(entry);
        }
    }
    let is_old = |entry: &&Entry| {
        entry.modified.and_then(|time| time.elapsed().ok()).is_some_and(|age| age > TEMPORARY_LIFE)
    };
    let old = temporaries.into_values().filter(|entries| entries.iter().all(is_old));
    old.flatten().map(|entry| entry.path.clone()).collect()
}

impl Destination for Change {
    fn write(&mut self, bytes: &[u8]) -> Result<()> {
        self.writer().write(bytes)
    }

    fn end_file(&mut self) -> Result<()> {
        self.writer().end_file()
    }

    fn commit(&mut self) -> Result<()> {
        self.end_file()?;
        let with = |remark: &str, error: Error| Error { cause: error.cause + remark, ..error };
        let applied = self.apply().map_err(|error| match self.may_be_applied {
            true => with("; the change may have taken effect, so look before you repeat it", error),
            false => error,
        });
        let now = applied.map_err(|error| error.in_file(self.store.name("")))?;
        self.life = None;
        self.tidy(&now).map_err(|error| {
            with(
                "; the change took effect, but other tools still see files that it replaced",
                error,
            )
        })?;
        if self.has_emptied_a_partition(&now) {
            // The record lists the removed files, whose paths tell the partition's value. The next record does not.
            let _ = Change::in_store(self.store.clone(), Mode::Append)
                .and_then(|mut next| next.commit());
        }
        if self.replaces_file { self.store.replace_file() } else { Ok(()) }
    }
}

impl Drop for Change {
    /// Tidies up as far as the store lets it. A later change clears whatever is left.
    fn drop(&mut self) {
        self.writer().current = None;
        if self.may_be_applied {
            return;
        }
        let parts = self.store.discard(&self.parts.paths());
        self.life = None;
        if parts.is_ok() {
            let _ = self.store.delete(&[names::marker(&self.token)]);
        }
    }
}

/// Takes the files that a folder has for the ones that it should have, and clears killed changes' leftovers.
pub fn accept_files(folder: &Path) -> Result<()> {
    let now = snapshot(&*open(folder, false)?)?;
    // With no record, the index says which files there should be, and the caller writes that.
    if now.ledger().numbers.is_empty() && now.ledger().markers.is_empty() {
        return Ok(());
    }
    let mut change = Change::begin(folder, Mode::Append)?;
    change.accepts_losses = true;
    change.commit()
}
