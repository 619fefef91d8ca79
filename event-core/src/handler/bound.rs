//! A registered handler.

use std::hash::RandomState;
use std::sync::Arc;
use std::sync::atomic::AtomicBool;
use std::sync::atomic::Ordering::Relaxed;

use super::call::{BoundCode, Call, WholeCall};
use super::code::{Body, Code};
use super::rank::Names;
use crate::vocabulary::{Counters, Details, EventType, HandlerInfo, Signature, StateType, Timing};

/// One function bound to its listener.
pub struct Handler {
    info: HandlerInfo,
    names: Names,
    body: BoundCode,
    filters: Vec<BoundCode>,
    whole_call: WholeCall,
    is_paused: AtomicBool,
    pub(crate) counters: Counters,
    /// Each list that has it marks this when it lets go.
    #[cfg(event_loom)]
    pub(crate) last_use: crate::support::sync::LoomEdge,
}

#[cfg(event_loom)]
impl Drop for Handler {
    fn drop(&mut self) {
        self.last_use.mark();
    }
}

impl Handler {
    /// `keys` are those of its bus.
    ///
    /// # Panics
    ///
    /// If the parts do not fit together, which `event-registry` rules out at compile time.
    pub(crate) fn new(details: Details, body: BoundCode, filters: Vec<BoundCode>, keys: &RandomState) -> Arc<Self> {
        let code: &Code = body.code();
        assert!(!(details.options.concurrent && code.mutates_event));
        let signature = Signature {
            event: code.event,
            read_only: !code.mutates_event,
            is_async: matches!(code.body, Body::Async(_)),
            detached: matches!(code.body, Body::Detached(..)),
            sees_outcome: matches!(code.body, Body::Outcome(_)),
            local: body.is_local(),
            filtered: !filters.is_empty() || code.has_filter,
        };
        let info = HandlerInfo::new(details, signature);
        let (names, whole_call) = (Names::of(&info, keys), WholeCall::new(&body, &filters));
        Arc::new(Self {
            info,
            names,
            body,
            filters,
            whole_call,
            is_paused: AtomicBool::new(false),
            counters: Counters::default(),
            #[cfg(event_loom)]
            last_use: Default::default(),
        })
    }

    /// A handler in this one's place that runs other sync code. It keeps the filters, except one that was compiled into
    /// a method's code.
    pub(crate) fn with_body(&self, body: BoundCode, keys: &RandomState) -> Arc<Self> {
        let mut details: Details = self.info.details().clone();
        (details.options.concurrent, details.options.once, details.options.timeout) = (false, false, None);
        let handler: Arc<Self> = Self::new(details, body, self.filters.clone(), keys);
        handler.set_paused(self.is_paused());
        handler
    }

    /// Its description.
    #[inline(always)]
    pub fn info(&self) -> &HandlerInfo {
        &self.info
    }

    #[inline(always)]
    pub(crate) fn names(&self) -> &Names {
        &self.names
    }

    /// Its own code, which takes the event of its description, and only reads that if the description says so.
    #[inline(always)]
    pub(crate) fn body(&self) -> &BoundCode {
        &self.body
    }

    /// A state that the handler of a trait or one of its filters takes, and that `event` does not lend.
    pub(crate) fn state_missing_in(&self, event: &EventType) -> Option<StateType> {
        let mut taken = self.filters.iter().chain([&self.body]).filter_map(|part| part.code().state);
        taken.find(|state| !event.is_trait() && !state.is_lent_by(event))
    }

    /// Its filters, its lock and its body as one call, which is valid for as long as the handler lives.
    pub(crate) fn whole_call(&self) -> Call {
        self.whole_call.start()
    }

    /// Whether fires are to skip it.
    pub fn is_paused(&self) -> bool {
        self.is_paused.load(Relaxed)
    }

    /// Lists that have the handler already learn of this from a change that has it refreshed.
    pub fn set_paused(&self, paused: bool) {
        self.is_paused.store(paused, Relaxed);
    }

    /// Its figures so far.
    pub fn timing(&self) -> Timing {
        let (calls, failures, total, worst) = self.counters.read();
        Timing { handler: self.info.clone(), calls, failures, total, worst }
    }

    /// Sets its figures to zero.
    pub fn reset_timing(&self) {
        self.counters.reset();
    }
}
