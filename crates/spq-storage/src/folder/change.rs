//! One change to a folder, from its marker to its commit record.

use std::collections::{BTreeMap, BTreeSet, HashSet};
use std::hash::{DefaultHasher, Hash, Hasher};
use std::io;
use std::path::Path;
use std::time::{Duration, Instant};

use super::names::{self, split};
use super::record::{Outcome, Record};
use super::snapshot::Snapshot;
use super::store::{Entry, Store};
use super::{Disk, refuse_enclosing_table};
use crate::error::already_exists;
use crate::location::{folder_names, is_data_file};
use crate::pattern::Pattern;
use crate::{Destination, Error, Found, Listing, Result, as_url, concurrently};

/// Each attempt that fails means that another change has succeeded, so this many means a broken store.
const MOST_ATTEMPTS: usize = 10_000;
/// A temporary file or folder has no marker, and is taken for a leftover after this long with no write.
const TEMPORARY_LIFE: Duration = Duration::from_secs(24 * 3600);

/// What a change does with the files that the folder has.
#[derive(Clone, Copy, PartialEq)]
pub enum Mode {
    /// There must be none.
    Create,
    /// They stay.
    Append,
    /// They go. The folder must hold nothing but parts and their markers, since another folder is likely a mistake.
    Replace,
    /// They go, whatever their names, as in Spark.
    Overwrite,
}

/// Which files a folder has. Names are never reused, so two equal versions mean that no rows came or went.
#[derive(Debug, Clone, Copy, PartialEq)]
pub struct Version(pub u64);

impl Version {
    /// Of the folder as it is now. It fails as a change in this `mode` would, and writes nothing.
    pub fn of(folder: &Path, mode: Mode) -> Result<Version> {
        let store = open(folder, false)?;
        let now = snapshot(&*store)?;
        check_mode(&now, mode, store.is_file()?).map_err(|error| error.in_file(store.name("")))?;
        Ok(Version::of_snapshot(&now))
    }

    fn of_snapshot(snapshot: &Snapshot) -> Version {
        let mut hasher = DefaultHasher::new();
        snapshot.files.iter().for_each(|file| file.path.hash(&mut hasher));
        Version(hasher.finish())
    }

    /// Fails if a folder that is to be replaced has changed since it had this version.
    pub fn check(self, now: Version, folder: impl std::fmt::Display) -> Result<()> {
        let cause =
            "the folder changed while its replacement was being written, so it is not replaced";
        if self == now { Ok(()) } else { Err(Error::changed(cause).in_file(folder)) }
    }
}

fn open(folder: &Path, writes: bool) -> Result<Box<dyn Store>> {
    Ok(match as_url(folder) {
        #[cfg(feature = "object-store")]
        Some(url) => Box::new(crate::remote::Prefix::writable(url)?),
        #[cfg(not(feature = "object-store"))]
        Some(url) => return Err(crate::location::needs_feature(url)),
        None if writes => Box::new(Disk::for_writing(folder)?),
        None => Box::new(Disk::new(folder)),
    })
}

fn snapshot(store: &dyn Store) -> Result<Snapshot> {
    Snapshot::take(store, &Pattern::default(), false)
}

/// Says why a file that another change has added meanwhile cannot share the folder with the new ones.
type Check = Box<dyn Fn(&Found) -> Result<()> + Send + Sync>;

/// New files for a folder. They take effect together on commit, and not at all if the change is dropped or its
/// process is killed before that.
pub struct Change {
    store: Box<dyn Store>,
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
    /// The names of its parts, the one that is being written too.
    parts: Vec<String>,
    current: Option<Box<dyn Destination>>,
    /// Whether a record that lists the parts may exist, so that they must not be deleted.
    may_be_applied: bool,
}

impl Change {
    /// Starts a change to a folder, which is made if it must be.
    pub fn begin(folder: &Path, mode: Mode) -> Result<Change> {
        let change = Change::in_store(open(folder, true)?, mode)?;
        refuse_enclosing_table(&*change.store, &folder_names(folder), &change.base.files)?;
        Ok(change)
    }

    pub(super) fn in_store(store: Box<dyn Store>, mode: Mode) -> Result<Change> {
        let (base, replaces_file) = (snapshot(&*store)?, store.is_file()?);
        check_mode(&base, mode, replaces_file).map_err(|error| error.in_file(store.name("")))?;
        let mut change = Change {
            store,
            mode,
            token: names::new_token(),
            base,
            began: Instant::now(),
            replaces_file,
            accepts_losses: mode != Mode::Append,
            check: None,
            life: None,
            parts: Vec::new(),
            current: None,
            may_be_applied: false,
        };
        change.life = Some(change.store.hold(&names::marker(&change.token))?);
        Ok(change)
    }

