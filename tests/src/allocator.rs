//! An allocator that counts.

use std::alloc::{GlobalAlloc, Layout, System};
use std::cell::Cell;
use std::sync::atomic::{AtomicUsize, Ordering::Relaxed};

thread_local!(static ALLOCATIONS: Cell<usize> = const { Cell::new(0) });
static LIVE: AtomicUsize = AtomicUsize::new(0);
static PEAK: AtomicUsize = AtomicUsize::new(0);

/// The system allocator, counting. A test binary names it as its `#[global_allocator]`.
pub struct Counting;

// SAFETY: every call goes to the system allocator unchanged.
unsafe impl GlobalAlloc for Counting {
    unsafe fn alloc(&self, layout: Layout) -> *mut u8 {
        ALLOCATIONS.set(ALLOCATIONS.get() + 1);
        PEAK.fetch_max(LIVE.fetch_add(layout.size(), Relaxed) + layout.size(), Relaxed);
        // SAFETY: the caller's promises are passed on.
        unsafe { System.alloc(layout) }
    }

    unsafe fn dealloc(&self, pointer: *mut u8, layout: Layout) {
        LIVE.fetch_sub(layout.size(), Relaxed);
        // SAFETY: the caller's promises are passed on.
        unsafe { System.dealloc(pointer, layout) }
    }
}

/// How often this thread allocated during `body`.
pub fn allocations(body: impl FnOnce()) -> usize {
    assert!(live_bytes() > 0, "`Counting` is not the global allocator");
    let before = ALLOCATIONS.get();
    body();
    ALLOCATIONS.get() - before
}

/// The bytes that the whole process has allocated and not freed.
pub fn live_bytes() -> usize {
    LIVE.load(Relaxed)
}

/// How far [`live_bytes`] rose during `body`.
pub fn peak_bytes(body: impl FnOnce()) -> usize {
    let before = live_bytes();
    assert!(before > 0, "`Counting` is not the global allocator");
    PEAK.store(before, Relaxed);
    body();
    PEAK.load(Relaxed) - before
}
