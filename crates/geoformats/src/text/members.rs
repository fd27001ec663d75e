//! A JSON object's members, with their values left as text.

use std::borrow::Cow;
use std::fmt;

use serde::Deserialize;
use serde::de::{Deserializer, Error as _, MapAccess, Visitor};
use serde_json::value::RawValue;

use crate::limits::MAX_COLUMNS;
use crate::{Error, Result};

#[derive(Deserialize)]
struct Str<'a>(#[serde(borrow)] Cow<'a, str>);

/// An object's members in order.
#[derive(Default)]
pub(crate) struct Members<'a>(pub Vec<(Cow<'a, str>, &'a str)>);

impl<'de> Deserialize<'de> for Members<'de> {
    fn deserialize<D: Deserializer<'de>>(deserializer: D) -> Result<Self, D::Error> {
        struct MembersVisitor;

        impl<'de> Visitor<'de> for MembersVisitor {
            type Value = Members<'de>;

            fn expecting(&self, f: &mut fmt::Formatter) -> fmt::Result {
                f.write_str("an object")
            }

            fn visit_map<A: MapAccess<'de>>(self, mut map: A) -> Result<Members<'de>, A::Error> {
                let mut members = Vec::with_capacity(8);
                while let Some((Str(name), value)) = map.next_entry::<Str, &RawValue>()? {
                    if members.len() == MAX_COLUMNS {
                        return Err(A::Error::custom(too_many_members()));
                    }
                    members.push((name, value.get()));
                }
                Ok(Members(members))
            }
        }

        deserializer.deserialize_map(MembersVisitor)
    }
}

pub(crate) fn too_many_members() -> Error {
    Error::data(format!("an object has more members than the limit of {MAX_COLUMNS}"))
}

/// The error without its line number. `serde_json` counts lines from the start of the feature, not of the
/// file.
pub(crate) fn invalid(error: serde_json::Error) -> Error {
    let text = error.to_string();
    Error::data(format!(
        "invalid JSON: {}",
        text.rsplit_once(" at line ").map_or(&*text, |(cause, _)| cause)
    ))
}

pub(crate) fn string(json: &str) -> Result<Cow<'_, str>> {
    serde_json::from_str(json).map(|Str(text)| text).map_err(invalid)
}

impl<'a> Members<'a> {
    pub(crate) fn parse(json: &'a str) -> Result<Members<'a>> {
        serde_json::from_str(json).map_err(invalid)
    }

    /// A member that is there and not null.
    pub(crate) fn get(&self, name: &str) -> Option<&'a str> {
        self.0
            .iter()
            .rfind(|(key, _)| key == name)
            .map(|(_, value)| *value)
            .filter(|&value| value != "null")
    }

    pub(crate) fn type_name(&self) -> Result<Cow<'a, str>> {
        string(self.get("type").ok_or_else(|| Error::data("not GeoJSON: an object has no `type`"))?)
    }
}
