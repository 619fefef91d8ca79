//! What a handler can ask about its fire.

use std::any::Any;
use std::borrow::Cow;
use std::fmt;

use event_core::engine::Frame;

use crate::{EventBus, EventType, cast};

/// The fire that a handler runs in. A handler gets it by taking `&Context` after the event.
///
/// ```
/// use event_registry::prelude::*;
///
/// #[derive(Event, Cancellable)]
/// struct Join { cancelled: bool }
///
/// let bus = EventBus::new();
/// bus.on::<Join>().handle_with(|join, cx| {
///     join.cancel();
///     cx.set_cancel_reason("the server is full");
/// })?;
/// assert_eq!(bus.fire(&mut Join { cancelled: false }).cancel_reason(), Some("the server is full"));
/// # Ok::<(), event_registry::RegisterError>(())
/// ```
#[repr(transparent)]
pub struct Context(Frame<'static>);

impl Context {
    /// The bus that fired, for firing further events and changing its handlers.
    #[inline]
    pub fn bus(&self) -> &EventBus {
        cast::bus(self.0.dispatcher())
    }

    /// The type that was fired, which may be a descendant of the one that the handler takes.
    pub fn event(&self) -> &'static EventType {
        self.0.event()
    }

    /// The value given to [`fire_tagged`](EventBus::fire_tagged), if it is a `T`. Nested fires and `detached` handlers
    /// do not get it.
    ///
    /// A type's identity does not cross into or out of a native plugin, so a tag is seen only by handlers of the
    /// program, or of the one version of a library, that fired.
    pub fn tag<T: Any>(&self) -> Option<&T> {
        self.0.tag()?.downcast_ref()
    }

    /// Says why this handler cancels the event. A `&'static str` allocates nothing.
    ///
    /// The reason is kept if the handler takes `&mut` (or has `cancel_on_failure`, and is not `concurrent`) and the
    /// event is cancelled when it returns.
    pub fn set_cancel_reason(&self, reason: impl Into<Cow<'static, str>>) {
        self.0.set_reason(reason.into());
    }

    /// Unregisters this handler as soon as it returns or awaits. Its listener keeps any others.
    ///
    /// Another thread's fire may have started it already; a `once` closure runs only once even then.
    pub fn unregister(&self) {
        self.0.request_removal();
    }

    /// For event-plugin: has the fire keep `value` until it ends.
    #[doc(hidden)]
    pub fn __keep(&self, value: impl Any + Send) {
        self.0.keep(value);
    }

    /// Whether it keeps a `T` that passes `test`.
    #[doc(hidden)]
    pub fn __keeps<T: Any>(&self, test: impl FnMut(&T) -> bool) -> bool {
        self.0.keeps(test)
    }
}

impl fmt::Debug for Context {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Context").field("event", self.event()).finish_non_exhaustive()
    }
}
