//! glibc keeps small blocks in a heap for each thread, and what one has freed is of no use to the others.
//! With a wide table's arrays that is megabytes a thread.

#![allow(unsafe_code)]

/// With fewer heaps than this, threads wait for each other.
const LEAST: u64 = 4;
const BYTES_FOR_EACH: u64 = 16 << 20;

/// Makes the threads that start from now on share as many heaps as `memory` has room for.
pub(crate) fn limit(memory: u64) {
    let heaps = (memory / BYTES_FOR_EACH).max(LEAST).try_into().unwrap_or(libc::c_int::MAX);
    // SAFETY: it takes two numbers, and changes only which heap a new thread gets.
    unsafe { libc::mallopt(libc::M_ARENA_MAX, heaps) };
}
