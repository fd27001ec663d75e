use std::fmt::{Display, Write};

use geoconvert::Result;
use indicatif::HumanCount;
use spatial_parquet::Info;

use crate::args::InfoArgs;
use crate::terminal::{self, count, size};

pub(crate) fn run(args: &InfoArgs) -> Result<()> {
    let info = args.dataset.open()?.info();
    terminal::print(if args.json { info.to_json() } else { text(&info) })
}

fn or_unknown(value: Option<impl Display>) -> String {
    value.map_or_else(|| "unknown".to_owned(), |value| value.to_string())
}

fn text(info: &Info) -> String {
    let (column, mut out) = (&info.columns[info.primary], String::new());
    let mut line = |label: &str, value: &dyn Display| {
        let _ = writeln!(out, "{label:<18}{value}");
    };
    let codec = info.codec.map(|codec| format!(", {codec} codec")).unwrap_or_default();
    line(
        "format",
        &format_args!(
            "Spatial Parquet {}, {} layout{codec}",
            or_unknown(info.version),
            or_unknown(info.layout)
        ),
    );
    line("size", &format_args!("{} in {}", size(info.bytes), count(info.files as u64, "file")));
    line(
        "rows",
        &format_args!(
            "{} in {}",
            HumanCount(info.rows),
            count(info.row_groups as u64, "row group")
        ),
    );
    line("order", &or_unknown(info.sort));
    line(
        "extent",
        &info.extent.map_or("none".to_owned(), |bbox| {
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
        line("pages", &or_unknown(geometry.pages.map(HumanCount)));
        line("vertices", &or_unknown(geometry.vertices.map(HumanCount)));
        column
            .bytes_per_vertex()
            .iter()
            .for_each(|bytes| line("bytes per vertex", &format_args!("{bytes:.2}")));
    }
    let width = info.columns.iter().map(|column| column.name.chars().count()).fold(16, usize::max);
    let _ = write!(out, "\n{:<width$}  {:>10}  type", "column", "size");
    for column in &info.columns {
        let kind = column.geometry.as_ref().map_or_else(
            || column.data_type.to_string(),
            |geometry| format!("geometry, {}", geometry.field.crs),
        );
        let _ = write!(
            out,
            "\n{:<width$}  {:>10}  {kind}",
            column.name.escape_debug().to_string(),
            size(column.bytes)
        );
    }
    out
}
