//! What is known about a handler without calling it.

use std::borrow::Cow;
use std::collections::BTreeSet;
use std::fmt;
use std::num::NonZeroU64;
use std::sync::Arc;
use std::time::Duration;

use super::{Counters, EventType, Position, Priority};
use crate::support::Escaped;

/// Names one registration: a listener, a closure or a free function. Never reused, on any bus of the process.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct ListenerId(pub(crate) NonZeroU64);

impl ListenerId {
    #[doc(hidden)]
    pub const FIRST: Self = Self(NonZeroU64::MIN);
}

/// A channel with its dependencies resolved.
#[derive(Debug, PartialEq, Eq)]
#[doc(hidden)]
pub struct Stage {
    /// The length of the longest chain of channels that ends here.
    pub depth: usize,
    pub name: String,
    /// Every channel that this one depends on, directly or not.
    pub upstream: BTreeSet<String>,
}

/// What a handler's author chose.
#[derive(Clone, Debug)]
#[doc(hidden)]
pub struct Options {
    pub name: Cow<'static, str>,
    pub position: Position,
    /// What failures call its event, where one Rust type stands for many events.
    pub event_name: Option<Box<str>>,
    pub priority: Priority,
    pub before: Vec<Cow<'static, str>>,
    pub after: Vec<Cow<'static, str>>,
    pub ignore_cancelled: bool,
    pub cancel_on_failure: bool,
    pub concurrent: bool,
    pub once: bool,
    pub exact: bool,
    pub timeout: Option<Duration>,
}

impl Options {
    /// The defaults.
    pub fn new(name: Cow<'static, str>, position: Position) -> Self {
        Self {
            name,
            position,
            event_name: None,
            priority: Priority::Normal,
            before: Vec::new(),
            after: Vec::new(),
            ignore_cancelled: false,
            cancel_on_failure: false,
            concurrent: false,
            once: false,
            exact: false,
            timeout: None,
        }
    }
}

/// A handler's options, and what its registration added.
#[derive(Clone, Debug)]
#[doc(hidden)]
pub struct Details {
    pub options: Options,
    pub listener: ListenerId,
    pub owner: Option<Arc<str>>,
    pub stage: Option<Arc<Stage>>,
    /// Names its batch together with those that it replaced or is replaced by.
    pub lineage: Option<ListenerId>,
    /// Those of its plugin, which outlast it. Its failures are booked there even while timing is off.
    pub account: Option<Arc<Counters>>,
    /// How many targets it was registered for.
    pub targets: usize,
    /// Breaks ties in the running order; lower runs first.
    pub sequence: (ListenerId, ListenerId, usize),
}

/// What follows from a handler's signature.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Signature {
    pub event: Option<&'static EventType>,
    pub read_only: bool,
    pub is_async: bool,
    pub detached: bool,
    pub sees_outcome: bool,
    pub local: bool,
    pub filtered: bool,
}

/// A registered handler's description. Cloning it allocates nothing, and it does not keep the listener alive.
#[derive(Clone)]
pub struct HandlerInfo(Arc<(Details, Signature)>);

impl HandlerInfo {
    pub(crate) fn new(details: Details, signature: Signature) -> Self {
        Self(Arc::new((details, signature)))
    }

    #[doc(hidden)]
    #[inline]
    pub fn details(&self) -> &Details {
        &self.0.0
    }

    /// Books a failure to its plugin, if it has one.
    pub(crate) fn book_failure(&self) {
        if let Some(account) = &self.details().account {
            account.add_failure();
        }
    }

    #[inline]
    pub(crate) fn options(&self) -> &Options {
        &self.details().options
    }

    /// The `name` option, or else `Listener::method`, the function's name or the closure's path.
    pub fn name(&self) -> &str {
        &self.options().name
    }

    /// Where the handler was written.
    pub fn position(&self) -> &Position {
        &self.options().position
    }

