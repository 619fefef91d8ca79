//! What is known about a handler without calling it.

use std::borrow::Cow;
use std::collections::BTreeSet;
use std::fmt;
use std::num::NonZeroU64;
use std::sync::Arc;
use std::time::Duration;

use crate::text::Escaped;
use crate::{EventType, Priority};

/// Names one registration: a listener, a closure or a free function. Never reused, on any bus of the process.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct ListenerId(pub(crate) NonZeroU64);

/// A place in a source file.
#[derive(Clone, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct Position {
    file: Cow<'static, str>,
    line: u32,
    column: u32,
}

impl Position {
    /// A position; lines and columns count from 1.
    pub fn new(file: impl Into<Cow<'static, str>>, line: u32, column: u32) -> Self {
        Self { file: file.into(), line, column }
    }

    /// The file's path.
    pub fn file(&self) -> &str {
        &self.file
    }

    /// The line.
    pub fn line(&self) -> u32 {
        self.line
    }

    /// The column.
    pub fn column(&self) -> u32 {
        self.column
    }
}

impl fmt::Display for Position {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{}:{}:{}", Escaped(&self.file), self.line, self.column)
    }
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
    pub priority: Priority,
    pub before: Vec<Cow<'static, str>>,
    pub after: Vec<Cow<'static, str>>,
    pub ignore_cancelled: bool,
    pub cancel_on_failure: bool,
    pub concurrent: bool,
    pub once: bool,
    pub timeout: Option<Duration>,
}

impl Options {
    /// The defaults.
    pub fn new(name: Cow<'static, str>, position: Position) -> Self {
        Self {
            name,
            position,
            priority: Priority::Normal,
            before: Vec::new(),
            after: Vec::new(),
            ignore_cancelled: false,
            cancel_on_failure: false,
            concurrent: false,
            once: false,
            timeout: None,
        }
    }
}

/// A handler's options, and what its registration added.
#[derive(Debug)]
#[doc(hidden)]
pub struct Details {
    pub options: Options,
    pub listener: ListenerId,
    pub owner: Option<Arc<str>>,
    pub stage: Option<Arc<Stage>>,
    /// Breaks ties in the running order; lower runs first.
    pub sequence: (ListenerId, ListenerId, usize),
}

/// What follows from a handler's signature.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Shape {
    pub event: Option<&'static EventType>,
    pub read_only: bool,
    pub is_async: bool,
    pub detached: bool,
    pub sees_outcome: bool,
    pub filtered: bool,
}

/// A registered handler's description. Cloning it allocates nothing, and it does not keep the listener alive.
#[derive(Clone)]
pub struct HandlerInfo(Arc<(Details, Shape)>);

impl HandlerInfo {
    pub(crate) fn new(details: Details, shape: Shape) -> Self {
        Self(Arc::new((details, shape)))
    }

    #[doc(hidden)]
    #[inline]
    pub fn details(&self) -> &Details {
        &self.0.0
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

    /// The event it listens to, or `None` if it listens to every event.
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

    #[doc(hidden)]
    #[inline]
    pub fn sees_outcome(&self) -> bool {
        self.0.1.sees_outcome
    }

    /// The flags that are set, spelled as in `#[event_handler]`: `ignore_cancelled`, `cancel_on_failure`, `filter`,
    /// `once`, `async`, `concurrent`, `detached` and `timeout`.
    pub fn flags(&self) -> impl Iterator<Item = &'static str> + use<> {
        let (options, shape) = (self.options(), self.0.1);
        [
            (options.ignore_cancelled, "ignore_cancelled"),
            (options.cancel_on_failure, "cancel_on_failure"),
            (shape.filtered, "filter"),
            (options.once, "once"),
            (shape.is_async, "async"),
            (options.concurrent, "concurrent"),
            (shape.detached, "detached"),
            (options.timeout.is_some(), "timeout"),
        ]
        .into_iter()
        .filter_map(|(set, flag)| set.then_some(flag))
    }
}

/// Two descriptions are equal when they describe the same registered handler.
impl PartialEq for HandlerInfo {
    fn eq(&self, other: &Self) -> bool {
        Arc::ptr_eq(&self.0, &other.0)
    }
}

impl Eq for HandlerInfo {}

impl std::hash::Hash for HandlerInfo {
    fn hash<H: std::hash::Hasher>(&self, state: &mut H) {
        Arc::as_ptr(&self.0).hash(state);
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
