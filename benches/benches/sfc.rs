//! Ordering boxes.

use criterion::{Criterion, Throughput};
use sfc::{Curve, Key};

fn main() {
    let mut criterion = Criterion::default().configure_from_args();
    let boxes: Vec<_> =
        benches::buildings(100_000).iter().flatten().map(|row| row.bbox().to_array()).collect();

    let mut group = criterion.benchmark_group("sfc");
    group.throughput(Throughput::Elements(boxes.len() as u64));
    group.bench_function("Hilbert keys", |b| {
        b.iter(|| boxes.iter().map(|bbox| Key::new(bbox, Curve::Hilbert)).max())
    });
    group.bench_function("Hilbert order", |b| b.iter(|| sfc::order(&boxes, Curve::Hilbert)));
    group.bench_function("Z order", |b| b.iter(|| sfc::order(&boxes, Curve::Z)));
    group.bench_function("R*-Grove", |b| b.iter(|| sfc::rgrove(&boxes, |_| 1, 1000)));
    group.finish();
    criterion.final_summary();
}
