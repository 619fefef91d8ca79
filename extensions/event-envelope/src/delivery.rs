//! How a handler tells an event that was unpacked from one that happened here.

use std::cell::Cell;

use event_registry::Context;

use crate::Envelope;

/// Where an unpacked event came from. It is the [tag](Context::tag) of its fire.
///
/// ```
/// use event_envelope::Delivery;
/// # use event_registry::prelude::*;
/// # #[derive(Event)]
/// # struct Chat;
///
/// #[event_handler]
/// fn show(_: &Chat, cx: &Context) {
///     if let Some(Delivery::Remote(envelope)) = cx.tag() {
///         println!("from {}", envelope.origin);
///     }
/// }
/// ```
#[derive(Clone, Debug)]
#[non_exhaustive]
pub enum Delivery {
    /// From a broker.
    Remote(Envelope),
    /// From a journal.
    Replay(Envelope),
}

thread_local!(static REPLAYING: Cell<bool> = const { Cell::new(false) });

impl Delivery {
    /// The envelope that the event came in.
    pub fn envelope(&self) -> &Envelope {
        let (Self::Remote(envelope) | Self::Replay(envelope)) = self;
        envelope
    }

    /// Whether this fire is a replay, or is nested in one and so has happened before too.
    ///
    /// It is false in a `detached` handler and for an event that a handler put on a queue, which both run outside it.
    pub fn is_replay(cx: &Context) -> bool {
        REPLAYING.get() || matches!(cx.tag(), Some(Self::Replay(_)))
    }

    /// Runs the delivery's fire, or one poll of it.
    pub(crate) fn around<R>(&self, fire: impl FnOnce() -> R) -> R {
        struct Restore(bool);
        impl Drop for Restore {
            fn drop(&mut self) {
                REPLAYING.set(self.0);
            }
        }
        let _restore = Restore(REPLAYING.replace(REPLAYING.get() || matches!(self, Self::Replay(_))));
        fire()
    }
}
