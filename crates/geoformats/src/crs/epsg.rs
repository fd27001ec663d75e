//! The EPSG dataset: definitions by code, and codes by definition.

use std::cmp::Reverse;
use std::sync::{LazyLock, OnceLock};

use serde_json::{Value, json};

use super::definition::{Datum, Definition, epsg_code, name_of};
use super::names::{ESRI_DATUMS, key, words};

const ETRS89: u64 = 4258;
const NATIONAL_ETRS89: &str = "ETRS89-";
/// Codes below this one are all older than EPSG v12.
const FIRST_NEW_CODE: u64 = 10_000;
/// Readers with an earlier edition know only the former names; later ones keep them as aliases.
const FORMER_NAMES: &[(&str, &str)] = &[
    ("Japanese Geodetic Datum 2024", "Japanese Geodetic Datum 2011"),
    ("JGD2024", "JGD2011"),
    ("ETRS89-IRE [ETRF2000]", "IRENET95"),
    ("ETRS89-SWE [SWEREF 99]", "SWEREF99"),
    ("ETRS89-SWE [SWEREF 99 TM]", "SWEREF99 TM"),
];

fn raw(code: u64) -> Option<&'static str> {
    epsg_utils::epsg_to_projjson(code.try_into().ok()?).ok()
}

/// Every definition. EPSG keeps its codes for CRSs within this range.
fn all() -> impl Iterator<Item = (u64, &'static str)> {
    (1024..32768).filter_map(|code| Some((code, raw(code)?)))
}

pub(super) fn wkt2(code: u64) -> Option<String> {
    epsg_utils::epsg_to_wkt2(code.try_into().ok()?).ok().map(str::to_owned)
}

pub(super) fn projjson(code: u64) -> Option<Value> {
    let renamed = FORMER_NAMES.iter().filter(|_| code < FIRST_NEW_CODE);
    let text = renamed.fold(raw(code)?.to_owned(), |text, (now, before)| text.replace(now, before));
    let mut crs: Value = serde_json::from_str(&text).ok()?;
    // EPSG v12 moved old ETRS89 grids to new national frames. Files, and readers with an earlier
    // edition, know those codes by ETRS89 itself, which takes in every such frame.
    if let Some(base) = crs.get_mut("base_crs")
        && name_of(base).starts_with(NATIONAL_ETRS89)
        && code < FIRST_NEW_CODE
        && epsg_code(base)? >= FIRST_NEW_CODE
    {
        base["id"]["code"] = ETRS89.into();
    }
    mend(&mut crs)?;
    Some(crs)
}

/// Puts right what the PROJJSON schema or PROJ would reject in `epsg-utils`' output.
fn mend(value: &mut Value) -> Option<()> {
    if let Some(items) = value.as_array_mut() {
        return items.iter_mut().try_for_each(mend);
    }
    let Some(object) = value.as_object_mut() else { return Some(()) };
    for (name, member) in object {
        match name.as_str() {
            "base_crs" => {
                *member = projjson(epsg_code(member)?)?;
                member.as_object_mut()?.shift_remove("$schema");
            }
            "components" => {
                for part in member.as_array_mut()? {
                    *part = projjson(epsg_code(part)?)?;
                    part.as_object_mut()?.shift_remove("$schema");
                }
            }
            "direction" if member == "North" || member == "South" => {
                *member = member.as_str()?.to_ascii_lowercase().into();
            }
            "meridian" if member["unit"] == "degree" => {
                *member = json!({"longitude": member["longitude"]});
            }
            // The dataset rounds this one to radians, by which PROJ no longer knows it.
            "prime_meridian" if member["name"] == "Paris" => {
                member["longitude"] = json!(2.33722917)
            }
            // Older versions of PROJ fail on a member whose code they lack.
            "members" => {
                let members = member.as_array()?.iter();
                *member = members.map(|datum| json!({"name": datum["name"]})).collect();
            }
            _ => mend(member)?,
        }
    }
    Some(())
}

fn definition(code: u64) -> Option<Definition> {
    Definition::new(&projjson(code)?)
}

/// The base that the dataset itself gives a projected CRS.
fn base_code(code: u64) -> Option<u64> {
    epsg_code(&serde_json::from_str::<Value>(raw(code)?).ok()?["base_crs"])
}

/// A geographic 2D CRS.
pub(super) struct Geographic {
    pub(super) code: u64,
    pub(super) definition: Definition,
    /// The keys of the names that its datum goes by.
    keys: Vec<String>,
    /// Every 2D CRS on its datum, found on first use.
    family: OnceLock<Vec<(u64, Definition)>>,
}

