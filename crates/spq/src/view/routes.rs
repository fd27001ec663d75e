//! What the server answers.

use geoconvert::{Error, Map, Result, Style};
use url::Url;

use super::assets::{self, Asset};

pub(super) struct Answer {
    pub status: u16,
    pub header: (&'static str, String),
    pub body: Vec<u8>,
}

impl Answer {
    fn of(media_type: &str, body: impl Into<Vec<u8>>) -> Answer {
        Answer { status: 200, header: ("Content-Type", media_type.to_owned()), body: body.into() }
    }

    pub(super) fn refusal(status: u16, cause: impl ToString) -> Answer {
        Answer { status, ..Answer::of("text/plain; charset=utf-8", cause.to_string()) }
    }
}

fn parameter(url: &Url, name: &str) -> Option<String> {
    url.query_pairs().find(|(key, _)| key == name).map(|(_, value)| value.into_owned())
}

/// `column` may be given several times, or empty for none.
fn style(url: &Url) -> Style {
    let names = url.query_pairs().filter(|(key, value)| key == "column" && !value.is_empty());
    Style {
        columns: parameter(url, "column")
            .map(|_| names.map(|(_, name)| name.into_owned()).collect()),
        filter: parameter(url, "where").filter(|text| !text.is_empty()),
    }
}

fn number(url: &Url, name: &str) -> Result<f64> {
    let parsed =
        parameter(url, name).and_then(|text| text.parse().ok()).filter(|own: &f64| own.is_finite());
    parsed.ok_or_else(|| Error::Usage(format!("`{name}` must be a number")))
}

fn tile_numbers(z: &str, x: &str, y: &str) -> Option<(u8, u32, u32)> {
    Some((z.parse().ok()?, x.parse().ok()?, y.strip_suffix(".mvt")?.parse().ok()?))
}

fn route(map: &Map, name: &str, url: &Url) -> Result<Option<Answer>> {
    let path = Some(&url.path()[1..]).filter(|path| !path.is_empty()).unwrap_or("index.html");
    let json = |value: serde_json::Value| Some(Answer::of("application/json", value.to_string()));
    Ok(match path.split('/').collect::<Vec<_>>()[..] {
        ["tiles.json"] => {
            let query = url.query().map(|query| format!("?{query}")).unwrap_or_default();
            let tiles = format!(
                "{}/tiles/{{z}}/{{x}}/{{y}}.mvt{query}",
                url.origin().ascii_serialization()
            );
            json(map.tile_json(name, &tiles, &style(url))?)
        }
        ["tiles", z, x, y] if let Some((z, x, y)) = tile_numbers(z, x, y) => map
            .tile(z, x, y, &style(url))?
            .map(|tile| Answer::of("application/vnd.mapbox-vector-tile", tile)),
        ["features"] => json(map.identify(
            [number(url, "lon")?, number(url, "lat")?],
            number(url, "zoom")?,
            &style(url),
        )?),
        _ => assets::find(path).map(|asset| match asset {
            Asset::Here(media_type, bytes) => Answer::of(media_type, bytes),
            Asset::OnWeb(address) => {
                Answer { status: 302, header: ("Location", address), body: Vec::new() }
            }
        }),
    })
}

/// The answer for a map called `name`.
pub(super) fn answer(map: &Map, name: &str, url: &Url) -> Answer {
    match route(map, name, url) {
        Ok(answer) => {
            answer.unwrap_or_else(|| Answer::refusal(404, "there is nothing at this address"))
        }
        Err(error) => Answer::refusal(if error.is_usage() { 400 } else { 500 }, error),
    }
}
