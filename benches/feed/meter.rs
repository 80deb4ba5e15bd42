//! The processor time and the heap of this thread, which other work on the machine hardly moves.

use std::alloc::{GlobalAlloc, Layout, System};
use std::cell::Cell;

use crate::support::thread_cpu_seconds;

thread_local! {
    /// The bytes in use, and their peak.
    static HEAP: Cell<(isize, isize)> = const { Cell::new((0, 0)) };
}

struct Counting;

#[global_allocator]
static ALLOCATOR: Counting = Counting;

fn count(bytes: isize) {
    let (used, peak) = HEAP.get();
    HEAP.set((used + bytes, peak.max(used + bytes)));
}

// SAFETY: every call goes on to the system's allocator unchanged.
unsafe impl GlobalAlloc for Counting {
    unsafe fn alloc(&self, layout: Layout) -> *mut u8 {
        count(layout.size() as isize);
        unsafe { System.alloc(layout) }
    }

    unsafe fn dealloc(&self, pointer: *mut u8, layout: Layout) {
        count(-(layout.size() as isize));
        unsafe { System.dealloc(pointer, layout) }
    }

    unsafe fn realloc(&self, pointer: *mut u8, layout: Layout, size: usize) -> *mut u8 {
        count(size as isize - layout.size() as isize);
        unsafe { System.realloc(pointer, layout, size) }
    }
}

pub struct Cost {
    pub ms: f64,
    /// Megabytes that stay in use, and the most that were, beyond those before.
    pub kept: f64,
    pub peak: f64,
}

pub fn measure<T>(work: impl FnOnce() -> T) -> (T, Cost) {
    let ((before, _), started) = (HEAP.get(), thread_cpu_seconds());
    HEAP.set((before, before));
    let result = work();
    let [kept, peak] = <[isize; 2]>::from(HEAP.get()).map(|it| (it - before) as f64 / 1e6);
    (result, Cost { ms: (thread_cpu_seconds() - started) * 1e3, kept, peak })
}
