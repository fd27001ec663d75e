//! A folder in an object store: the objects whose keys share a prefix.

use std::io;
use std::sync::Arc;
use std::sync::atomic::AtomicU64;
use std::sync::mpsc::{self, RecvTimeoutError};
use std::thread::JoinHandle;
use std::time::{Duration, Instant};

use futures::{StreamExt, TryStreamExt};
use object_store::path::Path;
use object_store::{ObjectMeta, ObjectStoreExt};

use super::address::Address;
use super::keys::{to_key, to_path};
use super::object::Object;
use super::runtime::wait;
use super::upload::Upload;
use crate::folder::{Directory, Entry, Store};
use crate::found::Place;
use crate::location::is_data_file;
use crate::pattern::Pattern;
use crate::{Destination, Error, Found, Result, Stamp};

const DELETES_AT_ONCE: usize = 8;
const PEEKED_NAMES: usize = 1000;
/// A store has no locks, so a writer shows that it is alive by rewriting its marker this often.
const HEARTBEAT: Duration = Duration::from_millis(1500);
/// A marker that stays the same for this long is dead.
const LEASE: Duration = Duration::from_secs(15);
const POLL: Duration = Duration::from_millis(250);

pub(crate) struct Prefix(pub(super) Address);

/// Rewrites a marker until it is dropped.
struct Heartbeat(Option<(mpsc::Sender<()>, JoinHandle<()>)>);

impl Drop for Heartbeat {
    fn drop(&mut self) {
        if let Some((stop, thread)) = self.0.take() {
            drop(stop);
            let _ = thread.join();
        }
    }
}

fn tag(object: &ObjectMeta) -> &str {
    object.e_tag.as_deref().unwrap_or_default().trim_matches('"')
}

impl Prefix {
    pub(crate) fn writable(url: &str) -> Result<Prefix> {
        Address::writable(url).map(Prefix)
    }

    fn named<T>(&self, result: io::Result<T>) -> Result<T> {
        result.map_err(|error| Error::from(error).in_file(self.name("")))
    }

    fn at(&self, path: &str) -> Result<Address> {
        let below = to_path(path).map_err(Error::argument)?;
        Ok(Address { key: self.0.key.parts().chain(below.parts()).collect(), ..self.0.clone() })
    }

    fn entry(&self, object: &ObjectMeta, shortest_footer: &Arc<AtomicU64>) -> Entry {
        let (url, size) = (self.0.url_of(&object.location), object.size);
        let address = Address { key: object.location.clone(), ..self.0.clone() };
        let place = Place::Remote {
            source: Arc::new(Object::new(url.clone(), address, Some(size))),
            url: url.clone(),
            listed: Some(Stamp { size, tag: tag(object).to_owned() }),
            shortest_footer: shortest_footer.clone(),
        };
        Entry {
            path: to_key(&object.location.parts().skip(self.0.key.parts().count()).collect()),
            file: Found::new(url, place),
            modified: Some(object.last_modified.into()),
            is_linked: false,
        }
    }
}

impl Directory for Prefix {
    fn name(&self, path: &str) -> String {
        let folder = self.0.url_of(&self.0.key);
        if path.is_empty() { folder } else { format!("{}/{path}", folder.trim_end_matches('/')) }
    }

    fn list(&self, _: &Pattern) -> Result<Vec<Entry>> {
        let mut objects: Vec<ObjectMeta> =
            self.named(wait(self.0.store.list(Some(&self.0.key)).try_collect()))?;
        // By folder, which puts a folder's marker just before its contents.
        objects.sort_by(|a, b| a.location.parts().cmp(b.location.parts()));
        let marks_folder = |index: usize, ObjectMeta { location, size, .. }: &ObjectMeta| {
            let has_contents =
                objects.get(index + 1).is_some_and(|next| next.location.prefix_matches(location));
            to_key(location).ends_with('/')
                || *location == self.0.key
                || *size == 0 && (has_contents || !location.filename().is_some_and(is_data_file))
        };
        let shortest_footer = Arc::default();
        let files = objects.iter().enumerate().filter(|(index, own)| !marks_folder(*index, own));
        Ok(files.map(|(_, object)| self.entry(object, &shortest_footer)).collect())
    }

    fn peek(&self, folder: &str) -> Vec<String> {
        let name = folder.trim_start_matches("../");
        let depth = self.0.key.parts().count().saturating_sub(folder.matches("../").count());
        let prefix = self.0.key.parts().take(depth).collect::<Path>().join(name);
        let objects = self.0.store.list(Some(&prefix)).take(PEEKED_NAMES);
        wait(objects.map_ok(|object| to_key(&object.location)).try_collect()).unwrap_or_default()
    }

    fn has(&self, path: &str) -> Result<bool> {
        Ok(self.named(self.at(path)?.head())?.is_some())
    }
}

impl Store for Prefix {
    fn create_new(&self, path: &str, bytes: &[u8]) -> Result<()> {
        self.named(self.at(path)?.put(bytes.to_vec(), false))
    }

    fn delete(&self, paths: &[String]) -> Result<()> {
        let objects = paths.iter().map(|path| self.at(path)).collect::<Result<Vec<_>>>()?;
        let deletes = futures::stream::iter(objects).map(|Address { store, key, .. }| async move {
            match store.delete(&key).await {
                Err(object_store::Error::NotFound { .. }) => Ok(()),
                deleted => deleted,
            }
        });
        self.named(wait(deletes.buffer_unordered(DELETES_AT_ONCE).try_collect()))
    }

    fn hold(&self, marker: &str) -> Result<Box<dyn Send + Sync>> {
        let marker = self.at(marker)?;
        let beat = move |count: u64| marker.put(count.to_string().into_bytes(), true);
        self.named(beat(0))?;
        let (stop, stopped) = mpsc::channel();
        let thread = std::thread::Builder::new().spawn(move || {
            let goes_on =
                |_: &u64| stopped.recv_timeout(HEARTBEAT) == Err(RecvTimeoutError::Timeout);
            // One that fails is harmless if the next is in time.
            (1..).take_while(goes_on).for_each(|count| drop(beat(count)));
        });
        Ok(Box::new(Heartbeat(Some((stop, thread?)))))
    }

    /// Only this machine's clock is used, and only for a duration.
    fn is_dead(&self, marker: &Entry, seen: Instant) -> bool {
        let (Ok(address), Some(listed)) = (self.at(&marker.path), marker.file.stamp()) else {
            return false;
        };
        loop {
            let has_expired = seen.elapsed() >= LEASE;
            match address.head() {
                Ok(Some(object)) if tag(&object) == listed.tag && has_expired => return true,
                Ok(Some(object)) if tag(&object) == listed.tag => std::thread::sleep(POLL),
                _ => return false,
            }
        }
    }

    fn start_part(&self, name: &str, _: Option<&Found>) -> Result<Box<dyn Destination>> {
        Ok(Box::new(Upload::new(self.at(name)?, self.name(""), true)))
    }

    /// The store copies the object, and then the original is deleted.
    fn move_part(&self, from: &str, name: &str) -> Result<()> {
        let (Address { store, key, .. }, new) = (self.at(from)?, self.at(name)?.key);
        self.named(wait(async move { store.rename(&key, &new).await }))
    }

    fn place(&self, _: &[String]) -> Result<()> {
        Ok(())
    }

    /// An empty object only marks the folder.
    fn is_file(&self) -> Result<bool> {
        Ok(self.named(self.0.head())?.is_some_and(|object| object.size > 0))
    }

    fn replace_file(&self) -> Result<()> {
        self.delete(&[String::new()])
    }
}
