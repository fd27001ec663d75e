//! Runs the target that `FUZZ_TARGET` names under libFuzzer: see `cargo xtask fuzz`.

#![no_main]
#![allow(missing_docs, reason = "the macro exports libFuzzer's entry points")]

use std::sync::LazyLock;

static TARGET: LazyLock<&fuzz::Target> = LazyLock::new(|| {
    // The readers turn a dependency's panic into an error, which is fine. Ours is a finding even then.
    std::panic::set_hook(Box::new(|panic| {
        let file = panic.location().map_or("", |location| location.file());
        eprintln!("{panic}");
        if file.starts_with("crates") || file.starts_with("fuzz") {
            std::process::abort();
        }
    }));
    let name = std::env::var("FUZZ_TARGET").expect("FUZZ_TARGET is set");
    fuzz::TARGETS.iter().find(|target| target.name == name).expect("the target exists")
});

libfuzzer_sys::fuzz_target!(|data: &[u8]| (TARGET.run)(data));
