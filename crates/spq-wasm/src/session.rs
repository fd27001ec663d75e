//! The table of this instance, the jobs that are under way on it, and the requests that start and drive them.

use std::cell::OnceCell;
use std::collections::BTreeMap;
use std::rc::Rc;

use bytes::Bytes;
use serde::Deserialize;
use serde_json::{Value, json};
use spatial_parquet::push_overviews::{OverviewOpener, Overviews};
use spatial_parquet::{PushOpener, PushReader};

use crate::error::{Error, Result};
use crate::job::{Flow, Job, Opening, job};
use crate::map::{Map, Placement};
use crate::output::{self, Form};
use crate::query::QueryOptions;
use crate::reply::Reply;

#[derive(Deserialize)]
struct File {
    name: String,
    size: u64,
    folders: Vec<(String, Option<String>)>,
}

/// `web/src/protocol.ts` has the same.
#[derive(Deserialize)]
#[serde(rename_all = "camelCase")]
enum Request {
    Step(u32),
    Stop(u32),
    Open(Vec<File>),
    /// With what the names of a folder's files start with, and the size of its overviews.
    Overviews(Option<(String, u64)>),
    Scan(QueryOptions, Form),
    Place(Placement),
    TileJson(String, String, QueryOptions),
    Tile((u8, u32, u32), QueryOptions),
    ClickWindows([f64; 2], f64),
    Identify(QueryOptions),
    Window([f64; 4]),
}

#[derive(Default)]
pub(crate) struct Session {
    reader: Rc<OnceCell<PushReader>>,
    overviews: Rc<OnceCell<Overviews>>,
    map: Option<Map>,
    jobs: BTreeMap<u32, Box<dyn Job>>,
    started: u32,
}

fn ready<T>(value: Option<&T>) -> Result<&T> {
    value.ok_or_else(|| Error::argument("a request came before the one that it depends on"))
}

impl Session {
    pub(crate) fn push(&mut self, job: u32, part: usize, offset: u64, bytes: Bytes) {
        if let Some(job) = self.jobs.get_mut(&job) {
            job.push(part, offset, bytes);
        }
    }

    /// A job whose one value is what `spq info --json` prints.
    fn open(&self, files: Vec<File>) -> Box<dyn Job> {
        // Larger tasks suit a local file too, since each read of it is a trip through the event loop.
        let opening = |(number, file): (usize, &File)| {
            Opening(number, Some(PushOpener::new(&file.name, file.size, true)))
        };
        let (parts, reader, mut opened) = (
            Vec::from_iter(files.iter().enumerate().map(opening)),
            self.reader.clone(),
            BTreeMap::new(),
        );
        job(parts, move |opener| {
            if let Some((number, opener)) = opener {
                opened.insert(number, (opener, files[number].folders.clone()));
                return Ok(Flow::default());
            }
            let united = PushReader::unite(std::mem::take(&mut opened).into_values().collect())?;
            Ok(Reply::from(json!(reader.get_or_init(|| united).info().to_json())).into())
        })
    }

    /// A job whose one value describes the overviews.
    fn open_overviews(&self, folder: Option<(&str, u64)>) -> Result<Box<dyn Job>> {
        let (opener, overviews) =
            (OverviewOpener::new(ready(self.reader.get())?, folder), self.overviews.clone());
        Ok(job([Some(opener)], move |found| {
            let info = found.map(|found| {
                overviews.get_or_init(|| found).info().map_or(Value::Null, |own| own.to_json())
            });
            Ok(info.map(|info| Reply::from(info).into()).unwrap_or_default())
        }))
    }

    /// Answers a request at once, or starts a job and gives its number.
    pub(crate) fn answer(&mut self, request: &[u8]) -> Result<Reply> {
        let (reader, overviews, map) =
            (ready(self.reader.get()), ready(self.overviews.get()), ready(self.map.as_ref()));
        let job = match serde_json::from_slice(request).map_err(Error::argument)? {
            Request::Step(job) => {
                return self
                    .jobs
                    .get_mut(&job)
                    .ok_or_else(|| Error::argument("there is no such job"))?
                    .step();
            }
            Request::Stop(job) => return Ok(json!(self.jobs.remove(&job).is_some()).into()),
            Request::Place(placement) => {
                self.map = Some(Map::new(reader?, overviews?, placement));
                return Ok(Reply::default());
            }
            Request::TileJson(name, url, style) => {
                return map?.tile_json(&name, &url, &style).map(Reply::from);
            }
            Request::ClickWindows(place, zoom) => {
                return Ok(map?.click_windows(place, zoom).into());
            }
            Request::Window(degrees) => return Ok(map?.window(degrees.into()).into()),
            Request::Open(files) => self.open(files),
            Request::Overviews(folder) => {
                self.open_overviews(folder.as_ref().map(|(prefix, size)| (&**prefix, *size)))?
            }
            Request::Scan(options, form) => match options.resolution {
                Some(resolution) => output::generalised(overviews?, &options, resolution, form)?,
                None => output::exact(reader?, &options.query()?, form)?,
            },
            Request::Tile(tile, style) => map?.tile(tile, &style)?,
            Request::Identify(options) => map?.identify(&options)?,
        };
        self.started += 1;
        self.jobs.insert(self.started, job);
        Ok(json!(self.started).into())
    }
}
