//! Page boxes over a sample of the data, as SVG.

use std::io::Write;

use geoconvert::{Error, Result};
use plotters::prelude::*;
use spatial_parquet::{Bbox, Query, Reader};
use spq_storage::WholeFile;

use crate::args::PlotArgs;
use crate::terminal::{self, count};

const SAMPLE_PAGES: usize = 2000;
const SAMPLE_POINTS: usize = 15_000;
const SIDE: f64 = 1000.0;
const DATA: RGBColor = RGBColor(110, 110, 110);
const PAGE: RGBColor = RGBColor(0, 114, 178);
const TOUCHED: RGBColor = RGBColor(213, 94, 0);

fn sample(reader: &Reader, pages: usize) -> Result<Vec<(f64, f64)>> {
    let (step, mut points) = (pages.div_ceil(SAMPLE_PAGES), Vec::new());
    let per_page = (SAMPLE_POINTS / pages.clamp(1, SAMPLE_PAGES)).max(1);
    let info = reader.info();
    let vertices_per_page = info.columns[info.primary]
        .geometry
        .as_ref()
        .and_then(|geometry| geometry.vertices)
        .unwrap_or(0) as usize
        / pages.max(1);
    for batch in reader.scan_coordinates(&Query::new().geometry_only().sample_pages(step))? {
        let geometry = batch?.geometry;
        let stride = (if vertices_per_page > 0 { vertices_per_page } else { geometry.x().len() }
            / per_page)
            .max(1);
        let vertices = geometry.x().iter().copied().zip(geometry.y().iter().copied());
        points.extend(vertices.step_by(stride).filter(|(x, y)| x.is_finite() && y.is_finite()));
    }
    Ok(points)
}

/// Where the sample lies, without the far outliers that would shrink the rest to a dot.
fn view(points: &[(f64, f64)]) -> Bbox {
    let range = |axis: fn(&(f64, f64)) -> f64| {
        let mut values: Vec<_> =
            points.iter().map(axis).map(|value| value.clamp(-1e15, 1e15)).collect();
        values.sort_by(f64::total_cmp);
        let at = |rank: usize| values.get(rank).copied().unwrap_or(0.0);
        let (low, high) =
            (at(values.len() / 200), at(values.len().saturating_sub(1 + values.len() / 200)));
        let near = || {
            values
                .iter()
                .copied()
                .filter(|value| (2.0 * low - high..=2.0 * high - low).contains(value))
        };
        let (min, max) = (near().next().unwrap_or(low), near().next_back().unwrap_or(high));
        let margin = ((max - min) * 0.03).max(max.abs().max(1.0) * 1e-9);
        (min - margin, max + margin)
    };
    let ((xmin, xmax), (ymin, ymax)) = (range(|point| point.0), range(|point| point.1));
    Bbox::new(xmin, ymin, xmax, ymax)
}

/// A window that crosses the antimeridian is two boxes.
fn halves(window: Bbox) -> Vec<Bbox> {
    match window.xmin <= window.xmax {
        true => vec![window],
        false => {
            vec![Bbox { xmax: f64::INFINITY, ..window }, Bbox { xmin: f64::NEG_INFINITY, ..window }]
        }
    }
}

fn draw(
    points: &[(f64, f64)],
    pages: &[Bbox],
    window: &[Bbox],
    caption: &str,
) -> Result<String, Box<dyn std::error::Error>> {
    let (view, mut svg) = (view(points), String::new());
    let aspect = ((view.xmax - view.xmin) / (view.ymax - view.ymin)).clamp(0.5, 4.0);
    let size = if aspect > 1.0 { (SIDE, SIDE / aspect) } else { (SIDE * aspect, SIDE) };
    let canvas = SVGBackend::with_string(&mut svg, (size.0 as u32 + 90, size.1 as u32 + 80))
        .into_drawing_area();
    canvas.fill(&WHITE)?;
    let mut builder = ChartBuilder::on(&canvas);
    builder
        .caption(caption, ("sans-serif", 20))
        .margin(10)
        .x_label_area_size(30)
        .y_label_area_size(70);
    let mut chart = builder.build_cartesian_2d(view.xmin..view.xmax, view.ymin..view.ymax)?;
    chart.configure_mesh().disable_mesh().draw()?;

    let visible = points.iter().filter(|&&(x, y)| view.intersects(&Bbox::new(x, y, x, y)));
    chart.draw_series(visible.map(|&point| Circle::new(point, 1, DATA.mix(0.5).filled())))?;
    let rectangle = |bbox: &Bbox, style: ShapeStyle| {
        let corner =
            |x: f64, y: f64| (x.clamp(view.xmin, view.xmax), y.clamp(view.ymin, view.ymax));
        Rectangle::new([corner(bbox.xmin, bbox.ymin), corner(bbox.xmax, bbox.ymax)], style)
    };
    let touched = || pages.iter().filter(|page| window.iter().any(|half| half.intersects(page)));
    chart.draw_series(pages.iter().map(|page| rectangle(page, PAGE.mix(0.7).into())))?;
    chart.draw_series(touched().flat_map(|page| {
        [rectangle(page, TOUCHED.mix(0.15).filled()), rectangle(page, TOUCHED.stroke_width(2))]
    }))?;
    chart.draw_series(window.iter().map(|half| rectangle(half, BLACK.stroke_width(2))))?;
    canvas.present()?;
    drop((chart, canvas));
    Ok(svg)
}

pub(crate) fn run(args: &PlotArgs) -> Result<()> {
    let name = args.output.display().to_string();
    if !args.output.extension().is_some_and(|extension| extension.eq_ignore_ascii_case("svg")) {
        return Err(Error::Usage(format!(
            "{name} does not end in .svg, which is what plot writes"
        )));
    }
    if !args.force && args.output.exists() {
        return Err(Error::OutputExists(name));
    }
    let reader = args.dataset.open()?;
    terminal::warn(&reader.warnings());
    let all = reader.pages()?;
    let pages: Vec<_> = all.iter().filter_map(|page| page.bbox).collect();
    let window = args.bbox.map(halves).unwrap_or_default();
    let touched =
        pages.iter().filter(|page| window.iter().any(|half| half.intersects(page))).count();
    let mut caption = count(all.len() as u64, "page");
    caption.extend(reader.info().sort.map(|sort| format!(", order: {sort}")));
    caption.extend(args.bbox.map(|_| format!(", {touched} touched by the window")));

    let failed = |cause: &dyn std::fmt::Display| Error::Input(format!("{name}: {cause}"));
    let svg = draw(&sample(&reader, all.len())?, &pages, &window, &caption)
        .map_err(|error| failed(&error))?;
    let create = if args.force { WholeFile::create } else { WholeFile::create_new };
    let written = create(&args.output)
        .and_then(|mut file| file.write_all(svg.as_bytes()).and_then(|()| file.commit()));
    written.map_err(|error| failed(&error))?;
    terminal::remark(format_args!("Wrote {name}: {caption}"));
    Ok(())
}
