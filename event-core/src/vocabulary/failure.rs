//! What the error handler is told.

use std::error::Error;
use std::fmt;
use std::time::Duration;

use super::{EventType, HandlerInfo, KeptError};
use crate::support::Escaped;

/// What went wrong in a [`Failure`].
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum FailureKind {
    /// The handler panicked, with this message.
    Panic(String),
    /// The handler returned `Err`, which displays like this, followed by its causes.
    Error(String),
    /// The fire was refused, because fires nested deeper than this limit.
    TooDeep(usize),
    /// The fire was refused, because an event of unknown type came without this state of its own.
    NeedsState(&'static str),
    /// The fire was refused, because the handlers of the event's traits and ancestors contradict each other or are too
    /// many. Registering shows that earlier for all but generic events.
    NoOrder,
    /// The listener is locked further up the same chain of fires.
    Reentered,
    /// Waiting for the listener's lock would have closed a cycle of waiting fires.
    Deadlock,
    /// A suspended async handler holds the listener's lock, and this caller could only wait by blocking its thread.
    Suspended,
    /// A plain `fire` met an async handler.
    NeedsAsync,
    /// The async handler did not finish within this time, and was dropped.
    TimedOut(Duration),
    /// The handler is `local`, and the fire is on another thread. Or its future is not `Send`, and its fire was resumed
    /// or dropped on another thread.
    WrongThread,
    /// The handler is `detached` and the bus has no spawner, or the spawner dropped the job without running it.
    NotSpawned,
    /// A listener's destructor panicked, with this message.
    DropPanic(String),
    /// A warning: the handler took this long, which is over the bus's limit. Outcomes do not count it.
    Slow(Duration),
    /// An extension, such as a queue or a journal, could not do its work, for this reason.
    Extension(String),
    /// The fire was refused, because a handler of one of the event's traits takes this state, and the event does not lend
    /// it. Registering shows that earlier for all but generic events.
    WrongState(&'static str),
}

impl fmt::Display for FailureKind {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::Panic(message) => write!(f, "panicked: {}", Escaped(message)),
            Self::Error(message) => write!(f, "returned an error: {}", Escaped(message)),
            Self::TooDeep(limit) => write!(
                f,
                "refused: fires nested past depth {limit}; look for handlers that fire each other's events, or call \
                 `set_max_depth`"
            ),
            Self::NeedsState(state) => write!(f, "refused: it has to be fired with its state, a `{state}`"),
            Self::WrongState(state) => write!(
                f,
                "refused: this handler of a trait takes a `{state}`, and the event does not lend that as the handler \
                 needs it; see its `#[event(state = ..)]`"
            ),
            Self::NoOrder => f.write_str(
                "refused: the handlers of its traits and ancestors cannot be put in one order; register a handler of \
                 this event to see why",
            ),
            Self::Reentered => f.write_str(
                "not run: re-entered a listener with `&mut self` handlers while it is locked; keep its state in a \
                 `Mutex` or atomics and take `&self`",
            ),
            Self::Deadlock => {
                f.write_str("not run: its listener is locked by a fire that waits for this one, which would deadlock")
            }
            Self::Suspended => f.write_str(
                "not run: a suspended async handler holds its listener's lock; use `fire_async`, which waits for it",
            ),
            Self::NeedsAsync => f.write_str("not run: it is async, so fire this event with `fire_async`"),
            Self::TimedOut(limit) => write!(f, "timed out after {limit:?}"),
            Self::WrongThread => f.write_str(
                "abandoned: it is tied to one thread, and the fire moved to another thread or began there; fire on the \
                 thread that registered a `local` handler, or make an async handler's event `Send` and `Sync`",
            ),
            Self::NotSpawned => {
                f.write_str("not run: it is `detached`, and no spawner ran it; see `EventBus::set_spawner`")
            }
            Self::DropPanic(message) => write!(f, "its listener panicked when dropped: {}", Escaped(message)),
            Self::Slow(took) => write!(f, "slow: took {took:?}"),
            Self::Extension(message) => Escaped(message).fmt(f),
        }
    }
}

/// A report to the bus's error handler. It displays as one line.
#[derive(Clone, Debug)]
pub struct Failure {
    pub(crate) kind: FailureKind,
    pub(crate) handler: Option<HandlerInfo>,
    pub(crate) event: Option<&'static EventType>,
    pub(crate) error: Option<KeptError>,
    /// Whether the event is cancelled for it.
    pub(crate) cancels: bool,
}

impl Failure {
    /// One that has no handler, event or error yet.
    pub(crate) fn new(kind: FailureKind) -> Self {
        Self { kind, handler: None, event: None, error: None, cancels: false }
    }

    /// What went wrong.
    pub fn kind(&self) -> &FailureKind {
        &self.kind
    }

    /// The handler that failed. A refused fire has none, unless that one is the cause; a listener's destructor names its first handler.
    pub fn handler(&self) -> Option<&HandlerInfo> {
        self.handler.as_ref()
    }

    /// The event that was fired, if the failure belongs to a fire.
    pub fn event(&self) -> Option<&'static EventType> {
        self.event
    }

    /// The error that the handler returned, to downcast. For a box or an `anyhow::Error`, it is the error inside.
    ///
    /// It is `None` in the cases below, and [`kind`](Self::kind) still has the message.
    ///
    /// - The error does not implement `Error`, or it borrows.
    /// - A closure returned it, and it is neither a `Box<dyn Error>` nor an `io::Error`. Box it to have it kept.
    /// - It is not `Send` and `Sync`, and this is another thread than the handler's.
    /// - It comes from the other side of a native plugin's boundary.
    /// - It is a `PoisonError`, which would keep its lock.
    pub fn error(&self) -> Option<&(dyn Error + 'static)> {
        self.error.as_ref()?.get()
    }
}

impl fmt::Display for Failure {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let given: Option<&str> = self.handler.as_ref().and_then(|it| it.details().options.event_name.as_deref());
        let event: Option<&str> = self.event.map(|event| given.or(event.stable_name()).unwrap_or(event.name()));
        match (&self.handler, event) {
            (Some(handler), Some(event)) => write!(f, "handler {handler} on `{event}`: ")?,
            (Some(handler), None) => write!(f, "handler {handler}: ")?,
            (None, Some(event)) => write!(f, "event `{event}`: ")?,
            (None, None) => {}
        }
        self.kind.fmt(f)?;
        if self.cancels { f.write_str("; the event is cancelled for this") } else { Ok(()) }
    }
}

impl Error for Failure {}

impl Error for FailureKind {}
