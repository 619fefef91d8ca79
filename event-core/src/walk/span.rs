//! `tracing` spans around fires and handlers, or nothing when the feature is off.

#[cfg(feature = "tracing")]
mod imp {
    use tracing::Level;
    use tracing::level_filters::{LevelFilter, STATIC_MAX_LEVEL};

    use crate::vocabulary::{EventType, HandlerInfo};

    #[derive(Clone)]
    pub(crate) struct Span(tracing::Span);

    /// One relaxed load, cheap enough for every fire.
    #[inline(always)]
    pub(crate) fn spans_may_be_wanted() -> bool {
        Level::DEBUG <= STATIC_MAX_LEVEL && Level::DEBUG <= LevelFilter::current()
    }

    impl Span {
        #[inline]
        pub fn fire(event: &EventType) -> Self {
            Self(tracing::debug_span!(target: "event_registry", "fire", event = event.name()))
        }

        #[inline]
        pub fn handler(info: &HandlerInfo) -> Self {
            Self(tracing::debug_span!(target: "event_registry", "handler", name = ?info.name(), owner = ?info.owner()))
        }

        /// Inside the span until the result is dropped.
        #[inline]
        pub fn entered(self) -> impl Sized {
            self.0.entered()
        }
    }
}

#[cfg(not(feature = "tracing"))]
mod imp {
    use crate::vocabulary::{EventType, HandlerInfo};

    #[derive(Clone)]
    pub(crate) struct Span;

    #[inline(always)]
    pub(crate) fn spans_may_be_wanted() -> bool {
        false
    }

    impl Span {
        #[inline]
        pub fn fire(_: &EventType) -> Self {
            Self
        }

        #[inline]
        pub fn handler(_: &HandlerInfo) -> Self {
            Self
        }

        #[inline]
        pub fn entered(self) -> impl Sized {
            self
        }
    }
}

pub(crate) use imp::{Span, spans_may_be_wanted};
