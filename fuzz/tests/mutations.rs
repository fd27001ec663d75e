//! The targets without a fuzzer: on what it has found, and on seeded changes to their seeds.

use std::path::Path;

use fuzz::TARGETS;
use geoschema::strategies::seeded;
use proptest::prelude::*;
use proptest::sample::{Index, select};

#[test]
fn changed_seeds_cause_no_fault() {
    for target in TARGETS {
        let changes = prop::collection::vec(any::<(Index, u8)>(), 0..4);
        proptest!(seeded(100), |(mut input in select((target.seeds)()), changes in changes)| {
            changes.iter().for_each(|(place, byte)| *place.get_mut(&mut input) = *byte);
            (target.run)(&input);
        });
    }
}

#[test]
fn findings_stay_mended() {
    let findings = Path::new(env!("CARGO_MANIFEST_DIR")).join("findings");
    for entry in findings.read_dir().unwrap().map(Result::unwrap) {
        let name = entry.file_name().into_string().unwrap();
        let target = TARGETS.iter().find(|target| name.starts_with(target.name)).unwrap();
        (target.run)(&std::fs::read(entry.path()).unwrap());
    }
}
