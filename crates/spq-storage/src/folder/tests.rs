//! Appends, rewrites and reads of one folder on a disk, which take their steps in a seeded order and may be killed at
//! any of them. A "row" is a line of text. `interop/test_changes.py` does the same to real processes, and on S3.

use std::collections::BTreeSet;
use std::fs;
use std::hash::{DefaultHasher, Hash, Hasher};
use std::io;
use std::path::Path;
use std::sync::Mutex;
use std::sync::mpsc::{Receiver, Sender, channel};
use std::time::Instant;

use super::{Change, Directory, Disk, Entry, Mode, Snapshot, Store, names};
use crate::pattern::Pattern;
use crate::{Destination, Error, Found, Result};

type Rows = Vec<String>;

fn random(seed: impl Hash) -> usize {
    let mut hasher = DefaultHasher::new();
    seed.hash(&mut hasher);
    hasher.finish() as usize
}

/// A disk that asks the scheduler before each step. Once the scheduler hangs up, nothing more happens.
struct Stepped {
    disk: Disk,
    seed: usize,
    waiting: Sender<()>,
    turns: Mutex<Receiver<()>>,
}

impl Stepped {
    fn step(&self) -> Result<&Disk> {
        let _ = self.waiting.send(());
        let turn = self.turns.lock().unwrap().recv();
        turn.map(|()| &self.disk).map_err(|_| io::Error::other("killed").into())
    }

    fn one_by_one(&self, all: &[String], act: fn(&Disk, &[String]) -> Result<()>) -> Result<()> {
        all.chunks(1).try_for_each(|one| act(self.step()?, one))
    }
}

impl Directory for Stepped {
    fn name(&self, path: &str) -> String {
        self.disk.name(path)
    }

    /// As in a long listing, some names are looked at early and the others late.
    fn list(&self, pattern: &Pattern) -> Result<Vec<Entry>> {
        let is_early = |entry: &Entry| {
            let without_token = entry.path.rsplit_once('-').filter(|(_, last)| last.len() > 15);
            random((self.seed, without_token.map_or(&*entry.path, |(start, _)| start))) % 2 == 1
        };
        let early = self.step()?.list(pattern)?.into_iter().filter(is_early);
        let late = self.step()?.list(pattern)?.into_iter().filter(|entry| !is_early(entry));
        self.step()?;
        Ok(early.chain(late).collect())
    }

    fn peek(&self, folder: &str) -> Vec<String> {
        self.disk.peek(folder)
    }

    fn has(&self, path: &str) -> Result<bool> {
        self.step()?.has(path)
    }
}

impl Store for Stepped {
    fn create_new(&self, path: &str, bytes: &[u8]) -> Result<()> {
        self.step()?.create_new(path, bytes)
    }

    fn delete(&self, paths: &[String]) -> Result<()> {
        self.one_by_one(paths, Disk::delete)
    }

    fn hold(&self, marker: &str) -> Result<Box<dyn Send + Sync>> {
        self.step()?.hold(marker)
    }

    /// As in a store, a writer that is only slow is sometimes taken for dead.
    fn is_dead(&self, marker: &Entry, seen: Instant) -> bool {
        self.step().is_ok_and(|disk| disk.is_dead(marker, seen) || self.seed % 4 == 1)
    }

    fn start_part(&self, name: &str, like: Option<&Found>) -> Result<Box<dyn Destination>> {
        self.step()?.start_part(name, like)
    }

    fn move_part(&self, from: &str, name: &str) -> Result<()> {
        self.step()?.move_part(from, name)
    }

    fn place(&self, names: &[String]) -> Result<()> {
        self.one_by_one(names, Disk::place)
    }

    fn discard(&self, names: &[String]) -> Result<()> {
        self.one_by_one(names, Disk::discard)
    }

    fn is_file(&self) -> Result<bool> {
        self.disk.is_file()
    }

    fn replace_file(&self) -> Result<()> {
        self.step()?.replace_file()
    }
}

fn rows_of<'a>(files: impl IntoIterator<Item = &'a Found>) -> Result<Rows> {
    let mut rows = Rows::new();
    for file in files {
        let bytes = file.read_all(1 << 20)?.0;
        rows.extend(String::from_utf8_lossy(&bytes).lines().map(str::to_owned));
    }
    rows.sort();
    Ok(rows)
}

fn read(store: &dyn Store) -> Result<Rows> {
    let listing = Snapshot::take(store, &Pattern::default(), false)?.listing(str::to_owned);
    assert_eq!((listing.lost, listing.warnings), (vec![], vec![]));
    rows_of(&listing.files)
}

fn write(mut change: Change, rows: &[String], rows_in_a_file: usize) -> Result<()> {
    for rows in rows.chunks(rows_in_a_file) {
        change.write(rows.join("\n").as_bytes())?;
        change.end_file()?;
    }
    change.commit()
}

#[derive(Debug, Clone)]
enum Job {
    Append(Rows),
    Rewrite,
    Read,
}

impl Job {
    fn run(&self, store: Box<dyn Store>) -> Result<Rows> {
        match self {
            Job::Append(rows) => write(Change::in_store(store.into(), Mode::Append)?, rows, 1)?,
            Job::Rewrite => {
                let change = Change::in_store(store.into(), Mode::Replace)?;
                let rows = rows_of(&change.listing().files)?;
                write(change, &rows, 2)?;
            }
            Job::Read => return read(&*store),
        }
        Ok(Rows::new())
    }
}

