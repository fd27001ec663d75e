//! Large buffers come from one heap on huge pages, which all threads share.
//!
//! The system's allocator hands such memory back and faults it in again 4 KiB at a time, which takes a
//! third of a conversion. Those that keep a heap for each thread would break the bound on memory.

#![allow(unsafe_code)]

use std::alloc::{GlobalAlloc, Layout, System};
use std::ptr::null_mut;
use std::sync::{Mutex, MutexGuard, PoisonError};

use dlmalloc::Dlmalloc;

/// A block of at least this many bytes comes from the shared heap. Smaller blocks are too many for one lock.
/// A wide table's arrays are above this size on purpose: among the system's small blocks, which outlive them,
/// their memory could not be reused.
const LEAST_SHARED: usize = 2 << 10;
/// A block of at least this many bytes gets a mapping of its own, which can grow in place and is resident
/// only where it is used.
const LEAST_MAPPED: usize = 16 << 20;
const SEGMENT: usize = 64 << 20;
const PAGE: usize = 4096;

#[global_allocator]
static ALLOCATOR: BySize = BySize(Mutex::new(Dlmalloc::new_with_allocator(HugePages)));

/// Maps `size` bytes of zeroed memory, or returns null.
fn map(size: usize) -> *mut u8 {
    let (access, flags) =
        (libc::PROT_READ | libc::PROT_WRITE, libc::MAP_PRIVATE | libc::MAP_ANONYMOUS);
    // SAFETY: a new anonymous mapping overlaps nothing, and advice changes no contents.
    unsafe {
        let start = libc::mmap(null_mut(), size, access, flags, -1, 0);
        if start == libc::MAP_FAILED {
            return null_mut();
        }
        libc::madvise(start, size, libc::MADV_HUGEPAGE);
        start.cast()
    }
}

struct HugePages;

// SAFETY: `alloc` gives null or a new mapping of at least the size asked for, and only `free` ends one.
unsafe impl dlmalloc::Allocator for HugePages {
    fn alloc(&self, size: usize) -> (*mut u8, usize, u32) {
        (map(size.max(SEGMENT)), size.max(SEGMENT), 0)
    }

    fn remap(&self, _: *mut u8, _: usize, _: usize, _: bool) -> *mut u8 {
        null_mut()
    }

    fn free_part(&self, _: *mut u8, _: usize, _: usize) -> bool {
        false
    }

    fn free(&self, start: *mut u8, size: usize) -> bool {
        // SAFETY: the heap frees only whole mappings of ours that hold no block.
        unsafe { libc::munmap(start.cast(), size) == 0 }
    }

    fn can_release_part(&self, _: u32) -> bool {
        false
    }

    fn allocates_zeros(&self) -> bool {
        true
    }

    fn page_size(&self) -> usize {
        PAGE
    }
}

#[derive(PartialEq)]
enum Home {
    System,
    Shared,
    Mapped,
}

fn home(size: usize, align: usize) -> Home {
    match size {
        _ if align > PAGE => Home::System,
        ..LEAST_SHARED => Home::System,
        LEAST_SHARED..LEAST_MAPPED => Home::Shared,
        _ => Home::Mapped,
    }
}

struct BySize(Mutex<Dlmalloc<HugePages>>);

impl BySize {
    fn heap(&self) -> MutexGuard<'_, Dlmalloc<HugePages>> {
        self.0.lock().unwrap_or_else(PoisonError::into_inner)
    }
}

// SAFETY: a block's home follows from its layout, which callers repeat, so each block goes back to where
// it came from. No home allocates through this allocator, and neither does the lock.
unsafe impl GlobalAlloc for BySize {
    #[inline]
    unsafe fn alloc(&self, layout: Layout) -> *mut u8 {
        // SAFETY: the layout is the caller's, and a mapping is aligned to a page.
        unsafe {
            match home(layout.size(), layout.align()) {
                Home::System => System.alloc(layout),
                Home::Shared => self.heap().malloc(layout.size(), layout.align()),
                Home::Mapped => map(layout.size()),
            }
        }
    }

    #[inline]
    unsafe fn alloc_zeroed(&self, layout: Layout) -> *mut u8 {
        // SAFETY: the bytes written are those of the new block.
        unsafe {
            let block = self.alloc(layout);
            if !block.is_null() && home(layout.size(), layout.align()) != Home::Mapped {
                block.write_bytes(0, layout.size());
            }
            block
        }
    }

    #[inline]
    unsafe fn dealloc(&self, block: *mut u8, layout: Layout) {
        // SAFETY: the caller vouches that the block was allocated here with this layout.
        unsafe {
            match home(layout.size(), layout.align()) {
                Home::System => System.dealloc(block, layout),
                Home::Shared => self.heap().free(block, layout.size(), layout.align()),
                Home::Mapped => _ = libc::munmap(block.cast(), layout.size()),
            }
        }
    }

    unsafe fn realloc(&self, block: *mut u8, layout: Layout, size: usize) -> *mut u8 {
        let (old, align) = (layout.size(), layout.align());
        // SAFETY: as for `dealloc`, and the caller vouches that `size` makes a layout with this alignment.
        // A copy reads no more than either block has.
        unsafe {
            match (home(old, align), home(size, align)) {
                (Home::System, Home::System) => System.realloc(block, layout, size),
                (Home::Mapped, Home::Mapped) => {
                    let moved = libc::mremap(block.cast(), old, size, libc::MREMAP_MAYMOVE);
                    if moved == libc::MAP_FAILED { null_mut() } else { moved.cast() }
                }
                // Growing may copy, which must not happen under the lock.
                (Home::Shared, Home::Shared) if size <= old => {
                    self.heap().realloc(block, old, align, size)
                }
                _ => {
                    let new = self.alloc(Layout::from_size_align_unchecked(size, align));
                    if !new.is_null() {
                        new.copy_from_nonoverlapping(block, old.min(size));
                        self.dealloc(block, layout);
                    }
                    new
                }
            }
        }
    }
}

#[test]
fn a_block_keeps_its_bytes_from_home_to_home() {
    let sizes = [10, LEAST_SHARED, 9 * LEAST_SHARED, LEAST_MAPPED, 3 * LEAST_MAPPED];
    let mut block = vec![7u8; 10];
    for size in sizes.into_iter().chain(sizes.into_iter().rev()) {
        let kept = block.len().min(size);
        block.resize(size, 7);
        block.shrink_to_fit();
        assert!(block[..kept] == vec![7; kept]);
        assert!(vec![0u8; size].chunks(PAGE).all(|page| page == &[0; PAGE][..page.len()]));
    }
}
