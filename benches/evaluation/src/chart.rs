//! SVG charts.

use std::path::Path;

use anyhow::Result;
use plotters::prelude::*;

const COLOURS: [RGBColor; 10] = [
    RGBColor(213, 94, 0),
    RGBColor(0, 114, 178),
    RGBColor(0, 158, 115),
    RGBColor(204, 121, 167),
    RGBColor(230, 159, 0),
    RGBColor(86, 180, 233),
    RGBColor(0, 0, 0),
    RGBColor(150, 150, 150),
    RGBColor(120, 80, 200),
    RGBColor(170, 210, 60),
];
const FONT: &str = "sans-serif";
const LEGEND_WIDTH: u32 = 210;

type Area<'a> = DrawingArea<SVGBackend<'a>, plotters::coord::Shift>;

/// The area for the chart, beside a legend.
fn canvas<'a>(
    path: &'a Path,
    height: u32,
    names: impl Iterator<Item = impl AsRef<str>>,
) -> Result<Area<'a>> {
    let whole = SVGBackend::new(path, (700 + LEGEND_WIDTH, height)).into_drawing_area();
    whole.fill(&WHITE)?;
    let (chart, legend) = whole.split_horizontally(700);
    for ((name, colour), y) in names.zip(COLOURS.iter().cycle()).zip((50..).step_by(20)) {
        legend.draw(&Circle::new((8, y + 6), 5, colour.filled()))?;
        legend.draw_text(name.as_ref(), &(FONT, 15).into(), (20, y))?;
    }
    Ok(chart)
}

/// A line of dots for each row, on a logarithmic axis.
pub(crate) fn dots(
    title: &str,
    columns: &[String],
    rows: &[(String, Vec<f64>)],
    path: &Path,
) -> Result<()> {
    let area = canvas(path, 100 + 30 * rows.len().max(5) as u32, columns.iter())?;
    let values =
        || rows.iter().flat_map(|(_, values)| values).copied().filter(|value| value.is_normal());
    let (least, most) =
        (values().reduce(f64::min).unwrap_or(1.0), values().reduce(f64::max).unwrap_or(1.0));
    let last = rows.len() as i32 - 1;
    let mut builder = ChartBuilder::on(&area);
    builder.caption(title, (FONT, 20)).margin(10).x_label_area_size(25).y_label_area_size(150);
    let mut chart = builder
        .build_cartesian_2d((least / 1.2..most * 1.2).log_scale().base(2.0), -1..last + 1)?;
    let name =
        |row: &i32| rows.get((last - row) as usize).map_or(String::new(), |(name, _)| name.clone());
    let mut mesh = chart.configure_mesh();
    // With `max_light_lines(0)`, plotters overflows on an axis of integers.
    mesh.light_line_style(TRANSPARENT)
        .y_labels(rows.len() + 2)
        .y_label_formatter(&name)
        .x_label_formatter(&f64::to_string)
        .label_style((FONT, 14))
        .draw()?;
    for (column, colour) in COLOURS.iter().cycle().enumerate().take(columns.len()) {
        let points = rows.iter().zip(0..).map(|((_, values), row)| (values[column], last - row));
        chart.draw_series(
            points
                .filter(|(value, _)| value.is_normal())
                .map(|point| Circle::new(point, 5, colour.mix(0.85).filled())),
        )?;
    }
    Ok(area.present()?)
}

/// A line for each named series of percentages.
pub(crate) fn histograms(title: &str, series: &[(&str, Vec<f64>)], path: &Path) -> Result<()> {
    let area = canvas(path, 320, series.iter().map(|(name, _)| name))?;
    let most = series.iter().flat_map(|(_, shares)| shares).copied().fold(1.0, f64::max);
    let mut builder = ChartBuilder::on(&area);
    builder.caption(title, (FONT, 20)).margin(10).x_label_area_size(40).y_label_area_size(50);
    let mut chart = builder.build_cartesian_2d(0..64, 0.0..most * 1.05)?;
    chart
        .configure_mesh()
        .light_line_style(TRANSPARENT)
        .x_desc("bits")
        .y_desc("% of deltas")
        .draw()?;
    for ((_, shares), colour) in series.iter().zip(COLOURS) {
        chart.draw_series([PathElement::new(
            (0..).zip(shares.iter().copied()).collect::<Vec<_>>(),
            colour.stroke_width(2),
        )])?;
    }
    Ok(area.present()?)
}
