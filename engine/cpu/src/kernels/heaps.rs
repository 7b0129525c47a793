//! What glibc's allocator does with memory that has been freed.

use std::sync::atomic::{AtomicBool, Ordering};

/// Whether the program has left the allocator's settings to us.
static IS_OURS: AtomicBool = AtomicBool::new(false);

/// Gives freed memory back to the system. Fields have pages of their own, and would not reuse it.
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
    suit_heaps(true);
}

/// After [`limit_heaps`], a small body keeps what it frees all the same. It would spend a tenth of its time on new pages.
pub(crate) fn suit_heaps(is_large: bool) {
    let [_kept, _mapped] = if is_large { [1 << 18, 1 << 20] } else { [1 << 27, 1 << 25] };
    if IS_OURS.load(Ordering::Relaxed) {
        #[cfg(all(target_os = "linux", target_env = "gnu"))]
        // SAFETY: the function has no conditions.
        unsafe {
            libc::mallopt(libc::M_TRIM_THRESHOLD, _kept);
            libc::mallopt(libc::M_MMAP_THRESHOLD, _mapped);
        }
    }
}
