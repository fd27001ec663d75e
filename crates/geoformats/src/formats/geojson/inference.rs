//! Infers the columns and the CRS from the features' members.

use std::collections::HashMap;

use arrow_schema::Field;
use serde_json::Value;
use spq_columns::{SPARSE_KEY, UniqueNames, json_field};

use super::FEATURE_ID_KEY;
use super::feature::{Feature, kind_of, stored_text};
use crate::report::Report;
use crate::table::infer::{TypeInference, ValueKinds};
use crate::table::row_builder;
use crate::text::json::MIXED_KEY;
use crate::text::members::Members;
use crate::text::utf8::Text;
use crate::{Crs, Error, Result, crs};

/// Properties whose names are data would otherwise make a table of endless, nearly empty columns.
const MAX_PROPERTIES: usize = 10_000;

pub(super) struct PropertyInference {
    name: String,
    pub values: TypeInference,
    /// The number of features that have this property, even as null.
    features: u64,
}

#[derive(Default)]
pub(super) struct FeatureInference {
    pub features: u64,
    pub has_features: bool,
    pub id: TypeInference,
    pub properties: Vec<PropertyInference>,
    positions: HashMap<String, usize>,
    pub crs: Vec<Crs>,
    pub foreign: Option<String>,
    /// The number of features whose first position cannot be a longitude and a latitude.
    pub beyond_degrees: usize,
    /// What the last collection says of the server's whole result: whether it has another page, and its
    /// number of features.
    has_next_page: bool,
    matched: u64,
}

fn see(column: &mut TypeInference, json: &str, offset: u64) {
    column.see(kind_of(json), offset, || {
        stored_text(json, ValueKinds::default()).unwrap_or_default().into_owned()
    })
}

impl FeatureInference {
    /// The position of a property, which is added if it is new. Features mostly list their properties in one
    /// order, so position `guess` is tried first.
    fn position(&mut self, name: &str, guess: usize) -> usize {
        if self.properties.get(guess).is_some_and(|known| known.name == name) {
            return guess;
        }
        self.positions.get(name).copied().unwrap_or_else(|| {
            self.positions.insert(name.to_owned(), self.properties.len());
            self.properties.push(PropertyInference {
                name: name.to_owned(),
                values: TypeInference::default(),
                features: 0,
            });
            self.properties.len() - 1
        })
    }

    /// Gives `cell` each value with its column: 0 for the id, and a property's position from 1.
    pub(super) fn see(
        &mut self,
        feature: &Feature,
        offset: u64,
        mut cell: impl FnMut(usize, &str),
    ) {
        self.features += 1;
        if let Some(id) = feature.id {
            see(&mut self.id, id, offset);
            cell(0, id);
        }
        for (guess, (name, json)) in feature.properties.0.iter().enumerate() {
            let position = self.position(name, guess);
            let property = &mut self.properties[position];
            property.features += 1;
            see(&mut property.values, json, offset);
            cell(position + 1, json);
        }
        self.crs.extend(feature.crs.clone().filter(|stated| self.crs.last() != Some(stated)));
        if self.foreign.is_none() {
            self.foreign = feature.foreign.as_deref().map(Into::into);
        }
    }

    /// Merges the inference of later features, and returns the numbers that their columns have here.
    pub(super) fn add(&mut self, other: FeatureInference) -> Result<Vec<u32>> {
        self.has_features |= other.has_features;
        self.features += other.features;
        self.beyond_degrees += other.beyond_degrees;
        self.id.add(&other.id);
        let mut columns = vec![0];
        for (guess, later) in other.properties.iter().enumerate() {
            let position = self.position(&later.name, guess);
            self.properties[position].values.add(&later.values);
            self.properties[position].features += later.features;
            columns.push(position as u32 + 1);
        }
        self.crs.extend(other.crs);
        self.crs.dedup();
        self.foreign = self.foreign.take().or(other.foreign);
        if self.properties.len() > MAX_PROPERTIES {
            return Err(Error::data(format!(
                "the features have more different properties than the limit of {MAX_PROPERTIES}"
            )));
        }
        match &self.crs[..] {
            [first, rest @ ..]
                if let Some(other) = rest.iter().find(|other| !crs::same(first, other)) =>
            {
                Err(Error::data(format!("the file states two CRSs, {first} and {other}")))
            }
            _ => Ok(columns),
        }
    }

    /// Reads what ArcGIS, OGC API and WFS servers say in a collection that is one page of a result.
    pub(super) fn note_paging(&mut self, collection: &Members) {
        let member = |name| collection.get(name).and_then(|json| serde_json::from_str(json).ok());
        let member = |name| member(name).unwrap_or(Value::Null);
        let is_next = |link: &Value| link["rel"] == "next";
        self.has_next_page = member("exceededTransferLimit") == true
            || member("properties")["exceededTransferLimit"] == true
            || member("links").as_array().is_some_and(|links| links.iter().any(is_next));
        self.matched =
            member("numberMatched").as_u64().or(member("totalFeatures").as_u64()).unwrap_or(0);
    }

    /// Whether a server had more features than the file's `features`.
    pub(super) fn is_partial(&self, features: u64) -> bool {
        self.has_next_page && self.matched == 0 || self.matched > features
    }

    pub(super) fn has_id(&self) -> bool {
        self.id.seen != ValueKinds::default()
    }

    pub(super) fn fields(&self, text: &Text, report: &Report) -> Vec<Field> {
        let field = |name: &str, column: &TypeInference| {
            let (field, seen) = (row_builder::field(name, column.seen), column.seen);
            if seen.is_mixed() {
                column.warn_of_text(name, |offset| text.line_at(offset), &report.warnings);
            }
            match (seen.has(ValueKinds::NESTED), seen.is_mixed()) {
                (true, false) => json_field(field),
                (true, true) => field.with_metadata([(MIXED_KEY.to_owned(), "true".to_owned())]),
                _ => field,
            }
        };
        let id = self.has_id().then(|| {
            let mut names = UniqueNames::ignoring_case();
            self.properties.iter().for_each(|property| _ = names.reserve(&property.name));
            let name = if names.reserve("id") { "id".to_owned() } else { names.take("feature_id") };
            let mut id = field(&name, &self.id);
            id.metadata_mut().insert(FEATURE_ID_KEY.to_owned(), "true".to_owned());
            id
        });
        let property = |property: &PropertyInference| {
            let mut field = field(&property.name, &property.values);
            if property.features < self.features {
                field.metadata_mut().insert(SPARSE_KEY, "true");
            }
            field
        };
        id.into_iter().chain(self.properties.iter().map(property)).collect()
    }

    pub(super) fn add_crs(&mut self, crs: Vec<Crs>) -> Result<()> {
        self.add(FeatureInference { crs, ..FeatureInference::default() }).map(drop)
    }
}
