//! An asymmetric fence: free for fires, paid for by whoever changes the bus.
//!
//! A [`heavy`] fence orders against a [`light`] one as two `SeqCst` fences would. Where the system cannot do that,
//! both are full fences. The `membarrier` crate is not used because it ends the process if the call stops working.

#![allow(unsafe_code)]

use crate::support::sync::atomic::{Ordering::SeqCst, fence};

#[cfg(all(target_os = "linux", not(event_loom), not(miri)))]
mod imp {
    use std::sync::Once;
    use std::sync::atomic::Ordering::{Relaxed, SeqCst};
    use std::sync::atomic::{AtomicBool, compiler_fence, fence};
    use std::time::Duration;

    use crate::support::{log, seldom};

    // From linux/membarrier.h.
    const PRIVATE_EXPEDITED: libc::c_int = 1 << 3;
    const REGISTER_PRIVATE_EXPEDITED: libc::c_int = 1 << 4;

    /// A store stays unseen by other processors for microseconds at most, and never past a timer interrupt.
    const UNTIL_STORES_ARE_SEEN: Duration = Duration::from_millis(100);

    /// Whether light fences are left to the system call. It is set once at most, and cleared once at most.
    static ASYMMETRIC: AtomicBool = AtomicBool::new(false);

    fn membarrier(command: libc::c_int) -> bool {
        // SAFETY: the call takes three integers and touches no memory.
        unsafe { libc::syscall(libc::SYS_membarrier, command, 0, 0) == 0 }
    }

    /// Finds out what the system can do, which may take milliseconds. Returns whether the call worked at that time.
    pub fn prepare() -> bool {
        static WORKED: std::sync::OnceLock<bool> = std::sync::OnceLock::new();
        *WORKED.get_or_init(|| {
            let works: bool = membarrier(REGISTER_PRIVATE_EXPEDITED) && membarrier(PRIVATE_EXPEDITED);
            ASYMMETRIC.store(works, SeqCst);
            works
        })
    }

    #[inline(always)]
    pub fn light() {
        compiler_fence(SeqCst);
        if !ASYMMETRIC.load(Relaxed) {
            seldom();
            fence(SeqCst);
        }
        compiler_fence(SeqCst);
    }

    pub fn fence_other_threads() {
        static FALLBACK: Once = Once::new();
        if prepare() && (FALLBACK.is_completed() || !membarrier(PRIVATE_EXPEDITED)) {
            FALLBACK.call_once(|| {
                ASYMMETRIC.store(false, SeqCst);
                log(format_args!(
                    "the membarrier system call has stopped working, so fires use full fences from now on, which is \
                     slower; allow it in the sandbox"
                ));
                // Threads that have just passed a light fence can no longer be reached, only waited for.
                std::thread::sleep(UNTIL_STORES_ARE_SEEN);
            });
        }
    }
}

#[cfg(all(windows, not(event_loom), not(miri)))]
mod imp {
    use std::sync::atomic::{Ordering::SeqCst, compiler_fence};

    // SAFETY: this is its signature on every Windows that Rust supports, and it has no preconditions.
    #[link(name = "kernel32")]
    unsafe extern "system" {
        safe fn FlushProcessWriteBuffers();
    }

    pub fn prepare() -> bool {
        true
    }

    #[inline(always)]
    pub fn light() {
        compiler_fence(SeqCst);
    }

    pub fn fence_other_threads() {
        FlushProcessWriteBuffers();
    }
}

#[cfg(not(all(any(target_os = "linux", windows), not(event_loom), not(miri))))]
mod imp {
    pub fn prepare() -> bool {
        false
    }

    #[inline(always)]
    pub fn light() {
        super::fence(super::SeqCst);
    }

    pub fn fence_other_threads() {}
}

pub(crate) use imp::{light, prepare};

pub(crate) fn heavy() {
    fence(SeqCst);
    imp::fence_other_threads();
}
