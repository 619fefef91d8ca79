//! All that this crate keeps for each thread.

use std::cell::Cell;

use crate::lock::{HeldLocks, TiedPolls};
use crate::publish::Hazards;
use crate::support::{Chain, with_local};
use crate::vocabulary::CancellerCells;

/// A fire that is running on this thread, as the fires inside it see it.
#[derive(Clone)]
pub(crate) struct Nesting {
    /// The address of its bus.
    bus: usize,
    /// The failures of the fires inside it.
    pub failures: Cell<u32>,
    /// Whether a fire of its bus has gone too deep inside it.
    is_exhausted: Cell<bool>,
}

impl Nesting {
    #[inline(always)]
    pub fn new(bus: usize) -> Self {
        Self { bus, failures: Cell::new(0), is_exhausted: Cell::new(false) }
    }
}

/// It has no destructor, so it can be used for as long as its thread runs.
pub(crate) struct Thread {
    /// An async fire is here for the length of each poll, so this follows a chain of fires wherever that is polled.
    fires: Chain<Nesting>,
    pub hazards: Hazards,
    pub locks: HeldLocks,
    pub cancellers: CancellerCells,
    pub tied_polls: TiedPolls,
    /// How many calls of error handlers are under way.
    pub reports: Cell<u8>,
}

/// Hands the thread's memory on to later threads when it is dropped.
struct AtExit;

impl Drop for AtExit {
    fn drop(&mut self) {
        Thread::with(|thread| {
            thread.hazards.give_back();
            thread.cancellers.give_back();
        });
    }
}

#[cfg(not(event_loom))]
std::thread_local!(static THREAD: Thread = const { Thread::new() });
#[cfg(event_loom)]
loom::thread_local!(static THREAD: Thread = Thread::new());

impl Thread {
    const fn new() -> Self {
        Self {
            fires: Chain::new(),
            hazards: Hazards::new(),
            locks: HeldLocks::new(),
            cancellers: CancellerCells::new(),
            tied_polls: TiedPolls::new(),
            reports: Cell::new(0),
        }
    }

    #[inline(always)]
    pub fn with<R>(body: impl FnOnce(&Self) -> R) -> R {
        with_local(&THREAD, body)
    }

    /// Runs `body` with `fire` as the innermost one, and tells it whether there is another around that.
    #[inline(always)]
    pub fn with_fire<R>(fire: Nesting, body: impl FnOnce(&Self, &Nesting, bool) -> R) -> R {
        Self::with(
            #[inline(always)]
            move |thread| {
                let is_nested: bool = !thread.fires.is_empty();
                thread.fires.with(
                    fire,
                    #[inline(always)]
                    move |fire| body(thread, fire, is_nested),
                )
            },
        )
    }

    /// Whether this thread has fired before, and is in no fire now.
    #[inline(always)]
    pub fn is_idle(&self) -> bool {
        self.fires.is_empty() && self.hazards.has_blocks()
    }

    /// Makes the only allocations that a thread's fires need, unless that is done or the thread is ending.
    #[inline(always)]
    pub fn prepare(&self) {
        if !self.hazards.has_blocks() {
            self.acquire_memory();
        }
    }

    #[cold]
    fn acquire_memory(&self) {
        std::thread_local!(static AT_EXIT: AtExit = const { AtExit });
        // loom runs thread-local destructors after a model's statics are gone.
        if cfg!(event_loom) || AT_EXIT.try_with(|_| ()).is_ok() {
            self.hazards.acquire();
            self.cancellers.acquire();
        }
    }

    /// `false` if the innermost fire, which is one of `bus`, is too deep in fires of that bus, or if another has been
    /// inside the same outermost one.
    #[inline(always)]
    pub fn may_nest(&self, bus: usize, max_depth: usize) -> bool {
        let mut room: usize = max_depth;
        let obstacle: Option<()> = self.fires.find_map(|fire| {
            let is_too_deep: bool = fire.bus == bus && (room == 0 || fire.is_exhausted.get());
            room = room.wrapping_sub(usize::from(fire.bus == bus));
            is_too_deep.then_some(())
        });
        if obstacle.is_some() {
            self.exhaust(bus);
        }
        obstacle.is_none()
    }

    #[cold]
    fn exhaust(&self, bus: usize) {
        self.fires.for_each(|fire| fire.is_exhausted.set(fire.is_exhausted.get() || fire.bus == bus));
    }

    /// Tells the fires around the innermost one of its failure.
    pub fn count_failure_in_outer_fires(&self) {
        let mut is_outer: bool = false;
        self.fires.for_each(|fire| {
            fire.failures.set(fire.failures.get().saturating_add(u32::from(is_outer)));
            is_outer = true;
        });
    }

    /// The failures of the fires inside the innermost one.
    pub fn nested_failures(&self) -> u32 {
        self.fires.find_map(|fire| Some(fire.failures.get())).unwrap_or(0)
    }
}
