//! The allocator of any library that links this crate. Reads take their memory from mimalloc, and writes from the system.
//!
//! glibc hands a table's memory back and faults it in again 4 KiB at a time, which takes a third of a large read.
//! In a small read, its `malloc` and `free` take a quarter of the time. mimalloc is faster at both, but it keeps memory
//! for each thread, which would break the writer's bound.

#![allow(unsafe_code, reason = "a global allocator")]

use std::alloc::{GlobalAlloc, Layout, System};
use std::sync::LazyLock;
use std::sync::atomic::{AtomicUsize, Ordering::Relaxed};

use mimalloc::MiMalloc;

/// How many jobs are running that have a bound on their memory.
static BOUNDED: AtomicUsize = AtomicUsize::new(0);

/// Whether the user has asked for the system's allocator throughout, since Valgrind and the sanitizers see no other.
static IS_SYSTEM_ASKED: LazyLock<bool> = LazyLock::new(|| {
    // SAFETY: the name is a C string, and the value is not read. `std::env` would allocate.
    !unsafe { libc::getenv(c"SPQ_SYSTEM_ALLOCATOR".as_ptr()) }.is_null()
});

#[global_allocator]
static ALLOCATOR: ByJob = ByJob;

/// Runs `work` with the system's allocator, on all threads.
pub fn bounded<T>(work: impl FnOnce() -> T) -> T {
    struct Running;
    impl Drop for Running {
        fn drop(&mut self) {
            BOUNDED.fetch_sub(1, Relaxed);
        }
    }
    BOUNDED.fetch_add(1, Relaxed);
    let _running = Running;
    work()
}

fn current() -> &'static dyn GlobalAlloc {
    if BOUNDED.load(Relaxed) > 0 || *IS_SYSTEM_ASKED { &System } else { &MiMalloc }
}

fn owner(block: *mut u8) -> &'static dyn GlobalAlloc {
    // SAFETY: it only looks the address up, and takes any.
    if unsafe { mimalloc::sys::mi_any_heap_contains(block.cast()) } { &MiMalloc } else { &System }
}

struct ByJob;

// SAFETY: each call is passed on unchanged, and a block goes back to the allocator that has its address.
unsafe impl GlobalAlloc for ByJob {
    unsafe fn alloc(&self, layout: Layout) -> *mut u8 {
        // SAFETY: see above.
        unsafe { current().alloc(layout) }
    }

    unsafe fn alloc_zeroed(&self, layout: Layout) -> *mut u8 {
        // SAFETY: see above.
        unsafe { current().alloc_zeroed(layout) }
    }

    unsafe fn dealloc(&self, block: *mut u8, layout: Layout) {
        // SAFETY: see above.
        unsafe { owner(block).dealloc(block, layout) }
    }

    unsafe fn realloc(&self, block: *mut u8, layout: Layout, size: usize) -> *mut u8 {
        // SAFETY: see above.
        unsafe { owner(block).realloc(block, layout, size) }
    }
}