struct Actor {
    job: Job,
    waiting: Receiver<()>,
    turns: Sender<()>,
    thread: std::thread::JoinHandle<Result<Rows>>,
    /// How many states the folder had been in when it started.
    started: usize,
}

impl Actor {
    fn start(job: Job, folder: &Path, seed: usize, started: usize) -> Actor {
        let ((ask, waiting), (turns, granted)) = (channel(), channel());
        let store = Stepped { disk: Disk::new(folder), seed, waiting: ask, turns: granted.into() };
        let own = job.clone();
        let thread = std::thread::spawn(move || own.run(Box::new(store)));
        waiting.recv().unwrap();
        Actor { job, waiting, turns, thread, started }
    }

    /// Whether it has another step to take after this one.
    fn step(&self) -> bool {
        self.turns.send(()).unwrap();
        self.waiting.recv().is_ok()
    }
}

/// What the scenarios came to, to show that they reach each kind of ending.
#[derive(Debug, Default)]
struct Endings {
    applied: usize,
    read: usize,
    refused: usize,
    killed_before: usize,
    killed_after: usize,
}

fn scenario(seed: usize, endings: &mut Endings) {
    let temporary = tempfile::tempdir().unwrap();
    let (folder, rows) = (temporary.path(), |name: &str| {
        (0..3).map(move |n| format!("{name}{n}")).collect::<Rows>()
    });
    let append = |name: &str| Job::Append(rows(name)).run(Box::new(Disk::new(folder))).unwrap();
    append("first");
    let copied = [names::part(7, "00000000c0ffee00"), "part-copied.parquet".to_owned()];
    fs::write(folder.join(&copied[random(seed) % 2]), "copied").unwrap();

    let mut states = vec![read(&Disk::new(folder)).unwrap()];
    let mut jobs: Vec<_> = (0..6)
        .map(|job| match random((seed, job)) % 3 {
            0 => Job::Append(rows(&format!("job{job}-"))),
            1 => Job::Rewrite,
            _ => Job::Read,
        })
        .collect();
    let (mut actors, mut running, mut never) = (Vec::<Actor>::new(), 0, Rows::new());
    for step in 0.. {
        let chance = |one_in: usize| random((seed, step, one_in)).is_multiple_of(one_in);
        if (actors.is_empty() || chance(7))
            && let Some(job) = jobs.pop()
        {
            actors.push(Actor::start(job, folder, random((seed, step)), states.len()));
        }
        if actors.is_empty() {
            break;
        }
        // An actor runs for a stretch, so the others stay stopped for whole changes too.
        if chance(3 + seed % 3 * 8) || running >= actors.len() {
            running = random((step, seed)) % actors.len();
        }
        let is_killed = chance(41);
        let goes_on = !is_killed && actors[running].step();
        let ended = (!goes_on).then(|| actors.remove(running)).map(|actor| {
            drop(actor.turns);
            (actor.job, actor.thread.join().unwrap(), actor.started)
        });

        let (before, now) = (states.last().unwrap(), read(&Disk::new(folder)).unwrap());
        let distinct: BTreeSet<_> = now.iter().collect();
        assert!(distinct.len() == now.len() && now.len() % 3 == 1, "{seed}: {now:?}");
        assert!(before.iter().all(|row| distinct.contains(row)), "{seed}: {before:?} to {now:?}");
        assert!(never.iter().all(|row| !distinct.contains(row)), "{seed}: {never:?} in {now:?}");
        states.push(now.clone());

        let Some((job, result, started)) = ended else { continue };
        let has = |rows: &Rows| rows.iter().all(|row| now.contains(row));
        match (job, result) {
            (Job::Append(rows), _) if is_killed && has(&rows) => endings.killed_after += 1,
            (Job::Append(rows), _) if is_killed => {
                never.extend(rows);
                endings.killed_before += 1;
            }
            _ if is_killed => {}
            (Job::Read, Ok(rows)) => {
                assert!(states[started - 1..].contains(&rows), "{seed}: read {rows:?}");
                endings.read += 1;
            }
            (job, Ok(_)) => {
                assert!(if let Job::Append(rows) = job { has(&rows) } else { true }, "{seed}");
                endings.applied += 1;
            }
            (job, Err(Error { cause, .. })) => {
                assert!(
                    cause.contains("folder changed") && !cause.contains("may have"),
                    "{seed}: {cause}"
                );
                if let Job::Append(rows) = job {
                    assert!(!has(&rows), "{seed}: {cause}");
                    never.extend(rows);
                }
                endings.refused += 1;
            }
        }
    }

    append("last");
    let mut expected = [states.pop().unwrap(), rows("last")].concat();
    expected.sort();
    let all = Disk::new(folder).list(&Pattern::default()).unwrap();
    let (parts, others): (Vec<_>, Vec<_>) =
        all.iter().partition(|own| own.path.starts_with("part-"));
    assert_eq!(rows_of(parts.iter().map(|entry| &entry.file)).unwrap(), expected, "{seed}");
    let others: Vec<_> = others.iter().map(|entry| &entry.path).collect();
    assert!(others.len() == 1 && names::record_number(others[0]).is_some(), "{seed}: {others:?}");
}

#[test]
fn overlapping_changes_are_whole_or_absent() {
    let seeds = std::env::var("SPQ_SEEDS").map_or(150, |seeds| seeds.parse().unwrap());
    let mut endings = Endings::default();
    (0..seeds).for_each(|seed| scenario(seed, &mut endings));
    let Endings { applied, read, refused, killed_before, killed_after } = endings;
    assert!(
        [applied, read, refused, killed_before, killed_after].iter().all(|&n| n > 0),
        "{endings:?}"
    );
}
