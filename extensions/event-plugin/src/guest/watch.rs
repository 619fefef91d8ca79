//! What keeps a running guest from taking all of the host's time or stack.

use std::cell::Cell;
use std::time::Duration;

use super::GuestError;
use crate::PluginError;

const TICK: Duration = Duration::from_millis(5);

/// After how many ticks a call has surely had `limit`. The first tick may be about to come, so it does not count.
pub fn ticks(limit: Duration) -> u64 {
    u64::from(u32::try_from(limit.as_millis()).unwrap_or(u32::MAX)) / TICK.as_millis() as u64 + 2
}

/// Each nested call may use a few hundred KiB of the thread's stack.
const MAX_NESTED: u8 = 4;

/// Calls `tick` every 5 ms, on a thread of its own, until it returns `false`.
///
/// # Errors
///
/// If the thread cannot be started.
pub fn start_ticker(mut tick: impl FnMut() -> bool + Send + 'static) -> Result<(), PluginError> {
    let run = move || {
        while tick() {
            std::thread::sleep(TICK);
        }
    };
    std::thread::Builder::new()
        .name("guest-ticker".into())
        .spawn(run)
        .map(drop)
        .map_err(|error| PluginError::Host(error.to_string()))
}

/// Runs a call into a guest, unless this thread is already inside four, of whichever plugins and languages.
///
/// # Errors
///
/// If it is, or the call fails.
pub fn nested<R>(call: impl FnOnce() -> Result<R, GuestError>) -> Result<R, GuestError> {
    thread_local!(static DEPTH: Cell<u8> = const { Cell::new(0) });
    struct Leave;
    impl Drop for Leave {
        fn drop(&mut self) {
            DEPTH.set(DEPTH.get() - 1);
        }
    }

    if DEPTH.get() == MAX_NESTED {
        return Err(GuestError::blameless(format_args!(
            "calls into sandboxed plugins nest more than {MAX_NESTED} deep"
        )));
    }
    DEPTH.set(DEPTH.get() + 1);
    let _leave = Leave;
    call()
}
