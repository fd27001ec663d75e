//! The paper's experiments on sorting: its effect on deltas, size, writing time and page boxes.

use std::process::Command;

use anyhow::Result;
use spatial_parquet::{Codec, Compression, Layout, Reader, Scale, Sort, WriteOptions};

use crate::dataset::Dataset;
use crate::measure::{median, once, repeats};
use crate::report::{Heading, Report};
use crate::table::Table;
use crate::{chart, ours, windows};

const DELTAS: Heading = Heading {
    title: "Bits in a delta",
    method: "The mean width of the paper's zigzagged deltas of x and y, in the source's order and sorted. The pictures have the histograms.",
    charted: true,
};
const SIZES: Heading = Heading {
    title: "Size by configuration",
    method: "Bytes per vertex. \"Plain\" is the portable layout with doubles. The first four are in the source's order.",
    charted: true,
};
const OVERHEAD: Heading = Heading {
    title: "Write time by configuration",
    method: "Over the time to write plain doubles unsorted. The paper reports up to 1.8 for FP-delta.",
    charted: true,
};
const PARTITIONS: Heading = Heading {
    title: "Page boxes by order",
    method: "The milliseconds to sort and write, and the pages that a window of 0.01% reads (the mean of 41). The paper's \
             sorts took 0.56, 0.74 and 9.47 seconds for 5.6 million points. The pictures show the boxes.",
    charted: false,
};

pub(crate) fn deltas(dataset: &Dataset, report: &mut Report) -> Result<()> {
    let (table, mut series) = (dataset.unsorted.geometry_only()?, Vec::new());
    for (name, sort) in [("unsorted", Sort::None), ("Z", Sort::Z), ("Hilbert", Sort::Hilbert)] {
        let sorted = Table::read(&Reader::from_bytes(ours::write(
            &table,
            WriteOptions::new().sort(sort),
        )?)?)?;
        let mut counts = [0u64; 65];
        for pair in
            ours::pages(&sorted)?.iter().flat_map(|page| page.x.windows(2).chain(page.y.windows(2)))
        {
            let delta = pair[1].to_bits().wrapping_sub(pair[0].to_bits()) as i64;
            counts[64 - (delta << 1 ^ delta >> 63).leading_zeros() as usize] += 1;
        }
        let total = counts.iter().sum::<u64>().max(1) as f64;
        series.push((name, counts.map(|count| 100.0 * count as f64 / total).to_vec()));
    }
    let (title, file) =
        (format!("Delta bits: {}", dataset.name), format!("deltas-{}.svg", dataset.slug()));
    chart::histograms(&title, &series, &report.folder.join(&file))?;
    report.pictures.push((title, file));
    let mean = |shares: &[f64]| {
        shares.iter().zip(0..).map(|(share, bits)| share * f64::from(bits) / 100.0).sum()
    };
    report.add(&DELTAS, &dataset.name, series.iter().map(|(name, shares)| (name, mean(shares))));
    Ok(())
}

pub(crate) fn configurations(dataset: &Dataset, report: &mut Report) -> Result<()> {
    let table = dataset.unsorted.geometry_only()?;
    let plain = WriteOptions::new().layout(Layout::Portable).scale(Scale::Double);
    let delta = WriteOptions::new().codec(Codec::FpDelta);
    let configurations = [
        ("plain", &plain, Compression::None, Sort::None),
        ("FP-delta", &delta, Compression::None, Sort::None),
        ("plain, gzip", &plain, Compression::Gzip, Sort::None),
        ("FP-delta, gzip", &delta, Compression::Gzip, Sort::None),
        ("FP-delta, Hilbert", &delta, Compression::None, Sort::Hilbert),
        ("plain, gzip, Hilbert", &plain, Compression::Gzip, Sort::Hilbert),
        ("FP-delta, gzip, Z", &delta, Compression::Gzip, Sort::Z),
        ("FP-delta, gzip, Hilbert", &delta, Compression::Gzip, Sort::Hilbert),
    ];
    let mut outcomes = Vec::new();
    for (name, options, compression, sort) in configurations {
        let (time, file) =
            once(|| ours::write(&table, options.clone().compression(compression).sort(sort)))?;
        outcomes.push((name, time, file.len()));
        table.check_in_any_order(&Table::read(&Reader::from_bytes(file)?)?)?;
    }
    report.add(
        &SIZES,
        &dataset.name,
        outcomes.iter().map(|(name, _, bytes)| (name, dataset.per_vertex(*bytes))),
    );
    report.add(
        &OVERHEAD,
        &dataset.name,
        outcomes[1..].iter().map(|(name, time, _)| (name, time / outcomes[0].1)),
    );
    Ok(())
}

pub(crate) fn partitions(dataset: &Dataset, report: &mut Report) -> Result<()> {
    let (table, windows, mut cells) = (
        dataset.unsorted.geometry_only()?,
        windows::windows(dataset, 1e-4, windows::WINDOWS),
        Vec::new(),
    );
    for (name, sort) in [("Z", Sort::Z), ("Hilbert", Sort::Hilbert), ("R*-Grove", Sort::RGrove)] {
        let write = || once(|| ours::write(&table, WriteOptions::new().sort(sort)));
        let path = dataset.save("partitions.parquet", &write()?.1)?;
        let pages = windows::checked_stats(&path, &windows)?
            .iter()
            .map(|stats| stats.pages_read as f64)
            .sum::<f64>()
            / windows.len() as f64;
        let time = median((0..repeats(3)).map(|_| Ok(write()?.0)).collect::<Result<_>>()?);
        cells.extend([(format!("{name}, time"), time), (format!("{name}, pages"), pages)]);

        let file = format!("pages-{}-{sort}.svg", dataset.slug());
        let mut plot = Command::new(builds::spq()?);
        builds::run_quietly(
            plot.arg("plot").arg(&path).args(["--force", "-o"]).arg(report.folder.join(&file)),
        )?;
        report.pictures.push((format!("Page boxes: {}, {name}", dataset.name), file));
    }
    report.add(&PARTITIONS, &dataset.name, cells);
    Ok(())
}
