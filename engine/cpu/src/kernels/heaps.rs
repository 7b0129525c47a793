//! What glibc's allocator does with memory that has been freed.

use std::sync::atomic::{AtomicBool, Ordering};

/// The free bytes from which a heap shrinks, those from which a block gets pages of its own, and those that a heap grows ahead by.
const WHILE_UNKNOWN: [i32; 3] = [1 << 23, 1 << 22, AHEAD];
const LARGE: [i32; 3] = [1 << 18, 1 << 20, 1 << 17];
const SMALL: [i32; 3] = [1 << 27, 1 << 25, AHEAD];
const AHEAD: i32 = 1 << 26;

/// Whether the program has left the allocator's settings to us.
static IS_OURS: AtomicBool = AtomicBool::new(false);

/// Gives freed memory back to the system. Large fields have pages of their own, and would not reuse it.
pub(crate) fn return_free_memory() {
    #[cfg(all(target_os = "linux", target_env = "gnu"))]
    // SAFETY: the function has no conditions.
    unsafe {
        libc::malloc_trim(0);
    }
}

/// Keeps each thread's heap from holding on to many megabytes that were freed, which matters for a
/// large body. It changes glibc's allocator for the whole process, so it is for a program to call:
/// the `piola` command does, and the library never.
pub fn limit_heaps() {
    IS_OURS.store(true, Ordering::Relaxed);
    set_thresholds(WHILE_UNKNOWN);
    grow_in_large_pages();
}

/// Lets the main heap take large pages at first, since small ones cost a short run a sixth of its time.
fn grow_in_large_pages() {
    #[cfg(all(target_os = "linux", target_env = "gnu"))]
    // SAFETY: `sbrk(0)` only reads the end of the heap, and the advice changes no contents.
    unsafe {
        let start = libc::sbrk(0);
        drop(std::hint::black_box(Vec::<u8>::with_capacity(1 << 18)));
        libc::madvise(
            start,
            libc::sbrk(0).addr().saturating_sub(start.addr()),
            libc::MADV_HUGEPAGE,
        );
        // The large page that the heap has begun in stays small, so the rest of it is skipped.
        let begun = start.addr() + (1 << 18);
        std::hint::black_box(Vec::<u8>::with_capacity(
            begun.next_multiple_of(1 << 21) - start.addr(),
        ))
        .leak();
    }
}

/// After [`limit_heaps`], suits the allocator to a body. A small one would spend a tenth of its time on new pages.
pub(crate) fn suit_heaps(is_large: bool) {
    set_thresholds(if is_large { LARGE } else { SMALL });
}

fn set_thresholds([_kept, _mapped, _ahead]: [i32; 3]) {
    if IS_OURS.load(Ordering::Relaxed) {
        #[cfg(all(target_os = "linux", target_env = "gnu"))]
        // SAFETY: the function has no conditions.
        unsafe {
            libc::mallopt(libc::M_TRIM_THRESHOLD, _kept);
            libc::mallopt(libc::M_MMAP_THRESHOLD, _mapped);
            libc::mallopt(libc::M_TOP_PAD, _ahead);
        }
    }
}