impl Geographic {
    fn new(code: u64) -> Option<Geographic> {
        let crs = projjson(code).filter(is_2d)?;
        let definition = Definition::new(&crs)?;
        let esri = ESRI_DATUMS.iter().filter(|datum| datum.0 == code).map(|datum| datum.1);
        // National frames are named like `ETRS89-FRA [RGF93 v1]`.
        let national = definition.name.split(['[', ']']).nth(1);
        let names = [definition.datum.name.as_str(), &definition.name];
        let mut keys: Vec<_> = names.into_iter().chain(national).map(key).collect();
        keys.extend(esri.map(key));
        Some(Geographic { code, definition, keys, family: OnceLock::new() })
    }

    fn family(&self) -> &[(u64, Definition)] {
        self.family.get_or_init(|| {
            let datum = self.definition.datum.code;
            // Searching the text spares parsing thousands of definitions.
            let mention = format!("\"code\":{}}}", datum.unwrap_or_default());
            all()
                .filter(|(_, text)| {
                    text.contains(&mention) || self.code == ETRS89 && text.contains(NATIONAL_ETRS89)
                })
                .filter_map(|(code, _)| {
                    Some((code, Definition::new(&projjson(code).filter(is_2d)?)?))
                })
                .filter(|(code, member)| {
                    member.datum.code == datum || base_code(*code) == Some(self.code)
                })
                .collect()
        })
    }
}

pub(super) fn is_2d(crs: &Value) -> bool {
    crs["coordinate_system"]["axis"].as_array().is_some_and(|axes| axes.len() == 2)
}

/// Kept apart so that the commonest CRS does not unpack the whole dataset.
static WGS_84: LazyLock<Option<Geographic>> = LazyLock::new(|| Geographic::new(4326));
static GEOGRAPHIC: LazyLock<Vec<Geographic>> = LazyLock::new(|| {
    let geographic = all().filter(|(_, text)| text.ends_with("\"GeographicCRS\"}"));
    geographic.filter_map(|(code, _)| Geographic::new(code)).collect()
});

/// The code of the geographic CRS on this datum. One that the datum states is tried first, which spares
/// unpacking the dataset.
pub(super) fn datum_crs(datum: &Datum) -> Option<u64> {
    let is_right = |known: &Geographic| {
        let candidate = &known.definition.datum;
        candidate.same_numbers(datum)
            && known.keys.contains(&key(&datum.name))
            && datum.code.is_none_or(|code| candidate.code == Some(code))
    };
    let stated = datum.crs_code.filter(|&code| ESRI_DATUMS.iter().any(|datum| datum.0 == code));
    stated
        .filter(|&code| Geographic::new(code).is_some_and(|known| is_right(&known)))
        .or_else(|| Some(find_datum(datum)?.code))
}

/// The geographic CRS on this datum, if its numbers and its code or name leave no doubt.
pub(super) fn find_datum(datum: &Datum) -> Option<&'static Geographic> {
    let name = key(&datum.name);
    let fits = |known: &&Geographic| known.definition.datum.same_numbers(datum);
    let is_named = |known: &&Geographic| known.keys.contains(&name);
    if let Some(wgs_84) = WGS_84.as_ref().filter(fits).filter(is_named) {
        return Some(wgs_84);
    }
    let is_stated = |known: &&Geographic| match datum.code {
        Some(code) => known.definition.datum.code == Some(code),
        None => datum.crs_code == Some(known.code),
    };
    let mut found: Vec<_> = GEOGRAPHIC.iter().filter(fits).filter(is_named).collect();
    let datum_code = |known: &Geographic| known.definition.datum.code;
    if found.is_empty() || found.iter().any(|known| datum_code(known) != datum_code(found[0])) {
        found = GEOGRAPHIC.iter().filter(fits).filter(is_stated).collect();
    }
    found.into_iter().min_by_key(|known| !ESRI_DATUMS.iter().any(|datum| datum.0 == known.code))
}

pub(super) fn same_datum(a: &Datum, b: &Datum) -> bool {
    match (find_datum(a), find_datum(b)) {
        (Some(a), Some(b)) => a.definition.datum.code == b.definition.datum.code,
        _ => key(&a.name) == key(&b.name),
    }
}

/// The code of the 2D CRS that a definition spells out.
pub(super) fn identify(wanted: &Definition) -> Option<u64> {
    let base = find_datum(&wanted.datum)?;
    if base.definition.same_numbers(wanted) {
        return Some(base.code);
    }
    // Some CRSs differ only in name or axis order: the nearest name decides.
    let name = words(&wanted.name);
    let matches = base.family().iter().filter(|(_, known)| known.same_numbers(wanted));
    let best = matches.min_by_key(|(_, known)| {
        let known = words(&known.name);
        (Reverse(name.iter().filter(|word| known.contains(word)).count()), known.len())
    });
    best.map(|(code, _)| *code)
}

/// Whether the dataset has other numbers under this code.
pub(super) fn contradicts(code: u64, stated: &Definition) -> bool {
    definition(code).is_some_and(|known| !known.same_numbers(stated))
}
