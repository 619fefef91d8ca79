//! Listing, tracing and timing a bus's handlers.

use std::time::Duration;

use crate::fire::{Fireable, NEEDS_STATE};
use crate::{Event, EventBus, HandlerInfo, Timing, Trace};

/// # Listing, tracing and timing
impl EventBus {
    /// How many handlers are registered.
    pub fn handler_count(&self) -> usize {
        self.registry().handlers().count()
    }

    /// Every handler, in the order of registration. [`explain`](Self::explain) gives the running order.
    pub fn handlers(&self) -> Vec<HandlerInfo> {
        self.registry().handlers().map(|handler| handler.info().clone()).collect()
    }

    /// Like [`fire`](Self::fire), but records every handler's turn. This allocates.
    ///
    /// ```
    /// # use event_registry::prelude::*;
    /// # #[derive(Event, Cancellable)]
    /// # struct Chat { cancelled: bool }
    /// let bus = EventBus::new();
    /// bus.on::<Chat>().name("mute").handle(|chat| chat.cancel())?;
    /// let trace = bus.fire_traced(&mut Chat { cancelled: false });
    /// assert!(trace.steps[0].cancelled_after);
    /// println!("{trace}");
    /// # Ok::<(), event_registry::RegisterError>(())
    /// ```
    pub fn fire_traced<E: Event>(&self, event: &mut E) -> Trace {
        const { assert!(!E::__NEEDS_STATE, "{}", NEEDS_STATE) };
        let mut trace = Trace::default();
        self.firing(event).trace(&mut trace).run();
        trace
    }

    /// Starts to time every handler call. One that takes longer than `slow` is reported to the error handler, as
    /// [`FailureKind::Slow`](crate::FailureKind::Slow).
    pub fn start_timing(&self, slow: Option<Duration>) {
        self.0.set_timed(true, slow);
    }

    /// Stops timing, after which fires are as fast as before. The figures stay.
    pub fn stop_timing(&self) {
        self.0.set_timed(false, None);
    }

    /// The figures of every registered handler, the greatest total first.
    pub fn timings(&self) -> Vec<Timing> {
        let mut timings: Vec<Timing> = self.registry().handlers().map(|handler| handler.timing()).collect();
        timings.sort_by_key(|timing| std::cmp::Reverse(timing.total));
        timings
    }

    /// Sets every handler's figures to zero.
    pub fn reset_timings(&self) {
        self.registry().handlers().for_each(|handler| handler.reset_timing());
    }
}
