//! A bus's settings.

use std::fmt;
use std::num::NonZeroUsize;
use std::sync::Arc;

use event_core::engine;

use crate::{EventBus, EventType, Failure, FailureKind};

/// # Failures and settings
impl EventBus {
    /// Sets what is told of each failure, at once and on the thread where it happened. Until then they go to standard
    /// error.
    ///
    /// It may use the bus. If it panics, or is four calls deep in failures of its own fires, standard error is told.
    pub fn set_error_handler(&self, handler: impl Fn(&Failure) + Send + Sync + 'static) {
        self.0.set_error_handler(Arc::new(handler));
    }

    /// Tells the error handler of a problem in an extension, as [`FailureKind::Extension`].
    pub fn report(&self, event: Option<&'static EventType>, problem: impl fmt::Display) {
        self.0.report(event, None, FailureKind::Extension(problem.to_string()));
    }

    /// Sets how many fires of this bus may run inside one another, 64 at first. The stack has to hold them.
    pub fn set_max_depth(&self, depth: NonZeroUsize) {
        self.0.set_max_depth(depth);
    }

    /// Makes every handler's failure cancel the event, as its `cancel_on_failure` option would. Monitors and `detached`
    /// handlers still have no say.
    pub fn set_cancel_on_failure(&self, cancel: bool) {
        self.0.set_cancel_on_failure(cancel);
    }

    #[doc(hidden)]
    pub fn __cancels_on_failure(&self) -> bool {
        self.0.cancels_on_failure()
    }

    /// With `false`, a handler's panic ends its fire and reaches whoever fired, with its payload. The bus stays usable.
    /// Use it in tests, and where a program must not go on after a handler has broken off.
    ///
    /// ```should_panic
    /// # use event_registry::prelude::*;
    /// #[derive(Event)]
    /// struct Damage(u32);
    ///
    /// let bus = EventBus::new();
    /// bus.set_catch_panics(false);
    /// bus.on::<Damage>().observe(|damage| assert!(damage.0 < 100)).unwrap();
    /// bus.fire(&mut Damage(250));
    /// ```
    ///
    /// A fire that a plugin or a background task makes has no caller for a panic to reach. There the panic is reported
    /// as a failure, and cancels the event as if the handler had `cancel_on_failure`.
    pub fn set_catch_panics(&self, catch: bool) {
        self.0.set_catch_panics(catch);
    }

    #[doc(hidden)]
    pub fn __catches_panics(&self) -> bool {
        self.0.catches_panics()
    }

    /// Sets where `detached` handlers run, such as a thread pool. The spawner is called inside the fire and should
    /// not wait; a job that it drops is reported as a failure.
    ///
    /// ```
    /// # use event_registry::prelude::*;
    /// EventBus::new().set_spawner(|job| drop(std::thread::spawn(move || job.run())));
    /// ```
    pub fn set_spawner(&self, spawner: impl Fn(Job) + Send + Sync + 'static) {
        self.0.set_spawner(Arc::new(move |job| spawner(Job(job))));
    }
}

/// One call of a `detached` handler; see [`EventBus::set_spawner`].
#[must_use = "a job that is dropped is reported as a failure"]
pub struct Job(engine::Job);

impl Job {
    /// Calls the handler. Its failure goes to the error handler.
    pub fn run(self) {
        (self.0)();
    }
}

impl fmt::Debug for Job {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str("Job")
    }
}
