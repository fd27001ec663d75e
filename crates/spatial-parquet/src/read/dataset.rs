//! Several files as one table.

use std::path::Path;
use std::sync::Arc;

use arrow_schema::{Field, Schema, SchemaRef};
use rayon::prelude::*;

use super::file::OpenFile;
use super::source::{LocalFile, Source};
use crate::location::{as_url, find_files};
use crate::{Crs, Error, GeometryField, Result};

/// Requests in flight against an object store, however few the cores.
pub(super) const REMOTE_REQUESTS: usize = 16;
/// Beyond this many, files are opened anew for each read, to stay under the limit on handles.
const MOST_HANDLES: usize = 32;

/// Runs `work` on each item, all at once if it waits on the network.
pub(super) fn concurrently<T: Send, R: Send>(
    items: Vec<T>,
    remote: bool,
    work: impl Fn(T) -> R + Sync + Send,
) -> Vec<R> {
    if items.len() == 1 {
        return items.into_iter().map(work).collect();
    }
    let threads = items.len().min(REMOTE_REQUESTS);
    let all = || items.into_par_iter().with_max_len(1).map(work).collect();
    match remote.then(|| rayon::ThreadPoolBuilder::new().num_threads(threads).build()) {
        Some(Ok(pool)) => pool.install(all),
        _ => all(),
    }
}

fn open_all(sources: Vec<Box<dyn Source>>) -> Result<Vec<Arc<OpenFile>>> {
    let remote = sources.iter().any(|source| source.is_remote());
    concurrently(sources, remote, |source| OpenFile::open(source).map(Arc::new))
        .into_iter()
        .collect()
}

pub(super) fn open(paths: &[&Path]) -> Result<Vec<Arc<OpenFile>>> {
    let mut found = Vec::new();
    for path in paths {
        found.extend(find_files(path)?);
    }
    let keep_open = found.len() <= MOST_HANDLES;
    let remote = found.iter().any(|path| as_url(path).is_some());
    let sources = concurrently(found, remote, |path| match as_url(&path) {
        #[cfg(feature = "object-store")]
        Some(url) => crate::remote::sources(url),
        #[cfg(not(feature = "object-store"))]
        Some(url) => Err(crate::location::needs_feature(url)),
        None => Ok(vec![Box::new(LocalFile::open(&path, keep_open)?) as Box<dyn Source>]),
    });
    open_all(sources.into_iter().collect::<Result<Vec<_>>>()?.into_iter().flatten().collect())
}

/// The CRS by its code, where it states one. Coordinates are east first in all, so CRS84 is EPSG:4326.
fn identity(crs: &Crs) -> Crs {
    let code = match crs {
        Crs::Absent => Some("OGC:CRS84".to_owned()),
        Crs::Code(code) => Some(code.to_ascii_uppercase()),
        Crs::ProjJson(text) => {
            serde_json::from_str(text).ok().and_then(|json: serde_json::Value| {
                let (authority, code) =
                    (json["id"]["authority"].as_str()?, json["id"].get("code")?);
                Some(format!("{authority}:{}", code.to_string().trim_matches('"')))
            })
        }
        _ => None,
    };
    code.map_or_else(
        || crs.clone(),
        |code| Crs::Code(if code == "OGC:CRS84" { "EPSG:4326".to_owned() } else { code }),
    )
}

/// The first file's schema, with a column nullable if it is in any. Refuses files that differ otherwise.
pub(super) fn common_schema(files: &[Arc<OpenFile>]) -> Result<SchemaRef> {
    let (first, others) =
        files.split_first().ok_or_else(|| Error::argument("there are no files to open"))?;
    if others.is_empty() {
        return Ok(first.schema.clone());
    }
    let spelled = |file: &OpenFile| {
        file.schema
            .fields()
            .iter()
            .map(|field| format!("{} {}", field.name(), field.data_type()))
            .collect::<Vec<_>>()
            .join(", ")
    };
    let mut fields: Vec<Field> =
        first.schema.fields().iter().map(|field| field.as_ref().clone()).collect();
    for file in others {
        let differs = |what: String| {
            Err(Error::data(format!("it does not belong with {}: {what}", first.name()))
                .in_file(file.name()))
        };
        let same_column = |(index, (a, b)): (usize, (&Field, &Arc<Field>))| {
            (a.name(), a.data_type(), first.described(index).is_some())
                == (b.name(), b.data_type(), file.described(index).is_some())
        };
        if file.primary != first.primary
            || fields.len() != file.columns.len()
            || !fields.iter().zip(file.schema.fields()).enumerate().all(same_column)
        {
            return differs(format!(
                "its columns are ({}), not ({}); converting both to one file unites them",
                spelled(file),
                spelled(first)
            ));
        }
        for (field, own) in fields.iter_mut().zip(file.schema.fields()) {
            if let (true, Ok(ours), Ok(theirs)) = (
                geoschema::arrow::is_geometry(own),
                GeometryField::from_field(field),
                GeometryField::from_field(own),
            ) && (identity(&ours.crs), &ours.edges, ours.epoch)
                != (identity(&theirs.crs), &theirs.edges, theirs.epoch)
            {
                return differs(format!(
                    "`{}` differs in CRS ({}, not {}), edges or epoch; if only the spelling does, converting both to one file unites them",
                    own.name(),
                    theirs.crs,
                    ours.crs
                ));
            }
            field.set_nullable(field.is_nullable() || own.is_nullable());
        }
    }
    Ok(Arc::new(Schema::new_with_metadata(fields, first.schema.metadata().clone())))
}
