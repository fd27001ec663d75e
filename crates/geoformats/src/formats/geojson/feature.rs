//! One feature's members, with their values left as text until their column's type is known.

use std::borrow::Cow;

use serde_json::Value;
use serde_json::value::RawValue;

use crate::table::infer::ValueKinds;
use crate::text::members::{Members, string};
use crate::text::non_finite;
use crate::{Crs, Error, Result, crs};

impl Members<'_> {
    /// Refuses the other kinds of JSON that hold maps.
    pub(super) fn refuse_other_formats(&self) -> Result<()> {
        let has = |name| self.get(name).is_some();
        match self.get("type") {
            Some(r#""Topology""#) => Err(Error::unsupported("TopoJSON (a Topology)")),
            None if ["geometryType", "spatialReference", "fieldAliases", "attributes"]
                .into_iter()
                .any(has) =>
            {
                Err(Error::unsupported("Esri JSON"))
            }
            None if has("elements") && has("generator") => Err(Error::unsupported("Overpass JSON")),
            _ => Ok(()),
        }
    }

    /// The `crs` member of the 2008 specification, in which null means unknown.
    pub(super) fn crs(&self) -> Option<Crs> {
        let (_, json) = self.0.iter().find(|(name, _)| name == "crs")?;
        let member: Value = serde_json::from_str(json).unwrap_or_default();
        let properties = &member["properties"];
        Some(
            match (
                properties["name"].as_str().or(properties["urn"].as_str()).or(member.as_str()),
                &properties["code"],
            ) {
                (Some(name), _) => crs::from_name(name),
                (_, Value::Number(code)) => crs::from_name(&code.to_string()),
                (_, Value::String(code)) => crs::from_name(code),
                _ => Crs::Unknown,
            },
        )
    }
}

/// A Feature, or a bare geometry standing for one.
#[derive(Default)]
pub(super) struct Feature<'a> {
    pub id: Option<&'a str>,
    pub properties: Members<'a>,
    pub geometry: Option<&'a str>,
    pub is_bare: bool,
    pub crs: Option<Crs>,
    /// A member that GeoJSON does not define, if there is one.
    pub foreign: Option<Cow<'a, str>>,
}

impl<'a> Feature<'a> {
    /// Parses a feature. If it has `NaN` or `Infinity`, a copy with stand-ins for them is put in `spare` and
    /// parsed instead.
    pub(super) fn parse(json: &'a [u8], spare: &'a mut String) -> Result<Feature<'a>> {
        let json = std::str::from_utf8(json).map_err(Error::data)?;
        Feature::parse_strict(json).or_else(|error| match non_finite::with_stand_ins(json) {
            Cow::Borrowed(_) => Err(error),
            Cow::Owned(copy) => {
                *spare = copy;
                Feature::parse_strict(spare)
            }
        })
    }

    fn parse_strict(json: &'a str) -> Result<Feature<'a>> {
        const KNOWN: [&str; 6] = ["type", "id", "properties", "geometry", "bbox", "crs"];
        let members = Members::parse(json)?;
        let crs = members.crs();
        match &*members.type_name()? {
            "Feature" => Ok(Feature {
                id: members.get("id"),
                // PHP writes an empty object as `[]`.
                properties: members
                    .get("properties")
                    .filter(|&json| json != "[]")
                    .map_or_else(|| Ok(Members::default()), Members::parse)?,
                geometry: members.get("geometry"),
                is_bare: false,
                crs,
                foreign: members
                    .0
                    .into_iter()
                    .map(|(name, _)| name)
                    .find(|name| !KNOWN.contains(&&**name)),
            }),
            "FeatureCollection" => Err(Error::data(
                "a FeatureCollection has no `features` array, or is inside another",
            )),
            other if members.get("coordinates").or(members.get("geometries")).is_none() => {
                Err(Error::data(format!(
                    "expected a Feature or a geometry with coordinates, and found {other:?}"
                )))
            }
            _ => Ok(Feature {
                id: None,
                properties: Members::default(),
                geometry: Some(json),
                is_bare: true,
                crs,
                foreign: None,
            }),
        }
    }
}

pub(super) fn kind_of(json: &str) -> ValueKinds {
    match json.as_bytes().first() {
        None | Some(b'n') => ValueKinds::default(),
        Some(b't' | b'f') => ValueKinds::BOOL,
        Some(b'"') => ValueKinds::text(json.trim_matches('"')),
        Some(b'{' | b'[') => ValueKinds::NESTED,
        Some(_) => ValueKinds::number(json),
    }
}

/// A value as its column stores it. Beside nested values, a string that looks like JSON keeps its
/// quotes, so that each value can be written back as what it was.
pub(super) fn stored_text(json: &str, column: ValueKinds) -> Result<Cow<'_, str>> {
    match json.as_bytes().first() {
        Some(b'"') => {
            let is_escaped = json.as_bytes().contains(&b'\\');
            let text = if is_escaped { string(json)? } else { json[1..json.len() - 1].into() };
            Ok(
                if column.has(ValueKinds::NESTED)
                    && serde_json::from_str::<&RawValue>(&text).is_ok()
                {
                    json.into()
                } else {
                    text
                },
            )
        }
        Some(b'{' | b'[') => {
            Ok(non_finite::with_words(&without_white_space(json)).into_owned().into())
        }
        _ => Ok(non_finite::word(json).unwrap_or(json).into()),
    }
}

fn without_white_space(json: &str) -> String {
    let (mut in_string, mut escaped) = (false, false);
    let keep = |&c: &char| {
        in_string ^= c == '"' && !escaped;
        escaped = c == '\\' && !escaped;
        in_string || !c.is_ascii_whitespace()
    };
    json.chars().filter(keep).collect()
}