    /// The event or the trait that it listens to, or `None` if it listens to every event.
    pub fn event(&self) -> Option<&'static EventType> {
        self.0.1.event
    }

    /// Its priority.
    #[inline]
    pub fn priority(&self) -> Priority {
        self.options().priority
    }

    /// Its channel's name, or `None` for the default channel.
    pub fn channel(&self) -> Option<&str> {
        self.details().stage.as_ref().map(|stage| stage.name.as_str())
    }

    /// Who registered it: the owner given at registration, or the crate of a link-time handler.
    pub fn owner(&self) -> Option<&str> {
        self.details().owner.as_deref()
    }

    /// The registration it belongs to.
    pub fn listener(&self) -> ListenerId {
        self.details().listener
    }

    /// The names of the handlers that it runs before.
    pub fn before(&self) -> impl Iterator<Item = &str> {
        self.options().before.iter().map(|name| &**name)
    }

    /// The names of the handlers that it runs after.
    pub fn after(&self) -> impl Iterator<Item = &str> {
        self.options().after.iter().map(|name| &**name)
    }

    /// Whether it takes the event by `&`.
    pub fn is_read_only(&self) -> bool {
        self.0.1.read_only
    }

    #[inline]
    pub(crate) fn signature(&self) -> &Signature {
        &self.0.1
    }

    /// Whether it may have a part in the outcome.
    pub(crate) fn has_a_say(&self) -> bool {
        self.priority() != Priority::Monitor && !self.signature().detached
    }

    /// Whether a fire of `event` reaches it, leaving its target aside.
    #[doc(hidden)]
    pub fn takes(&self, event: &EventType) -> bool {
        self.event().is_none_or(|own| if self.options().exact { own == event } else { event.reaches(own) })
    }

    /// `false` if no event reaches both handlers.
    #[doc(hidden)]
    pub fn may_share_a_fire(&self, other: &Self) -> bool {
        let (Some(ours), Some(theirs)) = (self.event(), other.event()) else { return true };
        ours.is_trait() || theirs.is_trait() || self.takes(theirs) || other.takes(ours)
    }

    /// Tells it from every other description that is alive.
    #[inline]
    pub(crate) fn address(&self) -> usize {
        Arc::as_ptr(&self.0).addr()
    }

    /// The flags that are set, spelled as in `#[event_handler]`: `ignore_cancelled`, `cancel_on_failure`, `filter`,
    /// `target`, `exact`, `once`, `async`, `concurrent`, `detached`, `timeout` and `local`.
    pub fn flags(&self) -> impl Iterator<Item = &'static str> + use<> {
        let (options, signature) = (self.options(), self.0.1);
        [
            (options.ignore_cancelled, "ignore_cancelled"),
            (options.cancel_on_failure, "cancel_on_failure"),
            (signature.filtered, "filter"),
            (self.details().targets > 0, "target"),
            (options.exact, "exact"),
            (options.once, "once"),
            (signature.is_async, "async"),
            (options.concurrent, "concurrent"),
            (signature.detached, "detached"),
            (options.timeout.is_some(), "timeout"),
            (signature.local, "local"),
        ]
        .into_iter()
        .filter_map(|(set, flag)| set.then_some(flag))
    }
}

/// Two descriptions are equal when they describe the same registered handler.
impl PartialEq for HandlerInfo {
    #[inline]
    fn eq(&self, other: &Self) -> bool {
        Arc::ptr_eq(&self.0, &other.0)
    }
}

impl Eq for HandlerInfo {}

impl std::hash::Hash for HandlerInfo {
    fn hash<H: std::hash::Hasher>(&self, state: &mut H) {
        self.address().hash(state);
    }
}

impl fmt::Display for HandlerInfo {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "`{}` ({})", Escaped(self.name()), self.position())
    }
}

impl fmt::Debug for HandlerInfo {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("HandlerInfo")
            .field("name", &self.name())
            .field("position", self.position())
            .field("priority", &self.priority())
            .field("owner", &self.owner())
            .finish_non_exhaustive()
    }
}
