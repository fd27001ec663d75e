//! The functions that JavaScript gives the module.
#![allow(unsafe_code, reason = "declaring an import is unsafe")]

// SAFETY: `web/src/instance.ts` gives both with these signatures, and they touch none of the module's memory.
#[cfg(target_family = "wasm")]
#[link(wasm_import_module = "host")]
unsafe extern "C" {
    /// Projects a point of the data, and returns its longitude or NaN.
    safe fn longitude(x: f64, y: f64) -> f64;
    /// The latitude of the last point.
    safe fn latitude() -> f64;
}

#[cfg(target_family = "wasm")]
pub(crate) fn to_degrees([x, y]: [f64; 2]) -> Option<[f64; 2]> {
    Some([longitude(x, y), latitude()])
}

/// The workspace's checks build this crate for the machine that they run on, where there is no host.
#[cfg(not(target_family = "wasm"))]
pub(crate) fn to_degrees(_: [f64; 2]) -> Option<[f64; 2]> {
    None
}
