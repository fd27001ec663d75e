//! The page's files.

macro_rules! page {
    ($($name:literal),*) => { [$(($name, include_bytes!(concat!("../../viewer/", $name)).as_slice())),*] };
}

macro_rules! library {
    ($($name:literal),*) => {
        [$((concat!("maplibre/", $name), include_bytes!(concat!(env!("OUT_DIR"), "/", $name)).as_slice())),*]
    };
}

const PAGE: [(&str, &[u8]); 10] = page!(
    "attributes.js",
    "colours.js",
    "dom.js",
    "index.html",
    "layers.js",
    "maplibre.js",
    "messages.js",
    "start.js",
    "viewer.css",
    "viewer.js"
);
/// These are empty in a build that had no npm.
const LIBRARY: [(&str, &[u8]); 3] =
    library!("maplibre-gl.css", "maplibre-gl-worker.mjs", "maplibre-gl.mjs");
const LIBRARY_ON_WEB: &str =
    concat!("https://unpkg.com/maplibre-gl@", env!("MAPLIBRE_VERSION"), "/dist/");

pub(super) enum Asset {
    /// Its media type and its bytes.
    Here(&'static str, &'static [u8]),
    OnWeb(String),
}

pub(super) fn find(path: &str) -> Option<Asset> {
    let (_, bytes) = PAGE.into_iter().chain(LIBRARY).find(|(name, _)| *name == path)?;
    Some(match path.rsplit_once('.')?.1 {
        _ if bytes.is_empty() => Asset::OnWeb(path.replace("maplibre/", LIBRARY_ON_WEB)),
        "html" => Asset::Here("text/html; charset=utf-8", bytes),
        "css" => Asset::Here("text/css; charset=utf-8", bytes),
        _ => Asset::Here("text/javascript; charset=utf-8", bytes),
    })
}

/// What the page may load: its own files, the map library, and the basemap once a user switches that on.
pub(super) fn security_policy() -> String {
    let library = if LIBRARY[0].1.is_empty() { LIBRARY_ON_WEB } else { "" };
    format!(
        "default-src 'self' blob: data: {library}; connect-src 'self' https://tile.openstreetmap.org {library}; frame-ancestors 'none'"
    )
}
