//! Geometry to columns and back.

use criterion::{BatchSize, Criterion, Throughput};
use geoschema::{Columns, Wound};

fn main() {
    let mut criterion = Criterion::default().configure_from_args();
    let columns = benches::buildings(10_000);
    let rows: Vec<_> = columns.iter().flatten().map(|geometry| geometry.to_wkb()).collect();
    let (mut parsed, mut written, wound) = (Columns::new(), Vec::new(), Wound::new(&columns));

    let mut group = criterion.benchmark_group("geoschema");
    group.throughput(Throughput::Elements(columns.x().len() as u64));
    group.bench_function("from WKB", |b| {
        b.iter(|| {
            parsed.clear();
            rows.iter().for_each(|wkb| parsed.push_wkb(wkb).unwrap());
        });
    });
    group.bench_function("to WKB", |b| {
        b.iter(|| {
            written.clear();
            columns.write_wkb(0..columns.len(), &mut written, |_| ());
        });
    });
    group.bench_function("wind", |b| b.iter(|| Wound::new(&columns)));
    group.bench_function("restore", |b| {
        b.iter_batched(|| wound.clone(), Wound::restore, BatchSize::LargeInput)
    });
    group.finish();
    criterion.final_summary();
}
