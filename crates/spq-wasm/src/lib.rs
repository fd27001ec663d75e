//! The reader as a WebAssembly module. One instance holds one table, and `web/src/instance.ts` talks to it.
//!
//! A panic cannot be caught here, and leaves an instance unusable. Instances that share nothing can simply be replaced,
//! which is why this has a small interface of its own in `exports`, and not wasm-bindgen's one instance for a page.

mod error;
mod exports;
mod host;
mod job;
mod map;
mod output;
mod properties;
mod query;
mod reply;
mod session;
