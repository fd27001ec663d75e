//! Both codecs on one page of coordinates.

use criterion::{Criterion, Throughput};
use fpdelta::{auto, paper};

fn main() {
    let mut criterion = Criterion::default().configure_from_args();
    let page = benches::buildings(1640).into_raw();
    let (mut bytes, mut x, mut y) = (Vec::new(), Vec::new(), Vec::new());

    let mut group = criterion.benchmark_group("auto");
    group.throughput(Throughput::Bytes(16 * page.x.len() as u64));
    auto::encode_xy(&page.x, &page.y, &page.coord_offsets, &mut bytes).unwrap();
    group.bench_function("encode", |b| {
        b.iter(|| auto::encode_xy(&page.x, &page.y, &page.coord_offsets, &mut Vec::new()))
    });
    group.bench_function("decode", |b| {
        b.iter(|| {
            x.clear();
            y.clear();
            auto::decode_xy(&bytes, &page.coord_offsets, &mut x, &mut y).unwrap();
        });
    });
    group.finish();

    let mut group = criterion.benchmark_group("paper");
    group.throughput(Throughput::Bytes(8 * page.x.len() as u64));
    bytes.clear();
    paper::encode(&page.x, &mut bytes);
    group.bench_function("encode", |b| b.iter(|| paper::encode(&page.x, &mut Vec::new())));
    group.bench_function("decode", |b| {
        b.iter(|| {
            x.clear();
            paper::decode(&bytes, page.x.len(), &mut x).unwrap();
        });
    });
    group.finish();
    criterion.final_summary();
}
