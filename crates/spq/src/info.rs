use std::fmt::{Display, Write};

use geoconvert::{Description, Result};
use indicatif::HumanCount;
use spatial_parquet::arrow_schema::{DataType, FieldRef, Fields};

use crate::args::InfoArgs;
use crate::options;
use crate::terminal::{self, count, size};

/// A struct's fields are named if that takes no more characters than this.
const LONGEST_FIELDS: usize = 48;
/// A value of the metadata is cut after this many characters. `--json` shows all of it.
const LONGEST_NOTE: usize = 300;

pub(crate) fn run(args: &InfoArgs) -> Result<()> {
    let described =
        geoconvert::describe(&args.inputs, &options::reading(Default::default(), &args.source))?;
    terminal::warn(&described.warnings);
    terminal::print(if args.json { described.to_json() } else { text(&described) })
}

/// A type's name, with nested types shortened. `--json` shows them in full.
fn short_name(data_type: &DataType) -> String {
    use DataType::{Dictionary, Map, Struct};
    let listed = |fields: &Fields, name: fn(&FieldRef) -> String| {
        Vec::from_iter(fields.iter().map(name)).join(", ")
    };
    match data_type {
        list if let Some(item) = spq_columns::item(list) => {
            format!("List({})", short_name(item.data_type()))
        }
        Map(entries, _) if let Struct(pair) = entries.data_type() => {
            format!("Map({})", listed(pair, |field| short_name(field.data_type())))
        }
        Struct(fields) => match listed(fields, |field| field.name().escape_debug().to_string()) {
            names if names.len() <= LONGEST_FIELDS => format!("Struct({names})"),
            _ => format!("Struct({})", count(fields.len() as u64, "field")),
        },
        Dictionary(key, values) => format!("Dictionary({key}, {})", short_name(values)),
        flat => flat.to_string(),
    }
}

fn or_unknown(value: Option<impl Display>) -> String {
    value.map_or_else(|| "unknown".to_owned(), |value| value.to_string())
}

fn text(Description { format, info, overviews, .. }: &Description) -> String {
    let (column, mut out) = (&info.columns[info.primary], String::new());
    let mut line = |label: &str, value: &dyn Display| {
        let _ = writeln!(out, "{label:<18}{value}");
    };
    let codec = info.codec.map(|codec| format!(", {codec} codec")).unwrap_or_default();
    let layout =
        info.layout.map_or("mixed layouts".to_owned(), |layout| format!("{layout} layout"));
    match info.version {
        Some(version) => line("format", &format_args!("{format} {version}, {layout}{codec}")),
        None => line("format", format),
    }
    line("size", &format_args!("{} in {}", size(info.bytes), count(info.files as u64, "file")));
    let (is_ours, has_groups) =
        (info.version.is_some(), info.version.is_some() || info.row_groups > 0);
    let groups = if has_groups {
        format!(" in {}", count(info.row_groups as u64, "row group"))
    } else {
        String::new()
    };
    line("rows", &format_args!("{}{groups}", HumanCount(info.rows)));
    if is_ours {
        line("order", &or_unknown(info.sort));
    }
    let is_counted = info.rows == 0
        || column.geometry.as_ref().is_some_and(|geometry| geometry.vertices.is_some());
    line(
        "extent",
        &info.extent.map_or(if is_counted { "none" } else { "unknown" }.to_owned(), |bbox| {
            bbox.to_array().map(|edge| format!("{edge:?}")).join(",")
        }),
    );
    if let Some(geometry) = &column.geometry {
        let names = |types: &Vec<_>| {
            if types.is_empty() {
                "none".to_owned()
            } else {
                types.iter().map(ToString::to_string).collect::<Vec<_>>().join(", ")
            }
        };
        line("types", &or_unknown(geometry.types.as_ref().map(names)));
        line("CRS", &geometry.field.crs);
        geometry.field.edges.iter().for_each(|edges| line("edges", edges));
        geometry.field.epoch.iter().for_each(|epoch| line("epoch", epoch));
        for (label, number) in [("pages", geometry.pages), ("vertices", geometry.vertices)] {
            if is_ours || number.is_some() {
                line(label, &or_unknown(number.map(HumanCount)));
            }
        }
        column
            .bytes_per_vertex()
            .iter()
            .for_each(|bytes| line("bytes per vertex", &format_args!("{bytes:.2}")));
    }
    if let Some(overviews) = overviews {
        let levels = match &overviews.levels[..] {
            [] => "no levels".to_owned(),
            all @ [finest, ..] => format!(
                "{} in {}, from a pixel of {}",
                size(overviews.bytes()),
                count(all.len() as u64, "level"),
                finest.pixel
            ),
        };
        let columns = Some(overviews.columns.join(", ")).filter(|names| !names.is_empty());
        line(
            "overviews",
            &format_args!(
                "{levels}, with {}",
                columns.as_deref().unwrap_or("no columns").escape_debug()
            ),
        );
    }
    for (key, value) in &info.metadata {
        let mut shown: String = value.chars().take(LONGEST_NOTE).collect();
        if shown.len() < value.len() {
            shown.push('…');
        }
        let printable = |text: &str| text.replace(char::is_control, " ");
        line("metadata", &format_args!("{}={}", printable(key), printable(&shown)));
    }
    let width = info.columns.iter().map(|column| column.name.chars().count()).fold(16, usize::max);
    let _ = write!(out, "\n{:<width$}  {:>10}  type", "column", "size");
    for column in &info.columns {
        let kind = column.geometry.as_ref().map_or_else(
            || short_name(&column.data_type),
            |geometry| format!("geometry, {}", geometry.field.crs),
        );
        let _ = write!(
            out,
            "\n{:<width$}  {:>10}  {kind}",
            column.name.escape_debug().to_string(),
            if has_groups { size(column.bytes) } else { "-".to_owned() }
        );
    }
    out
}
