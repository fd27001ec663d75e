//! How much of a conversion only one thread can do, from a trace of its stages.
//!
//! The crates put a `tracing` span around work that is spread over the cores. The conversion runs on one
//! thread, and whatever time lies outside those spans counts as serial.

use std::collections::BTreeMap;
use std::path::Path;
use std::sync::{Arc, Mutex, MutexGuard};
use std::time::Instant;

use anyhow::Result;
use tracing::span::{Attributes, Id, Record};
use tracing::{Event, Metadata, Subscriber};

use crate::measure::cache;
use crate::report::{Heading, Report};

const STAGES: Heading = Heading {
    title: "Serial share",
    method: "Percent of a conversion's time on one thread, by stage. \"Serial\" is all the time outside the stages that are spread \
             over the cores, and \"disk\" the part of it that writes and syncs the output. The last column is the gain on \
             sixteen cores that Amdahl's law gives for it.",
    charted: false,
};
/// Each column, with its spans.
const COLUMNS: [(&str, &[&str]); 5] = [
    ("decode or parse", &["decode", "parse"]),
    ("measure", &["measure"]),
    ("sort and cut", &["sort", "cut"]),
    ("spill and merge", &["spill", "merge"]),
    ("encode", &["encode", "gather", "format"]),
];
const SERIAL: &str = "serial";
const DISK: &str = "disk";

struct Clock {
    /// By span id, from 1.
    names: Vec<&'static str>,
    entered: Vec<&'static str>,
    last: Instant,
    seconds: BTreeMap<&'static str, f64>,
}

struct Trace(Mutex<Clock>);

impl Trace {
    /// Gives the time since the last call to the innermost span.
    fn tick(&self) -> MutexGuard<'_, Clock> {
        let mut clock = self.0.lock().expect("the trace does not panic");
        let (stage, now) = (clock.entered.last().copied().unwrap_or(SERIAL), Instant::now());
        *clock.seconds.entry(stage).or_default() += (now - clock.last).as_secs_f64();
        clock.last = now;
        clock
    }
}

impl Subscriber for Trace {
    fn enabled(&self, metadata: &Metadata) -> bool {
        metadata.is_span()
    }

    fn new_span(&self, span: &Attributes) -> Id {
        let mut clock = self.tick();
        clock.names.push(span.metadata().name());
        Id::from_u64(clock.names.len() as u64)
    }

    fn enter(&self, span: &Id) {
        let mut clock = self.tick();
        let name = clock.names[span.into_u64() as usize - 1];
        clock.entered.push(name);
    }

    fn exit(&self, _: &Id) {
        self.tick().entered.pop();
    }

    fn record(&self, _: &Id, _: &Record) {}

    fn record_follows_from(&self, _: &Id, _: &Id) {}

    fn event(&self, _: &Event) {}
}

pub(crate) fn trace(
    name: &str,
    [input, output]: [&Path; 2],
    options: geoconvert::Options,
    report: &mut Report,
) -> Result<()> {
    cache(input)?;
    let clock = Clock {
        names: Vec::new(),
        entered: Vec::new(),
        last: Instant::now(),
        seconds: BTreeMap::new(),
    };
    let (trace, options) = (Arc::new(Trace(clock.into())), options.force(true));
    let convert = || geoconvert::convert(&[input], output, &options, |_| true);
    let pool = rayon::ThreadPoolBuilder::new().num_threads(1).build()?;
    pool.install(|| tracing::subscriber::with_default(trace.clone(), convert))?;

    let seconds = trace.tick().seconds.clone();
    let total: f64 = seconds.values().sum();
    let share =
        |spans: &[&str]| spans.iter().filter_map(|span| seconds.get(span)).sum::<f64>() / total;
    let percent =
        |spans| Some(100.0 * share(spans)).filter(|&percent| percent > 0.0).unwrap_or(f64::NAN);
    let serial = share(&[SERIAL, DISK]);
    let cells = [("seconds", total)]
        .into_iter()
        .chain(COLUMNS.map(|(name, spans)| (name, percent(spans))))
        .chain([(SERIAL, 100.0 * serial), (DISK, 100.0 * share(&[DISK]))])
        .chain([("× on 16", 1.0 / (serial + (1.0 - serial) / 16.0))]);
    report.add(&STAGES, name, cells);
    Ok(())
}
