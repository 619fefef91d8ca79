//! An asymmetric fence: free for fires, paid for by whoever changes the bus.
//!
//! A [`heavy`] fence orders against a [`light`] one as two `SeqCst` fences would, provided that [`light_is_enough`].
//! Otherwise readers must use [`full`]. The `membarrier` crate checks its strategy on every light fence and cannot
//! be asked for it up front, which is why this is written here.

use crate::sync::atomic::{Ordering::SeqCst, fence};

#[inline]
pub(super) fn full() {
    fence(SeqCst);
}

#[cfg(all(target_os = "linux", not(event_loom), not(miri)))]
mod imp {
    use std::sync::atomic::{Ordering::SeqCst, compiler_fence};
    use std::sync::{Once, OnceLock};

    // From linux/membarrier.h.
    const PRIVATE_EXPEDITED: libc::c_int = 1 << 3;
    const REGISTER_PRIVATE_EXPEDITED: libc::c_int = 1 << 4;

    fn membarrier(command: libc::c_int) -> bool {
        // SAFETY: the call takes three integers and touches no memory.
        unsafe { libc::syscall(libc::SYS_membarrier, command, 0, 0) == 0 }
    }

    pub fn light_is_enough() -> bool {
        static AVAILABLE: OnceLock<bool> = OnceLock::new();
        *AVAILABLE.get_or_init(|| membarrier(REGISTER_PRIVATE_EXPEDITED) && membarrier(PRIVATE_EXPEDITED))
    }

    #[inline(always)]
    pub fn light() {
        compiler_fence(SeqCst);
    }

    /// Returns `false` if the call was forbidden after readers came to rely on it.
    pub fn heavy() -> bool {
        static WARNING: Once = Once::new();
        super::full();
        let done = !light_is_enough() || membarrier(PRIVATE_EXPEDITED);
        if !done {
            WARNING.call_once(|| {
                crate::report::log(format_args!(
                    "the membarrier system call has stopped working, so unregistered listeners are no longer freed; \
                     allow it in the sandbox, or forbid it before the first bus is made"
                ));
            });
        }
        done
    }
}

#[cfg(not(all(target_os = "linux", not(event_loom), not(miri))))]
mod imp {
    pub fn light_is_enough() -> bool {
        true
    }

    #[inline(always)]
    pub fn light() {
        super::full();
    }

    pub fn heavy() -> bool {
        super::full();
        true
    }
}

pub(super) use imp::{heavy, light, light_is_enough};