    /// The folder's files when the change began.
    pub fn listing(&self) -> Listing {
        let depth = folder_names(Path::new(&self.store.name(""))).len();
        self.base.listing(|path| self.store.name(path)).numbered(depth)
    }

    /// Their version.
    pub fn version(&self) -> Version {
        Version::of_snapshot(&self.base)
    }

    /// Has an append call `check` on a file of each change that takes effect before it does.
    pub fn check_newcomers(
        &mut self,
        check: impl Fn(&Found) -> Result<()> + Send + Sync + 'static,
    ) {
        self.check = Some(Box::new(check));
    }

    fn next_part(&mut self) -> String {
        let first = if self.mode == Mode::Append { self.base.files.len() } else { 0 };
        let name = names::part(first + self.parts.len(), &self.token);
        self.parts.push(name.clone());
        name
    }

    /// Moves in finished files from these paths below the folder.
    pub fn adopt(&mut self, paths: &[String]) -> Result<()> {
        let moves: Vec<_> = paths.iter().map(|path| (path, self.next_part())).collect();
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
        let mut files: BTreeSet<_> = self.parts.iter().cloned().collect();
        let (mut removed, paths) = (Vec::new(), now.files.iter().map(|file| file.path.clone()));
        match self.mode {
            Mode::Append => {
                self.check_files(now)?;
                files.extend(paths);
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
        let one_of_each: BTreeMap<_, _> = newcomers
            .map(|own| (names::part_token(&own.path).unwrap_or(&own.path), &own.file))
            .collect();
        for file in one_of_each.into_values() {
            match check(file) {
                // It has been replaced, so this attempt will fail, and the next one sees by what.
                Err(error) if error.is(io::ErrorKind::NotFound) => {}
                checked => checked?,
            }
        }
        Ok(())
    }

    /// Whether another change has found this one dead. It has then deleted the marker and parts, or is about to.
    fn is_given_up(&self, now: &Snapshot) -> bool {
        now.ledger().record.outcome(&self.token).is_some()
            || !now.ledger().markers.contains_key(&self.token)
    }

    fn check_parts(&self, now: &Snapshot) -> Result<()> {
        let listed: HashSet<_> = now.others.iter().map(|entry| &entry.path).collect();
        match self.parts.iter().find(|part| !listed.contains(part)) {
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
        let mut failure = self.store.place(&self.parts).err();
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

fn check_mode(base: &Snapshot, mode: Mode, is_file: bool) -> Result<()> {
    let is_ours = |path: &str| {
        let first = path.split('/').next().unwrap_or_default();
        first.starts_with('.')
            || names::is_temporary(first)
            || names::is_bookkeeping(path)
            || path == "_SUCCESS"
            || path == first && path.starts_with("part-") && is_data_file(path)
    };
    let foreign = base.files.iter().chain(&base.others).find(|entry| match mode {
        Mode::Append => false,
        Mode::Overwrite => entry.is_linked,
        Mode::Create | Mode::Replace => !is_ours(&entry.path),
    });
    let refuse = |cause: &str| Err(Error::io(io::ErrorKind::Other, cause));
    match (mode, foreign) {
        (Mode::Append, _) if is_file => {
            refuse("it is a file, and only a folder can be appended to")
        }
        (Mode::Create, _) if is_file || foreign.is_some() || !base.files.is_empty() => {
            Err(already_exists().into())
        }
        (_, Some(entry)) => refuse(&format!(
            "the folder holds {:?}, which is no part of a dataset, so it is not replaced",
            entry.path
        )),
        _ => Ok(()),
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
        let part = match self.current.take() {
            Some(part) => part,
            None => {
                let name = self.next_part();
                self.store.start_part(&name, self.base.files.first().map(|entry| &entry.file))?
            }
        };
        self.current.insert(part).write(bytes)
    }

    fn end_file(&mut self) -> Result<()> {
        self.current.take().map_or(Ok(()), |mut part| part.commit())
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
        if self.replaces_file { self.store.replace_file() } else { Ok(()) }
    }
}

impl Drop for Change {
    /// Tidies up as far as the store lets it. A later change clears whatever is left.
    fn drop(&mut self) {
        self.current = None;
        if self.may_be_applied {
            return;
        }
        let parts = self.store.discard(&self.parts);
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
