//! Code bound to its listener: a registered handler.

use std::any::TypeId;
use std::sync::Arc;

use super::code::{Body, Code, SyncFn};
use super::counters::Counters;
use super::hooks::Reporter;
use super::listener::ListenerValue;
use super::target::TargetValue;
use crate::lock::{Lock, Mode, Ticket};
use crate::vocabulary::{Details, HandlerInfo, Signature, Timing};

/// A handler's filter: code that replies `Continue` or `Filtered`, and the closure that it calls, if any.
pub struct Filter {
    pub(crate) code: Code,
    pub(crate) value: Arc<ListenerValue>,
}

impl Filter {
    /// Binds `code` to `value`.
    ///
    /// # Panics
    ///
    /// If the code is not sync and read-only, or is for another value.
    pub fn new(code: Code, value: Arc<ListenerValue>) -> Self {
        assert!(matches!(code.body, Body::Sync(_)) && !code.mutates_event && code.lock_for(&value).is_none());
        Self { code, value }
    }
}

impl Code {
    /// The lock that has to be held to call this with `value`, and how.
    ///
    /// # Panics
    ///
    /// If it cannot be called with that.
    pub(crate) fn lock_for(&self, value: &ListenerValue) -> Option<(Arc<Lock>, Mode)> {
        if self.listener == TypeId::of::<()>() && !self.mutates_listener {
            return None;
        }
        assert!(self.listener == value.value_type() && (value.lock.is_some() || !self.mutates_listener));
        value.lock.clone().map(|lock| (lock, if self.mutates_listener { Mode::Exclusive } else { Mode::Shared }))
    }
}

/// One function bound to its listener.
pub struct Handler {
    info: HandlerInfo,
    pub(crate) body: Body,
    pub(crate) locking_body: Option<SyncFn>,
    /// What `body` takes first.
    pub(crate) listener: Arc<ListenerValue>,
    /// What has to be held while `body` runs.
    pub(crate) lock: Option<(Arc<Lock>, Mode)>,
    /// A function of the same event, and what it takes first.
    pub(crate) filter: Option<(SyncFn, Arc<ListenerValue>)>,
    pub(crate) target: Option<TargetValue>,
    pub(crate) counters: Counters,
}

impl Handler {
    /// Binds `code` to `listener`. `adapt` may put other code and another value in the place of either.
    ///
    /// # Panics
    ///
    /// If the parts do not fit together, which `event-registry` rules out at compile time.
    pub(crate) fn new(
        details: Details,
        code: Code,
        listener: &Arc<ListenerValue>,
        filter: Option<Filter>,
        target: Option<TargetValue>,
        reporter: &Arc<Reporter>,
        adapt: impl Fn(Code, Arc<ListenerValue>) -> (Code, Arc<ListenerValue>),
    ) -> Arc<Self> {
        assert!(filter.as_ref().is_none_or(|filter| filter.code.event == code.event));
        assert!(!(details.options.concurrent && code.mutates_event));
        let lock: Option<(Arc<Lock>, Mode)> = code.lock_for(listener);
        assert!(lock.is_none() || !matches!(code.body, Body::Outcome(_)));
        let (code, adapted) = adapt(code, Arc::clone(listener));
        let signature = Signature {
            event: code.event,
            read_only: !code.mutates_event,
            is_async: matches!(code.body, Body::Async(_)),
            detached: matches!(code.body, Body::Detached(..)),
            sees_outcome: matches!(code.body, Body::Outcome(_)),
            filtered: filter.is_some() || code.has_filter,
            targeted: target.is_some(),
        };
        let info = HandlerInfo::new(details, signature);
        for value in
            filter.iter().map(|filter| &filter.value).chain([listener]).chain(target.iter().map(|target| &target.value))
        {
            value.on_drop_panic.get_or_init(|| (Arc::clone(reporter), info.clone()));
        }
        let filter = filter.map(|filter| match adapt(filter.code, filter.value) {
            (Code { body: Body::Sync(accepts), .. }, value) => (accepts, value),
            _ => unreachable!("a filter is sync"),
        });
        Arc::new(Self {
            info,
            body: code.body,
            locking_body: code.locking_body,
            listener: adapted,
            lock,
            filter,
            target,
            counters: Counters::default(),
        })
    }

    /// A handler in this one's place, with its target, that runs other sync code which needs no lock. It keeps a filter
    /// that is a closure; one that was compiled into a method's code is lost.
    pub(crate) fn with_code(&self, code: Code, listener: &Arc<ListenerValue>) -> Arc<Self> {
        assert!(code.event == self.info.event() && code.lock_for(listener).is_none());
        let mut details: Details = self.info.details().clone();
        (details.options.concurrent, details.options.once, details.options.timeout) = (false, false, None);
        let filtered: bool = self.filter.is_some();
        Arc::new(Self {
            info: HandlerInfo::new(details, Signature { is_async: false, filtered, ..*self.info.signature() }),
            body: code.body,
            locking_body: None,
            listener: Arc::clone(listener),
            lock: None,
            filter: self.filter.clone(),
            target: self.target.clone(),
            counters: Counters::default(),
        })
    }

    /// Whether the ticket holds its lock, or it has none.
    pub(crate) fn is_unlocked_by(&self, ticket: Option<&Ticket>) -> bool {
        self.lock.as_ref().is_none_or(|(lock, mode)| ticket.is_some_and(|ticket| ticket.holds(lock, *mode)))
    }

    /// Its description.
    #[inline(always)]
    pub fn info(&self) -> &HandlerInfo {
        &self.info
    }

    /// The one target that it listens to.
    pub fn target(&self) -> Option<&TargetValue> {
        self.target.as_ref()
    }

    /// Its figures so far.
    pub fn timing(&self) -> Timing {
        self.counters.read(self.info.clone())
    }

    /// Sets its figures to zero.
    pub fn reset_timing(&self) {
        self.counters.reset();
    }
}
